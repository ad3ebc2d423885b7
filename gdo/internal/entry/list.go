package entry

import (
	"slices"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/coherence"
	"github.com/dcc-cache/dcc/gdo/internal/threshold"
)

// A Copy is a document on this node, as the rules need to know it.
type Copy struct {
	Head     dsm.Addr
	Selector string
	Variant  uint64
	// Replaces has the heads that the request for a new document matched.
	Replaces          []dsm.Addr
	Doubted, Outdated bool
	// Unheard says that no write could reach the copy for some time.
	Unheard bool
	// WasListed says that the copy has been listed in the shard's present tenure.
	// If it is missing now it was removed on purpose, and must not be listed again.
	WasListed bool

	// Intact says that both extents could be opened. The fields below come from them.
	Intact         bool
	Body           dsm.Addr
	Digest, Before uint64
	FreshUntil     int64
	Coherence      coherence.Policy
	Past           threshold.Past
	// Foreign says that it was fetched where this cluster's table could not order it.
	Foreign bool
}

// rivals reports whether c and a document answer the same requests.
func (c *Copy) rivals(e Entry) bool {
	sameVariant := c.Selector == e.Selector && c.Variant == e.Variant
	return !e.Claim && (sameVariant || slices.Contains(c.Replaces, e.Head))
}

// list adds a document that this node holds, in place of its claim if it has one.
//
// A rival that was listed before the claim was made is older, and goes. Any
// other was fetched at an overlapping or unknown time: if the two differ, only
// the origin can say which is right.
func (l *Listing) list(c *Copy) {
	added := Entry{
		Head: c.Head, Body: c.Body, Since: l.Shard.NextGeneration(), Selector: c.Selector, Variant: c.Variant,
		Digest: c.Digest, Before: c.Before, FreshUntil: c.FreshUntil, Doubted: c.Doubted, Coherence: c.Coherence,
		Holders: []dsm.NodeID{l.Self},
	}
	if claim := l.Find(c.Head); claim != nil {
		added.Holders = claim.Holders
		added.Extra = claim.Extra
		if !c.Foreign { // The copy of another cluster may be older than the claim.
			added.Claimed = claim.Since
		}
		l.Entries = slices.DeleteFunc(l.Entries, func(e Entry) bool { return e.Head == c.Head })
	}
	absent := l.endOlder(c, &added)
	for i := range l.Entries {
		e := &l.Entries[i]
		if c.rivals(*e) && !e.Outdated && e.Digest != c.Digest {
			l.doubt(e)
			l.doubt(&added)
		}
	}
	// Holders that are away stay listed, so that a write still finds them.
	l.Entries = append(absent, l.Entries...)
	for len(l.Entries)-l.countClaims() >= MaxVariants {
		oldest := l.first(func(e Entry) bool { return !e.Claim }).Head
		l.retire(func(e Entry) bool { return e.Head == oldest })
	}
	l.Entries = append(l.Entries, added)
}

// endOlder ends the rivals that are provably older than c, whose entry is added.
// It returns entries, in doubt, for those of their holders that are away.
func (l *Listing) endOlder(c *Copy, added *Entry) (absent []Entry) {
	isOlder := func(e Entry) bool {
		isAncestor := c.Foreign && e.Digest != c.Digest && slices.Contains(c.Past.List(), e.Digest)
		return c.rivals(e) && (e.Since < added.Claimed || isAncestor)
	}
	goesNow := func(e Entry) bool { return isOlder(e) && (e.Body == c.Body || e.Coherence.IsPrompt()) }
	for _, e := range l.Entries {
		if !goesNow(e) {
			continue
		}
		if e.Body == c.Body { // Its holders need only the new head.
			for _, id := range e.Holders {
				added.AddHolder(id)
			}
			continue
		}
		e.Holders = e.holdersExcept(l.isLive)
		e.Doubted = true
		if len(e.Holders) > 0 {
			absent = append(absent, e)
		}
	}
	l.retire(goesNow)
	l.supersede(isOlder)
	return absent
}
