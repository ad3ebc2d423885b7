package gdo

import (
	"slices"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/coherence"
	"github.com/dcc-cache/dcc/gdo/internal/entry"
	"github.com/dcc-cache/dcc/gdo/internal/holdings"
	"github.com/dcc-cache/dcc/gdo/internal/table"
	"github.com/dcc-cache/dcc/gdo/internal/threshold"
	"github.com/dcc-cache/dcc/gdo/internal/versions"
)

// claimDelay is how long to leave a claim to become a document, before its entry is looked at again.
const claimDelay = 250 * time.Millisecond

// keepOwn makes this node a holder of the document that the search has published.
func (s *Search) keepOwn(head *dsm.Extent, doc *Document) {
	foreign := doc.stored.IsForeign(s.d.cluster)
	h := doc.holding(s.d.memory.Now(), 1)
	h.Replaces = s.matched
	s.keep(newcomer{
		doc: doc, head: head, holding: h, fetched: !foreign,
		// A late reply is foreign to the table too, but comes from the origin.
		arrival: versions.Arrival{Secondhand: foreign && !s.query.Late},
	}, false)
}

// keepCopy makes this node a holder of a document that has come by an entry.
func (s *Search) keepCopy(head *dsm.Extent, doc *Document, from *entry.Entry, h holdings.Holding) {
	if !s.d.mayCopy(doc.id.Head, isHashListing(doc.stored.URL)) { // The entry has promised a hash listing, and lied.
		doc.markBehind()
		return
	}
	arrival := versions.Arrival{Secondhand: true, Seen: from.Sighting(s.tenure)}
	if !from.Claim {
		arrival.Listed = &threshold.Moment{Tenure: s.tenure, Generation: from.Since}
	}
	s.keep(newcomer{doc: doc, head: head, holding: h, arrival: arrival}, from.Claim)
}

// keep stores a newcomer, unless a notice has overtaken the search or the document is behind.
// byClaim says that it has come by another node's claim.
func (s *Search) keep(n newcomer, byClaim bool) {
	d := s.d
	n.holding.Tenure = table.MarkOf(s.tenure)
	n.arrival.Held = d.versionsHeld(s.key)
	result := s.admit(n)
	if result.Behind {
		d.noteSetback(copyBehind, 0, nil)
		n.doc.markBehind()
	}
	s.versions.Conclude(result.Admission, result.kept)
	d.bodies.MakeRoom()
	d.discardSuperseded(s.key, result.displaced)
	if s.ticket.NeedsRecheck() || len(result.displaced) > 0 {
		d.reconcileQueue.Add(s.key)
	} else if byClaim { // Its threshold has no anchor until the document is listed.
		d.reconcileQueue.AddAfter(claimDelay, s.key)
	}
}

// drop stops holding one document, and has it unlisted.
func (d *Directory) drop(id holdings.ID) {
	wasHeld := d.release(id)
	if wasHeld {
		d.reconcileQueue.Add(id.Key)
	}
}

// release stops holding one document, and reports whether it was held.
func (d *Directory) release(id holdings.ID) bool {
	wasHeld := d.held.Remove(id)
	if wasHeld {
		d.discard(id)
	}
	return wasHeld
}

// discardSuperseded frees documents that have left the index because they have changed.
// If their updates travel as differences, their bodies stay for a while.
func (d *Directory) discardSuperseded(key uint64, heads []dsm.Addr) {
	for _, head := range heads {
		doc := d.openLocal(holdings.ID{Key: key, Head: head})
		switch {
		case doc == nil:
		case doc.stored.Coherence.Transfer == coherence.Partial:
			d.bodies.KeepBase(doc.id, doc.stored.Coherence.Period, doc.Body.Close)
		default:
			doc.Body.Close()
		}
		d.discard(holdings.ID{Key: key, Head: head})
	}
}

// sharedHoldings returns the holdings of a key that belong in the table, newest first.
func (d *Directory) sharedHoldings(key uint64) []holdings.Holding {
	return slices.DeleteFunc(d.held.Of(key), func(h holdings.Holding) bool { return h.Is(holdings.Local) })
}

// intactCopies describes the shared documents of a key that can be opened on this node.
func (d *Directory) intactCopies(key uint64) (copies []entry.Copy) {
	for _, h := range d.sharedHoldings(key) {
		if c := d.describe(h); c.Intact {
			copies = append(copies, c)
		}
	}
	return copies
}

func (d *Directory) versionsHeld(key uint64) (held []threshold.Version) {
	for _, c := range d.intactCopies(key) {
		held = append(held, threshold.Version{Slot: threshold.SlotOf(c.Selector, c.Variant), Digest: c.Digest})
	}
	return held
}

func (d *Directory) bodiesHeld(key uint64) (held []dsm.Addr) {
	for _, c := range d.intactCopies(key) {
		held = append(held, c.Body)
	}
	return held
}

// describe returns a holding with what only its head says, for the rules of package entry.
func (d *Directory) describe(h holdings.Holding) entry.Copy {
	c := entry.Copy{
		Head: h.Head, Selector: h.Selector, Variant: h.Variant, Replaces: h.Replaces,
		Doubted: h.Is(holdings.Doubted), Outdated: h.Is(holdings.Outdated), Unheard: h.Is(holdings.Unheard),
	}
	doc := d.openLocal(h.ID)
	if doc == nil {
		return c
	}
	defer doc.Body.Close()
	c.Intact = true
	c.Body = doc.Body.Addr()
	c.Digest = doc.Digest()
	c.Before = doc.version().Before()
	c.Coherence = doc.stored.Coherence
	c.Past = doc.stored.Past
	c.Foreign = doc.stored.IsForeign(d.cluster)
	if doc.stored.Lifetime > 0 {
		c.FreshUntil = doc.born.Add(doc.stored.FreshFor).Unix() + 1
	}
	return c
}
