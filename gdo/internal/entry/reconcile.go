package entry

import (
	"slices"

	"github.com/dcc-cache/dcc/dsm"
)

// An Action is what a node must do about a copy, once the shard's home has accepted the listing.
type Action uint8

// The actions.
const (
	// Keep says that the copy is listed.
	Keep Action = iota
	// Drop says that the copy has failed or has been superseded.
	Drop
	// Replace says that the node is listed for the copy's successor, and must fetch it.
	Replace
	// AwaitSuccessor says that the node has the copy's successor, or is fetching it.
	AwaitSuccessor
)

// An Outcome is what Reconcile has decided for one copy.
type Outcome struct {
	// Copy is the copy's index in the call of Reconcile.
	Copy   int
	Action Action
	// Doubted and Outdated are what the table says of the copy.
	Doubted, Outdated bool
	// Holders lists the live holders of a copy to keep.
	Holders []dsm.NodeID
	// Successor is the entry to fetch for a copy to replace.
	Successor Entry
}

// Reconcile makes the entries agree with this node's copies, which are newest first, and with
// the heads that its searches are fetching. It returns an outcome for each copy, oldest first.
func (l *Listing) Reconcile(copies []Copy, fetching []dsm.Addr) []Outcome {
	wanted := slices.Clone(fetching)
	for _, c := range copies {
		wanted = append(wanted, c.Head)
	}
	var outcomes []Outcome
	for i, c := range slices.Backward(copies) {
		outcome := l.reconcileCopy(&c)
		outcome.Copy = i
		switch {
		case outcome.Action == Drop:
			wanted = slices.DeleteFunc(wanted, func(head dsm.Addr) bool { return head == c.Head })
		case outcome.Action == Replace && slices.Contains(wanted, outcome.Successor.Head):
			outcome.Action = AwaitSuccessor
		case outcome.Action == Replace:
			wanted = append(wanted, outcome.Successor.Head)
		}
		outcomes = append(outcomes, outcome)
	}
	l.unlistExcept(wanted)
	return outcomes
}

func (l *Listing) reconcileCopy(c *Copy) Outcome {
	e := l.Find(c.Head)
	outdated := c.Outdated
	if e != nil {
		outdated = e.Outdated
	}
	wantsUpdate := outdated && c.Coherence.Update
	successor := l.successorOf(c, wantsUpdate)
	wasRemoved := e == nil && successor == nil && (c.WasListed || outdated)
	switch {
	case !c.Intact, wasRemoved, outdated && !c.Coherence.KeepsOutdated():
		return Outcome{Action: Drop}
	case successor != nil && (e == nil || wantsUpdate):
		successor.AddHolder(l.Self)
		return Outcome{Action: Replace, Outdated: outdated, Successor: *successor}
	case e == nil || e.isClaimOf(l.Self):
		l.list(c)
		e = l.Find(c.Head)
	default:
		e.AddHolder(l.Self)
		if c.Unheard && len(e.LiveHolders(l.Live)) == 1 { // Nobody who would have heard of a write vouches for it.
			e.Doubted = true
		}
	}
	return Outcome{Action: Keep, Doubted: e.Doubted, Outdated: e.Outdated, Holders: e.LiveHolders(l.Live)}
}

// successorOf returns the entry that could take a copy's place, or nil. That is a
// new version if the copy wants an update, and otherwise a head for the same body.
func (l *Listing) successorOf(c *Copy, wantsUpdate bool) *Entry {
	if wantsUpdate {
		return l.first(func(e Entry) bool {
			return !e.Claim && !e.Outdated && !e.Doubted && e.Selector == c.Selector && e.Variant == c.Variant
		})
	}
	return l.first(func(e Entry) bool { return e.Body == c.Body && e.HeldBy(l.Self) })
}

// unlistExcept takes this node off all entries but those with the wanted heads.
func (l *Listing) unlistExcept(wanted []dsm.Addr) {
	for i := range l.Entries {
		e := &l.Entries[i]
		if !e.HeldBy(l.Self) || slices.Contains(wanted, e.Head) {
			continue
		}
		abandoned := e.isClaimOf(l.Self)
		l.Unlist(e)
		if abandoned { // It will never become a document, so its followers go too.
			l.Changed = append(l.Changed, *e)
			e.Holders = nil
		}
	}
}
