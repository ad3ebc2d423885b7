package gdo

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/coherence"
	"github.com/dcc-cache/dcc/gdo/internal/entry"
	"github.com/dcc-cache/dcc/gdo/internal/notice"
	"github.com/dcc-cache/dcc/gdo/internal/searches"
	"github.com/dcc-cache/dcc/gdo/internal/versions"
)

// copyFromHolders faults in an entry's document from its holders, and keeps it if it answers the query.
func (s *Search) copyFromHolders(ctx context.Context, e *entry.Entry) *Document {
	d := s.d
	s.tried = append(s.tried, e.Head)
	if e.Claim {
		s.query.announceFollow()
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, searches.MaxWait)
		defer cancel()
	}
	head, err := d.memory.Open(ctx, e.Head, dsm.Fault{
		Holders: sources(e, d.config.Self), Have: d.bodiesHeld(s.key),
		Patch: e.Coherence.Transfer == coherence.Partial, Lazy: s.query.Lazy, Sparse: s.query.Sparse, Patience: &s.patience,
	})
	if err != nil {
		s.failFetch(ctx, e, err)
		return nil
	}
	defer head.Close()
	doc := d.open(head, s.key)
	if doc == nil {
		d.noteSetback(copyUnreadable, e.Holders[0], nil)
		s.probeHolders(e)
		return nil
	}
	doc.setHolders(e.Holders)
	s.ticket.SawDocument()
	s.selector = doc.stored.Selector
	usable := s.vet(doc, e)
	if !usable {
		doc.Close()
		s.endFlight(false) // Those who wait here may want other variants.
		return nil
	}
	doc.FromPeer = !d.held.Has(doc.id)
	doc.Merged = head.Waited()
	if doc.Merged {
		s.merged = doc.id.Head
	}
	s.awaitOrder(ctx, doc)
	const uses = 2 // The cluster has been asked for it before.
	s.keepCopy(head, doc, e, doc.holding(d.memory.Now(), uses))
	return doc
}

// vet reports whether a peer's document can answer the query, and marks it if it is in doubt.
func (s *Search) vet(doc *Document, e *entry.Entry) bool {
	if doc.stored.URL != s.query.URL || !s.query.matches(doc.stored.Selector, doc.stored.Variant) {
		s.d.noteSetback(copyMismatched, e.Holders[0], nil)
		return false
	}
	verdict := doc.mayServe(versions.AtPeer)
	if verdict == versions.No {
		s.d.noteSetback(copyPurged, e.Holders[0], nil)
		return false
	}
	doc.Doubted = e.Doubted || verdict == versions.IfValidated
	return true
}

// sources orders the holders to ask. A claim has one. Otherwise, among many, a random one takes the
// load, and the first holder, whose copy depends on no other, is the fallback.
func sources(e *entry.Entry, self dsm.NodeID) []dsm.NodeID {
	if e.Claim {
		return e.Holders[:1]
	}
	holders := e.OtherHolders(self)
	if len(holders) <= 3 {
		return holders
	}
	i := rand.IntN(len(holders))
	return slices.Concat(holders[i:i+1], holders[:i], holders[i+1:])
}

// failFetch handles a false hit, or a fetch by another that came to nothing.
func (s *Search) failFetch(ctx context.Context, e *entry.Entry, err error) {
	reason := holdersFailed
	switch {
	case errors.Is(err, dsm.ErrGone):
		s.probeHolders(e)
	case errors.Is(err, dsm.ErrUnreachable):
		s.hurry(ctx, e.Holders[0])
	case errors.Is(err, dsm.ErrWithheld):
		reason = leaderWithheld
		s.stopMerging()
	case errors.Is(err, context.DeadlineExceeded):
		reason = leaderSlow
		s.stopMerging()
	}
	s.d.noteSetback(reason, e.Holders[0], err)
}

// probeHolders asks the holders of a false hit to check their listing. Only a holder may unlist itself:
//
//  1. B lists itself, and begins to copy the document.
//  2. A asks B for it, which has nothing yet. If A unlisted B now,
//  3. B would finish its copy, and no invalidation would reach it.
func (s *Search) probeHolders(e *entry.Entry) {
	s.d.tell(e.Holders, notice.Notice{Kind: notice.Probe, Key: s.key})
}
