package bodies

import (
	"context"

	"github.com/dcc-cache/dcc/gdo/internal/entry"
	"github.com/dcc-cache/dcc/gdo/internal/holdings"
)

// Evict makes room for a writer that is waiting, and so asks no other node. It reports false if nothing is left to evict.
func (p *Placer) Evict() bool {
	released := p.bases.releaseOldest()
	if released {
		return true
	}
	victim, found := p.coldest(holdings.SpareCopies)
	if !found {
		victim, found = p.coldest(holdings.LastCopies)
	}
	if !found {
		return false
	}
	wasHeld := p.config.Documents.Release(victim.ID)
	if wasHeld {
		p.config.Documents.Reconcile(victim.Key)
	}
	return true
}

// keepRoom evicts ahead of need, when there is time to ask the table and the peers.
func (p *Placer) keepRoom() {
	ctx := p.config.Tasks.Context()
	for {
		select {
		case <-p.crowded:
		case <-ctx.Done():
			return
		}
		for more := true; more && ctx.Err() == nil; {
			more = p.evictAhead(ctx)
		}
	}
}

// evictAhead lets go of one document if space is short, and reports whether to try again.
func (p *Placer) evictAhead(ctx context.Context) bool {
	s := p.space()
	var pool holdings.Pool
	switch {
	case s.room < s.wantRoom:
		pool = holdings.LastCopies
	case s.free < s.wantFree:
		pool = holdings.SpareCopies
	default:
		return false
	}
	released := p.bases.releaseOldest()
	if released {
		return true
	}
	victim, found := p.coldest(pool)
	if found {
		p.letGo(ctx, victim)
	}
	return found
}

// letGo evicts a holding, unless the table shows that it is worth more than was thought.
// A last copy is first offered to a peer.
//
// A shared copy is dropped under its shard's lock. Otherwise both copies could go:
//
//  1. A and B each read the entry, and each sees that the other holds the document.
//  2. Each takes its own copy for a spare, and drops it.
func (p *Placer) letGo(ctx context.Context, h holdings.Holding) {
	ctx, cancel := context.WithTimeout(ctx, p.config.Timeout)
	defer cancel()
	var shared, usedElsewhere bool
	_, err := p.config.Catalog.Edit(ctx, h.Key, func(l *entry.Listing) {
		e := l.Find(h.Head)
		if e == nil || e.Claim {
			return
		}
		usedElsewhere = e.Used > h.Used
		h.Used = max(h.Used, e.Used)
		e.Used = h.Used
		shared = len(e.LiveHolders(l.Live)) > 1
		if shared {
			l.Unlist(e)
			p.config.Documents.Release(h.ID)
		}
	})
	switch {
	case err != nil || h.Is(holdings.Local|holdings.ByHash):
		// No peer could take it, or should.
	case shared:
		return
	case h.Is(holdings.Spare) || usedElsewhere:
		p.config.Index.MakeLast(h.ID, h.Used)
		return
	default:
		// If a peer takes it, the transfer keeps it open here.
		p.place(p.offerOf(h))
	}
	p.config.Documents.Release(h.ID)
	p.config.Documents.Reconcile(h.Key)
}
