package gdo

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/searches"
	"github.com/dcc-cache/dcc/gdo/internal/threshold"
	"github.com/dcc-cache/dcc/gdo/internal/versions"
)

// maxRounds bounds how often one search waits for another's fetch, or tries a hint.
const maxRounds = 4

// A Search finds the documents that may answer a query, and if none will do,
// holds the claim to fetch one. It is for one goroutine at a time.
type Search struct {
	d *Directory
	// query is nil in a search that copies a document for no request.
	query *Query
	key   uint64
	// ticket is how notices reach the search, and versions is how thresholds do.
	ticket   *searches.Ticket
	versions *versions.Fetch

	// patience is what is left of the time to wait for silent peers.
	patience time.Duration
	rounds   int
	// follow says that waiting for another's fetch may still pay.
	follow bool
	// tableExhausted says that the table has nothing more to offer.
	tableExhausted bool
	// pulled says that the search has asked the table about a held document, which it does once.
	pulled bool

	// offered has the heads that the caller has seen. tried has those, and the ones that could not be had.
	offered, tried []dsm.Addr
	// matched has the heads that a new fetch replaces.
	matched []dsm.Addr
	// merged is the head that arrived while the search waited.
	merged dsm.Addr
	// selector is the latest that this URL is known to use.
	selector string
	// tenure is that of the shard in which the search is listed.
	tenure uint64

	prolonging

	// mu lets Followed read these two from another goroutine. The search's own takes it only to change them.
	mu      sync.Mutex
	leading *searches.Flight
	claim   *claim
}

// Search starts a search, which must be closed. If held is not nil, it is
// what Held gave for q, and is not offered again.
func (d *Directory) Search(q *Query, held *Document) *Search {
	s := d.newSearch(d.key(q.URL))
	s.query = q
	s.follow = !q.Reload && !d.searches.IsWithheld(s.key)
	if held != nil {
		s.offer(held)
	}
	return s
}

func (d *Directory) newSearch(key uint64) *Search {
	return &Search{d: d, key: key, patience: d.config.Timeout, versions: d.versions.Begin(key), ticket: d.searches.Open(key)}
}

// Next returns a document that the caller has not seen and must close: from
// this node, from a peer, or from another's fetch once its head has arrived.
// Nil means that it is for the caller to go to the origin. A failure in the
// cluster only makes that happen sooner.
func (s *Search) Next(ctx context.Context) *Document {
	if s.isProlonged() {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, s.until)
		defer cancel()
	}
	for !s.tableExhausted && ctx.Err() == nil {
		doc := s.step(ctx)
		if doc != nil {
			s.offer(doc)
			return doc
		}
	}
	if !s.isProlonged() { // That one has left already.
		s.versions.Leave(threshold.SlotOf(s.selector, s.query.variant(s.selector)))
	}
	return nil
}

// step tries the nearest source that is left: this node's holdings, another search on this node, and then the table.
func (s *Search) step(ctx context.Context) *Document {
	doc := s.d.findHeld(s.key, s.query, s.tried)
	if doc != nil {
		return s.confirmHeld(ctx, doc)
	}
	s.rounds++
	if s.rounds > maxRounds {
		s.follow = false
	}
	waited := s.awaitFlight(ctx)
	if waited {
		return nil
	}
	chosen := s.lookUp(ctx)
	if chosen == nil {
		return nil
	}
	return s.copyFromHolders(ctx, chosen)
}

// confirmHeld sends the messages that a held document's coherence asks for before a read.
// If there were any, they may have ended the document, so it returns nil and the search looks again.
func (s *Search) confirmHeld(ctx context.Context, doc *Document) *Document {
	lookAgain := s.pull(ctx, doc)
	if !lookAgain {
		lookAgain = s.awaitOrder(ctx, doc)
	}
	if lookAgain {
		doc.Close()
		return nil
	}
	doc.Merged = doc.id.Head == s.merged
	return doc
}

// pull asks the table about a held document if that is due, and reports whether it has answered.
func (s *Search) pull(ctx context.Context, doc *Document) bool {
	d := s.d
	if s.pulled || !d.needsPull(doc) {
		return false
	}
	asked := d.memory.Now()
	err := s.patiently(ctx, func(ctx context.Context) error { return d.reconcile(ctx, []uint64{s.key}) })
	if err != nil {
		d.noteSetback(directoryUnreachable, s.home(), err)
		doc.Doubted = true
		return false
	}
	s.pulled = true
	d.held.SetPulled(doc.id, asked)
	return true
}

// awaitOrder adopts the members' thresholds if a document's model needs that, and reports whether it has.
func (s *Search) awaitOrder(ctx context.Context, doc *Document) bool {
	if doc.stored.Local {
		return false
	}
	return s.versions.AwaitOrder(doc.stored.Coherence.Model, func(step func(context.Context) error) error {
		return s.patiently(ctx, step)
	})
}

// patiently runs a step within what is left of the search's patience.
func (s *Search) patiently(ctx context.Context, step func(context.Context) error) error {
	if s.patience <= 0 {
		return context.DeadlineExceeded
	}
	ctx, cancel := context.WithTimeout(ctx, s.patience)
	defer cancel()
	start := time.Now()
	err := step(ctx)
	s.patience -= time.Since(start)
	return err
}

// offer remembers a document that the caller is given.
func (s *Search) offer(doc *Document) {
	s.offered = append(s.offered, doc.id.Head)
	s.tried = append(s.tried, doc.id.Head)
	s.selector = doc.stored.Selector
	s.found(doc.id.Head, doc.version())
	if s.versions.IsUnordered(doc.stored.Coherence.Model) {
		s.d.noteSetback(orderUnknown, 0, nil)
		doc.markBehind()
	}
	// A document that is never fresh needs the origin's approval for each request.
	if doc.stored.Lifetime <= 0 {
		s.follow = false
	}
}

// Overtaken reports whether this node has heard of a write or another version since the search began.
func (s *Search) Overtaken() bool { return s.ticket.IsVoid() || s.versions.IsOvertaken() }

// KnownShareable reports whether this node has met a stored reply for the URL, of any age or variant.
// It may be called from any goroutine.
func (s *Search) KnownShareable() bool {
	return s.d.searches.AnySawDocument(s.key) || len(s.d.held.Of(s.key)) > 0
}

// Patience returns what is left of the time that the search may wait for silent peers.
func (s *Search) Patience() time.Duration { return s.patience }

var errAbandoned = errors.New("gdo: the fetch was given up")

// Retry gives the search new patience, for when the origin has failed and a slow peer beats no answer.
func (s *Search) Retry() {
	s.abandon(errAbandoned)
	s.tableExhausted = false
	s.follow = false
	s.rounds = 0
	s.patience = s.d.config.Timeout
	s.tried = slices.Clone(s.offered)
}

// Close ends the search, and gives up its claim if nothing was published.
// Close it as soon as a document is chosen: others on this node wait for that.
func (s *Search) Close() {
	s.abandon(errAbandoned)
	s.versions.End()
	stillListed := s.ticket.Close()
	if stillListed {
		s.d.reconcileQueue.Add(s.key)
	}
}
