package gdo

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/ledger"
	"github.com/dcc-cache/dcc/gdo/internal/notice"
	"github.com/dcc-cache/dcc/gdo/internal/table"
	"github.com/dcc-cache/dcc/gdo/internal/threshold"
)

// A Query is one request's view of a URL.
type Query struct {
	URL string
	// Variant hashes the parts of the request that a selector names. It is not
	// called for the empty selector, whose variant is zero. It must not block.
	Variant func(selector string) uint64
	// Reload says that the request goes to the origin whatever is stored.
	Reload bool
	// Alone says that the request's fetch will be of no use to others, so none wait for it.
	Alone bool
	// Lazy leaves a large body with the peer that has it.
	Lazy bool
	// Late says that the origin has answered already, so the claim is no proof that its reply is new.
	Late bool
	// Local keeps the search to this node.
	Local bool
	// OnFollow, if set, is called from Search.Next before it waits for another request's fetch. It must not block.
	OnFollow func()
}

func (q *Query) announceFollow() {
	if q.OnFollow != nil {
		q.OnFollow()
	}
}

func (q *Query) variant(selector string) uint64 {
	if selector == "" {
		return 0
	}
	return q.Variant(selector)
}

func (q *Query) matches(selector string, variant uint64) bool { return q.variant(selector) == variant }

// maxRounds bounds how often one search waits for another's fetch, or tries a hint.
const maxRounds = 4

// A Search finds the documents that may answer a query, and if none will do,
// holds the claim to fetch one. It is for one goroutine at a time.
type Search struct {
	d        *Directory
	query    *Query
	key      uint64
	patience time.Duration

	offered  []dsm.Addr // heads that the caller has seen
	tried    []dsm.Addr // those, and the ones that could not be had
	matched  []dsm.Addr // heads that a new fetch replaces
	selector string     // the latest that this URL is known to use
	rounds   int
	follow   bool     // waiting for another's fetch may still pay
	merged   dsm.Addr // the head that arrived while it waited
	over     bool     // the table has nothing more to offer
	leading  *flight
	tenure   uint64
	stamp    ledger.Vector
	claim    *claim
	past     past
	listed   []uint64 // the digests of what it has found
	// These say what the document's coherence has already cost the search, and whether it was in vain.
	pulled, ordered, blind bool
	// sawDocument says that some reply for the URL has been shared. Other goroutines read it.
	sawDocument atomic.Bool

	// Guarded by the directory's mu. Notices reach a search as they reach a holding.
	pending []dsm.Addr // heads that the table lists this node for, on the search's account
	doubted []dsm.Addr
	// overtaken has the thresholds that others raised while it was at the origin.
	overtaken []threshold.Threshold
	void      bool // what it finds or fetches must not be kept
	recheck   bool // the table may not say what the search assumes
}

// Search starts a search, which must be closed. If held is not nil, it is
// what Held gave for q, and is not offered again.
func (d *Directory) Search(q *Query, held *Document) *Search {
	s := d.newSearch(d.key(q.URL))
	s.query, s.follow = q, s.follow && !q.Reload
	if held != nil {
		s.note(held)
	}
	return s
}

func (d *Directory) newSearch(key uint64) *Search {
	s := &Search{d: d, key: key, patience: d.config.Timeout, stamp: d.ledger.Vector()}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.searches[key] = append(d.searches[key], s)
	s.follow = !d.withheld.has(key)
	return s
}

// note remembers a document that the caller has been offered.
func (s *Search) note(doc *Document) {
	s.offered, s.tried, s.matched = append(s.offered, doc.addr), append(s.tried, doc.addr), append(s.matched, doc.addr)
	s.selector = doc.label.Selector
	s.past.inherit(doc)
	s.listed = append(s.listed, doc.digest())
	if s.blind && doc.label.Coherence.Model.isOrdered() {
		doc.Behind, doc.Doubted = true, true
	}
	// A document that is never fresh needs the origin's approval for each request.
	s.follow = s.follow && doc.label.Lifetime > 0
}

// Next returns a document that the caller has not seen and must close: from
// this node, from a peer, or from another's fetch once its head has arrived.
// Nil means that it is for the caller to go to the origin. A failure in the
// cluster only makes that happen sooner.
func (s *Search) Next(ctx context.Context) *Document {
	for !s.over && ctx.Err() == nil {
		if doc := s.d.findHeld(s.key, s.query, s.tried); doc != nil {
			if s.pull(ctx, doc) || s.awaitOrder(ctx, doc) {
				doc.Close()
				continue
			}
			doc.Merged = doc.addr == s.merged
			s.note(doc)
			return doc
		}
		if s.rounds++; s.rounds > maxRounds {
			s.follow = false
		}
		if s.awaitFlight(ctx) {
			continue
		}
		if e, ok := s.lookUp(ctx); ok {
			if doc := s.fetch(ctx, e); doc != nil {
				s.note(doc)
				return doc
			}
		}
	}
	s.leave()
	return nil
}

// Overtaken reports whether this node has heard of a write or another version since the search began.
func (s *Search) Overtaken() bool {
	s.d.mu.RLock()
	defer s.d.mu.RUnlock()
	return s.void || len(s.overtaken) > 0
}

// KnownShareable reports whether this node has met a stored reply for the URL, of any age or variant.
// It may be called from any goroutine.
func (s *Search) KnownShareable() bool {
	s.d.mu.RLock()
	defer s.d.mu.RUnlock()
	for range s.d.held.of(s.key) {
		return true
	}
	return slices.ContainsFunc(s.d.searches[s.key], func(other *Search) bool { return other.sawDocument.Load() })
}

// Patience returns what is left of the time that the search may wait for silent peers.
func (s *Search) Patience() time.Duration { return s.patience }

// Retry gives the search new patience, for when the origin has failed and a slow peer beats no answer.
func (s *Search) Retry() {
	s.abandon(errAbandoned)
	s.over, s.follow, s.rounds, s.patience, s.tried = false, false, 0, s.d.config.Timeout, slices.Clone(s.offered)
}

// lookUp is the search's one critical section. It returns an entry to fetch,
// for which it has listed this node. Unless the entry is fresh or is another's
// claim, it also leaves a claim of its own, and the search is over.
func (s *Search) lookUp(ctx context.Context) (chosen entry, found bool) {
	if s.over = true; s.query.Local || s.patience <= 0 {
		return chosen, false
	}
	ctx, cancel := context.WithTimeout(ctx, s.patience)
	defer cancel()
	start := time.Now()
	lookedUp := s.d.watchLookUp(table.ShardOf(s.key))
	tx, err := s.d.edit(ctx, []uint64{s.key}, func(l *listing) {
		e, settles := s.choose(l)
		if found = e != nil; found {
			chosen = *e
			chosen.holders = slices.Clone(e.holders)
			e.addHolder(l.self)
			e.used = max(e.used, s.d.memory.Now().UnixMilli())
			s.expect(e.head)
		}
		if s.over = !settles; s.over {
			s.stake(l)
		}
	})
	lookedUp(err)
	s.patience -= time.Since(start)
	if err != nil {
		if s.over, s.tenure = true, 0; s.claim != nil {
			s.claim.staked = threshold.Moment{}
		}
		s.d.recheck(s.key)
		return chosen, false
	}
	s.tenure = tx.Tenure()
	s.d.spawn(func() {
		if tx.Confirm(s.d.ctx) != nil {
			s.d.recheck(s.key)
		}
	})
	return chosen, found
}

// choose picks the entry to fetch, and reports whether it should settle the request.
func (s *Search) choose(l *listing) (chosen *entry, settles bool) {
	var fresh, claim, stale *entry
	now, seenListed := s.d.memory.Now().Unix(), false
	for i := range l.entries {
		e := &l.entries[i]
		if !e.claim {
			s.selector = e.selector
			s.sawDocument.Store(true)
		}
		if !s.query.matches(e.selector, e.variant) {
			continue
		}
		if !e.claim {
			seenListed = seenListed || slices.Contains(s.offered, e.head)
			s.matched = append(s.matched, e.head)
			s.past.add(e.digest)
			s.listed = append(s.listed, e.digest)
			s.follow = s.follow && e.freshUntil != 0
		}
		switch {
		case e.outdated || slices.Contains(s.tried, e.head):
		case !slices.ContainsFunc(e.holders, func(id dsm.NodeID) bool { return slices.Contains(l.live, id) }):
		case e.claim && e.open:
			claim = e
		case e.claim:
		case e.freshUntil > now && !e.doubted && !s.query.Reload && s.rounds <= maxRounds:
			fresh = e
		default:
			stale = e
		}
	}
	switch {
	case fresh != nil:
		return fresh, true
	case claim != nil && s.follow && stale != nil && len(s.offered) == 0:
		return stale, true // it may do meanwhile, and its body is likely to be confirmed
	case claim != nil && s.follow:
		return claim, true
	case seenListed: // the caller already has a current copy to validate
		return nil, false
	}
	return stale, false
}

func (d *Directory) holds(key uint64, head dsm.Addr) bool {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return d.held.find(key, head) != nil
}

func (s *Search) expect(head dsm.Addr) {
	s.d.mu.Lock()
	defer s.d.mu.Unlock()
	s.pending = append(s.pending, head)
}

// fetch faults in an entry's document and keeps it, if it answers the query.
func (s *Search) fetch(ctx context.Context, e entry) *Document {
	s.tried = append(s.tried, e.head)
	if e.claim {
		s.query.announceFollow()
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, maxWait)
		defer cancel()
	}
	head, err := s.d.memory.Open(ctx, e.head, dsm.Fault{
		Holders: e.sources(s.d.config.Self), Have: s.d.bodies(s.key),
		Patch: e.coherence.Transfer == Partial, Lazy: s.query.Lazy, Patience: &s.patience,
	})
	if err != nil {
		s.missed(e, err)
		return nil
	}
	defer head.Close()
	doc := s.d.open(head, s.key)
	if doc == nil {
		s.missed(e, dsm.ErrGone)
		return nil
	}
	s.sawDocument.Store(true)
	l, fate := doc.label, doc.fate(false)
	if s.selector = l.Selector; l.url != s.query.URL || !s.query.matches(l.Selector, l.Variant) || fate == ledger.Purged {
		doc.Close()
		s.land(false) // those waiting here may want other variants
		return nil
	}
	doc.FromPeer, doc.Merged, doc.Doubted = !s.d.holds(s.key, e.head), head.Waited(), e.doubted || fate == ledger.Unknown
	if doc.Merged {
		s.merged = doc.addr
	}
	s.awaitOrder(ctx, doc)
	h := doc.holding()
	h.setUsed(s.d.memory.Now().UnixMilli(), 2) // the cluster has been asked for it before
	s.keep(head, doc, h, &e)
	return doc
}

// sources orders the holders to ask. A claim has one. Otherwise the load is
// spread, and the first holder, whose copy depends on no other, is the fallback.
func (e entry) sources(self dsm.NodeID) []dsm.NodeID {
	if e.claim {
		return e.holders[:1]
	}
	sources := slices.DeleteFunc(slices.Clone(e.holders), func(id dsm.NodeID) bool { return id == self })
	if len(sources) > 3 {
		i := rand.IntN(len(sources))
		first := sources[i]
		sources = slices.Insert(slices.Delete(sources, i, i+1), 0, first)
	}
	return sources
}

// missed handles a false hit, or a fetch by another that came to nothing.
func (s *Search) missed(e entry, err error) {
	switch {
	case errors.Is(err, dsm.ErrGone):
		// Only a holder may unlist itself, or one that is still copying would miss an invalidation.
		s.d.tell(e.holders, notice.Notice{Kind: notice.Probe, Key: s.key})
	case errors.Is(err, dsm.ErrWithheld), errors.Is(err, context.DeadlineExceeded):
		s.follow = false
		s.d.withhold(s.key)
		s.land(true)
	}
}

// bodies lists the bodies that this node holds for a key.
func (d *Directory) bodies(key uint64) (bodies []dsm.Addr) {
	held, _ := d.snapshot(key)
	for _, v := range held {
		if d.describe(&v) {
			bodies = append(bodies, v.body)
		}
	}
	return bodies
}

// keep makes this node a holder of doc, unless a notice has overtaken the search or
// doc is behind. from is the entry that it came by, or nil for the search's own fetch.
func (s *Search) keep(head *dsm.Extent, doc *Document, h *newcomer, from *entry) {
	d := s.d
	h.tenure = mark(s.tenure)
	h.set(isSpare|isCopied, doc.FromPeer)
	var displaced []dsm.Addr
	rivals := d.versionsHeld(h.key)
	d.mu.Lock()
	h.set(isDoubted, h.is(isDoubted) || slices.Contains(s.doubted, h.head))
	kept := d.held.find(h.key, h.head) != nil
	inOrder, raised := true, (*threshold.Threshold)(nil)
	if !kept {
		inOrder, raised = s.admit(doc, from, rivals)
	}
	if !kept && inOrder && !s.void && doc.fate(true) != ledger.Purged && head.Keep() {
		if s.claim != nil && s.claim.head == head && len(s.matched) > 0 {
			d.held.replaces[h.head] = s.matched
		}
		var added *holding
		added, displaced = d.held.add(h)
		kept = true
		d.held.journal.noteHolding(added, from == nil && !d.isForeign(&doc.label))
		if doc.label.Coherence.Pull {
			d.held.pulled[h.head] = d.memory.Now()
		}
		doc.Body.OnEnd(func(size int64, sealed bool) { d.filled(h.key, h.head, int64(len(doc.Head))+size, sealed) })
		d.held.reclassify(added, h.is(isSpare), doc.size()) // it may have been sealed just now
		d.held.largest = max(d.held.largest-d.held.largest/8, added.size())
	}
	if kept {
		s.pending = slices.DeleteFunc(s.pending, func(head dsm.Addr) bool { return head == h.head })
	}
	recheck := s.recheck
	d.mu.Unlock()
	if !kept && raised != nil {
		d.enforce(*raised)
	}
	d.thresholds.Flush()
	d.spread.checkRoom()
	if d.discardSuperseded(displaced); recheck || len(displaced) > 0 {
		d.chores.add(h.key)
	} else if from != nil && from.claim { // its threshold has no anchor yet
		d.chores.addAfter(copyDelay/4, h.key)
	}
}

// Close ends the search, and gives up its claim if nothing was published.
// Close it as soon as a document is chosen: others on this node wait for that.
func (s *Search) Close() {
	s.abandon(errAbandoned)
	d := s.d
	d.mu.Lock()
	if d.searches[s.key] = slices.DeleteFunc(d.searches[s.key], func(other *Search) bool { return other == s }); len(d.searches[s.key]) == 0 {
		delete(d.searches, s.key)
	}
	unused := len(s.pending) > 0
	s.pending = nil
	d.mu.Unlock()
	if unused {
		d.chores.add(s.key)
	}
}
