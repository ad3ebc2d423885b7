package gdo

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/notice"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

// Coherence says how the copies of a document are kept in step, in the words of
// Globe (Kermarrec et al., §3.2 and §3.3). The zero value is FIFO, by invalidations that are pushed at once.
type Coherence struct {
	Model Model
	// Update has the holders fetch a new version, where otherwise they drop the old one.
	Update bool
	// Pull has the holders ask the table for changes, where otherwise they are told.
	Pull bool
	// Period is how often they ask or are told. Zero is at each read, or at each change.
	Period   time.Duration
	Transfer Transfer
	// Wait lets an outdated copy serve until its update is here.
	Wait bool
}

// A Model says in which orders a node may see the versions of documents.
type Model uint8

// The models. The numbers are stored.
const (
	// FIFO keeps each document's versions in order, and may skip some.
	FIFO Model = iota
	// Eventual keeps no order.
	Eventual
	// PRAM also shows a write only after the writes that were complete before it, to whichever document.
	PRAM
	// Causal also shows it only after the versions that had been read before it.
	Causal
)

func (m Model) isOrdered() bool { return m == PRAM || m == Causal }

// A Transfer is how much of a change goes to the holders.
type Transfer uint8

// The transfers. The numbers are stored.
const (
	// Full sends a whole update, or an invalidation.
	Full Transfer = iota
	// Partial sends an update as its difference from the holder's version.
	Partial
	// Notification leaves the holder its copy, and tells it that this is outdated.
	Notification
)

func (k *Coherence) visit(c *wire.Codec) {
	wire.Uint(c, &k.Model)
	wire.Uint(c, &k.Transfer)
	wire.Int(c, &k.Period)
	c.Flags(&k.Update, &k.Pull, &k.Wait)
	c.Require(k.Model <= Causal && k.Transfer <= Notification && k.Period >= 0)
}

// isPrompt reports whether a superseded copy must simply go, now.
func (k Coherence) isPrompt() bool { return !k.Pull && k.Period == 0 && !k.keepsOutdated() }

func (k Coherence) keepsOutdated() bool { return k.Update || k.Transfer == Notification }

// update returns the index of the entry that should replace an outdated holding, or -1.
func (l *listing) update(h view) int {
	return slices.IndexFunc(l.entries, func(e entry) bool {
		return !e.claim && !e.outdated && !e.doubted && e.selector == h.selector && e.variant == h.variant
	})
}

// lazyNotices are those that wait for the end of a period. Each is sent once, however many changes it has seen.
type lazyNotices struct {
	mu      sync.Mutex
	waiting map[lazyNotice]bool
}

type lazyNotice struct {
	to dsm.NodeID
	notice.Notice
}

// tellOutdated tells an entry's holders when its coherence says, and returns the receipts if that is now.
func (d *Directory) tellOutdated(key uint64, e entry) []*notice.Receipt {
	n, period := notice.Notice{Kind: notice.Outdate, Key: key, Head: e.head}, e.coherence.Period
	if e.coherence.Pull {
		return nil
	} else if period == 0 {
		return d.tell(e.holders, n)
	}
	d.lazy.mu.Lock()
	defer d.lazy.mu.Unlock()
	if d.lazy.waiting == nil {
		d.lazy.waiting = map[lazyNotice]bool{}
	}
	for _, id := range e.holders {
		if lazy := (lazyNotice{id, n}); !d.lazy.waiting[lazy] {
			d.lazy.waiting[lazy] = true
			// Periods end at the same moments for all documents, so their notices travel together.
			time.AfterFunc(time.Until(time.Now().Truncate(period).Add(period)), func() {
				d.lazy.mu.Lock()
				delete(d.lazy.waiting, lazy)
				d.lazy.mu.Unlock()
				d.tell([]dsm.NodeID{id}, n)
			})
		}
	}
	return nil
}

func (d *Directory) needsPull(doc *Document) bool {
	if !doc.label.Coherence.Pull || doc.label.Local || doc.Outdated {
		return false
	}
	d.mu.RLock()
	defer d.mu.RUnlock()
	return d.memory.Now().Sub(d.held.pulled[doc.addr]) >= doc.label.Coherence.Period
}

// pull asks the table about a held document if that is due, and reports whether the search must look again.
func (s *Search) pull(ctx context.Context, doc *Document) bool {
	d := s.d
	if s.pulled || !d.needsPull(doc) {
		return false
	}
	asked := d.memory.Now()
	if s.patiently(ctx, func(ctx context.Context) error { return d.register(ctx, []uint64{s.key}) }) != nil {
		doc.Doubted = true
		return false
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if s.pulled = true; d.held.find(s.key, doc.addr) != nil {
		d.held.pulled[doc.addr] = asked
	}
	return true
}

// patiently runs a step within what is left of the search's patience.
func (s *Search) patiently(ctx context.Context, step func(context.Context) error) error {
	if s.patience <= 0 {
		return context.DeadlineExceeded
	}
	ctx, cancel := context.WithTimeout(ctx, s.patience)
	defer cancel()
	start := time.Now()
	defer func() { s.patience -= time.Since(start) }()
	return step(ctx)
}

// bases keeps superseded bodies for a while, so that their successors can be sent as differences from them.
// A holder has the version from before the period, or else the one before the latest: so two of a URL will do.
type bases struct {
	mu   sync.Mutex
	kept []*Document // oldest first
}

// release lets go of the first base that matches, and reports whether there was one.
func (b *bases) release(match func(*Document) bool) bool {
	b.mu.Lock()
	i := slices.IndexFunc(b.kept, match)
	if i < 0 {
		b.mu.Unlock()
		return false
	}
	doc := b.kept[i]
	b.kept = slices.Delete(b.kept, i, i+1)
	b.mu.Unlock()
	doc.Body.Close()
	return true
}

func (b *bases) keep(doc *Document) {
	const grace, most = 30 * time.Second, 256
	alike := 0
	b.release(func(other *Document) bool {
		if other.label.url == doc.label.url {
			alike++
		}
		return alike == 2
	})
	b.release(func(*Document) bool { return len(b.kept) >= most })
	b.mu.Lock()
	defer b.mu.Unlock()
	b.kept = append(b.kept, doc)
	addr := doc.addr
	time.AfterFunc(doc.label.Coherence.Period+grace, func() { b.release(func(other *Document) bool { return other.addr == addr }) })
}

// discardSuperseded is discard for documents that have changed.
func (d *Directory) discardSuperseded(heads []dsm.Addr) {
	for _, head := range heads {
		if doc := d.openLocal(head, 0); doc != nil && doc.label.Coherence.Transfer == Partial {
			d.bases.keep(doc)
		} else if doc != nil {
			doc.Body.Close()
		}
	}
	d.discard(heads)
}

func anyDocument(*Document) bool { return true }
