package entry

import (
	"slices"

	"github.com/dcc-cache/dcc/dsm"
)

// A Request is what a search asks of a listing.
type Request struct {
	// Matches reports whether a variant answers the request.
	Matches func(selector string, variant uint64) bool
	// Offered has the heads that the request has seen. Tried has those, and the ones that could not be had.
	Offered, Tried []dsm.Addr
	// Now is in Unix seconds.
	Now int64
	// TrustsFreshness says that an entry which looks fresh is likely to settle the request.
	TrustsFreshness bool
	// MayFollow says that the request may wait for another's claim.
	MayFollow bool
}

// Choose picks the entry to fetch, if any, and reports whether that should settle the request.
// If it should not, the request needs a claim of its own.
func (l *Listing) Choose(request Request) (chosen *Entry, settles bool) {
	var fresh, claim, stale *Entry
	hasListedCopy := false
	for i := range l.Entries {
		e := &l.Entries[i]
		if !request.Matches(e.Selector, e.Variant) {
			continue
		}
		if !e.Claim && slices.Contains(request.Offered, e.Head) {
			hasListedCopy = true
		}
		if e.Outdated || slices.Contains(request.Tried, e.Head) || !slices.ContainsFunc(e.Holders, l.isLive) {
			continue
		}
		switch {
		case e.Claim:
			if e.Open {
				claim = e
			}
		case e.FreshUntil > request.Now && !e.Doubted && request.TrustsFreshness:
			fresh = e
		default:
			stale = e
		}
	}
	follows := claim != nil && request.MayFollow
	switch {
	case fresh != nil:
		return fresh, true
	case follows && stale != nil && len(request.Offered) == 0:
		return stale, true // It may do meanwhile, and its body is likely to be confirmed.
	case follows:
		return claim, true
	case hasListedCopy:
		return nil, false // The request already has a current copy to validate.
	}
	return stale, false
}
