package gdo

import (
	"cmp"
	"errors"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/ledger"
	"github.com/dcc-cache/dcc/gdo/internal/threshold"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

// A claim is the head extent of a fetch, allocated before the origin is asked.
// To follow the fetch is to fault that extent in.
type claim struct {
	head   *dsm.Extent
	writer *dsm.ExtentWriter
	open   bool // listed for others to follow
	staked threshold.Moment
}

const listDelay = 5 * time.Millisecond

func (s *Search) ensureClaim() *claim {
	if s.claim == nil {
		c := &claim{}
		c.head, c.writer = s.d.memory.Allocate()
		s.d.mu.Lock()
		s.claim = c
		s.d.mu.Unlock()
	}
	return s.claim
}

// stake lists the search's claim. Even one that nobody may follow is listed,
// so that an invalidation reaches the fetch.
func (s *Search) stake(l *listing) {
	if l.count(true) >= maxClaims {
		s.d.mu.Lock()
		s.void = true
		s.d.mu.Unlock()
		return
	}
	c := s.ensureClaim()
	c.open = !s.query.Alone && (s.follow || s.query.Reload)
	head := c.head.Addr()
	s.expect(head)
	c.staked = l.now()
	l.entries = append(l.entries, entry{
		head: head, since: c.staked.Generation, selector: s.selector, variant: s.query.variant(s.selector),
		claim: true, open: c.open, holders: []dsm.NodeID{l.self},
	})
}

// Followed reports whether other requests are waiting for this search's fetch.
// It may be called from any goroutine.
func (s *Search) Followed() bool {
	s.d.mu.RLock()
	defer s.d.mu.RUnlock()
	if s.leading != nil && s.leading.waiting.Load() > 0 {
		return true
	}
	if s.claim == nil {
		return false
	}
	_, shared := s.claim.head.Busy()
	return shared
}

// Publish makes a new document of the origin's reply, whose body has size bytes,
// or -1 if that is unknown. The caller writes the body, and seals or aborts it.
// After an error the reply is withheld.
func (s *Search) Publish(label Label, head []byte, size int64) (*Document, *dsm.ExtentWriter, error) {
	return s.publishNew(s.labelled(label, head), size)
}

func (s *Search) labelled(label Label, head []byte) labelled {
	l := labelled{url: s.query.URL, Label: label, stamp: s.stamp, head: head, cluster: s.d.cluster, past: s.past}
	if s.query.Late {
		l.cluster = imported
	} else if s.claim != nil {
		l.claimed = s.claim.staked
	}
	return l
}

func (s *Search) publishNew(l labelled, size int64) (*Document, *dsm.ExtentWriter, error) {
	body, writer := s.d.memory.Allocate()
	defer body.Close()
	if err := writer.Begin(size, nil); err != nil {
		writer.Abort(err)
		s.Withhold()
		return nil, nil, err
	}
	doc, err := s.publish(l, body)
	if err != nil {
		writer.Abort(err)
		return nil, nil, err
	}
	return doc, writer, nil
}

// Renew gives the body of a document that the origin has confirmed a new head.
func (s *Search) Renew(label Label, head []byte, old *Document) (*Document, error) {
	label.Local, label.Digest = label.Local || old.label.Local, cmp.Or(label.Digest, old.label.Digest)
	return s.publish(s.labelled(label, head), old.Body)
}

var errVoid = errors.New("gdo: the URL was invalidated during the fetch")

func (s *Search) publish(label labelled, body *dsm.Extent) (*Document, error) {
	s.d.mu.RLock()
	void := s.void
	s.d.mu.RUnlock()
	if void || s.d.ledger.Judge(label.url, label.stamp, true) == ledger.Purged {
		s.abandon(errVoid)
		return nil, errVoid
	}
	if label.Local = label.Local || s.query.Local; label.Local && !s.query.Local {
		s.dropClaim(dsm.ErrWithheld) // peers know its address
	}
	c := s.ensureClaim()
	codec := wire.Encoder(nil)
	label.visit(&codec)
	err := c.write(codec.Buffer(), body)
	var doc *Document
	if err == nil {
		doc = s.d.open(c.head, s.key)
	}
	if doc == nil {
		s.Withhold()
		return nil, cmp.Or(err, dsm.ErrGone)
	}
	s.keep(c.head, doc, doc.holding(), nil)
	s.d.mu.Lock()
	s.d.withheld.remove(s.key)
	s.d.mu.Unlock()
	urgent := !c.open || len(s.matched) > 0
	s.merged, s.selector = doc.addr, label.Selector
	s.dropClaim(nil)
	s.land(false)
	if !label.Local {
		if urgent {
			s.d.chores.add(s.key)
		} else { // others find it by its claim meanwhile, so the reply goes first
			s.d.chores.addAfter(listDelay, s.key)
		}
		s.d.wantCopies(holdingID{s.key, doc.addr}, false)
	}
	return doc, nil
}

func (c *claim) write(data []byte, body *dsm.Extent) error {
	if err := c.writer.Begin(int64(len(data)), body); err != nil {
		return err
	}
	if _, err := c.writer.Write(data); err != nil {
		return err
	}
	return c.writer.Seal()
}

// Withhold says that the origin's reply cannot be shared. All who wait for it
// go to the origin at once, and for a while requests for the URL wait for no other.
func (s *Search) Withhold() {
	s.d.withhold(s.key)
	s.abandon(dsm.ErrWithheld)
}

// Fail says that the origin gave no reply. All who wait for it try for themselves at once.
func (s *Search) Fail() { s.abandon(dsm.ErrWithheld) }

func (s *Search) abandon(cause error) {
	s.dropClaim(cause)
	s.land(errors.Is(cause, dsm.ErrWithheld))
}

// dropClaim lets go of the head extent, which is aborted unless it was published.
func (s *Search) dropClaim(cause error) {
	c := s.claim
	if c == nil {
		return
	}
	s.d.mu.Lock()
	s.claim = nil
	s.d.mu.Unlock()
	c.writer.Abort(cause)
	c.head.Close()
}
