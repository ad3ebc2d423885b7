package entry

import (
	"slices"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/threshold"
)

// A Shard orders the changes to its entries.
type Shard interface {
	// Tenure identifies the shard's present life.
	Tenure() uint64
	// NextGeneration returns a number above all that the shard has given in this tenure.
	NextGeneration() uint64
}

// A Listing is the record of one URL while one node changes it.
type Listing struct {
	Record
	Key   uint64
	Self  dsm.NodeID
	Live  []dsm.NodeID
	Shard Shard

	// Changed collects the entries whose holders must look at the table again.
	Changed []Entry
	// Lapsed collects the entries that have become outdated. Their holders hear of that when their coherence says.
	Lapsed []Entry
}

// Now returns a moment that is before every later claim.
func (l *Listing) Now() threshold.Moment {
	return threshold.Moment{Tenure: l.Shard.Tenure(), Generation: l.Shard.NextGeneration()}
}

func (l *Listing) isLive(id dsm.NodeID) bool { return slices.Contains(l.Live, id) }

// HasRoomForClaim reports whether Stake may be called.
func (l *Listing) HasRoomForClaim() bool { return l.countClaims() < maxClaims }

// Stake lists a claim by this node, which others may wait for if it is open. It returns the claim's moment.
func (l *Listing) Stake(head dsm.Addr, selector string, variant uint64, open bool) threshold.Moment {
	now := l.Now()
	l.Entries = append(l.Entries, Entry{
		Head: head, Since: now.Generation, Selector: selector, Variant: variant,
		Claim: true, Open: open, Holders: []dsm.NodeID{l.Self},
	})
	return now
}

// Unlist takes this node off an entry. If it had the last copy, the next holder hears that it now has.
func (l *Listing) Unlist(e *Entry) {
	live := e.LiveHolders(l.Live)
	e.Holders = e.OtherHolders(l.Self)
	// Under any other coherence, the notice would tell the next holder of changes before their time.
	if len(live) > 1 && live[0] == l.Self && e.Coherence.IsPrompt() {
		l.Changed = append(l.Changed, Entry{Holders: live[1:2]})
	}
}

// UnlistAbsent takes some nodes off every entry, unless they are live. They are not told.
func (l *Listing) UnlistAbsent(match func(dsm.NodeID) bool) {
	for i := range l.Entries {
		e := &l.Entries[i]
		e.Holders = e.holdersExcept(func(id dsm.NodeID) bool { return match(id) && !l.isLive(id) })
	}
}

// AlertOthers has all the other live holders of an entry look at it again, where Unlist would tell only the next one.
func (l *Listing) AlertOthers(e *Entry) {
	others := e.holdersExcept(func(id dsm.NodeID) bool { return id == l.Self || !l.isLive(id) })
	if len(others) > 0 && e.Coherence.IsPrompt() {
		l.Changed = append(l.Changed, Entry{Holders: others})
	}
}

// RetireOrphans removes the claims of nodes that are down.
func (l *Listing) RetireOrphans() {
	l.retire(func(e Entry) bool { return e.Claim && !l.isLive(e.Holders[0]) })
}

// RetireUnsettled removes the entries that are in doubt or outdated.
func (l *Listing) RetireUnsettled() {
	l.retire(func(e Entry) bool { return e.Doubted || e.Outdated })
}

// Invalidate ends every entry. It returns the nodes that must drop their copies now,
// and whether the coherence of some entry asks for an update.
func (l *Listing) Invalidate() (holders []dsm.NodeID, update bool) {
	for _, e := range l.Entries {
		update = update || e.Coherence.Update
		if e.endsAtOnce() {
			holders = append(holders, e.Holders...)
		}
	}
	l.Entries = slices.DeleteFunc(l.Entries, func(e Entry) bool { return e.endsAtOnce() })
	l.supersede(func(Entry) bool { return true })
	return holders, update
}

// DoubtVersion puts the documents with a digest in doubt.
func (l *Listing) DoubtVersion(digest uint64) {
	for i := range l.Entries {
		e := &l.Entries[i]
		if !e.Claim && e.Digest == digest && !e.Doubted {
			l.doubt(e)
		}
	}
}

func (l *Listing) doubt(e *Entry) {
	e.Doubted = true
	l.Changed = append(l.Changed, *e)
}

// retire removes the entries that match, and has their holders told.
func (l *Listing) retire(match func(Entry) bool) {
	staying := l.Entries[:0]
	for _, e := range l.Entries {
		if match(e) {
			l.Changed = append(l.Changed, e)
		} else {
			staying = append(staying, e)
		}
	}
	l.Entries = staying
}

// supersede ends the entries that match: at once, or by their own coherence.
func (l *Listing) supersede(match func(Entry) bool) {
	l.retire(func(e Entry) bool { return match(e) && e.endsAtOnce() })
	for i, e := range l.Entries {
		if match(e) {
			l.Entries[i].Outdated = true
			l.Lapsed = append(l.Lapsed, e)
		}
	}
}
