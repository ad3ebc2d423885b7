package entry

import "github.com/dcc-cache/dcc/gdo/internal/threshold"

// Apply doubts the entries that may be older than a threshold. It returns the threshold anchored
// in this tenure, and whether the table has nothing against it. The holders of a claim or of an
// outdated entry are left to hear in their own time, unless it is urgent.
func (l *Listing) Apply(t threshold.Threshold, urgent bool) (anchored threshold.Threshold, clean bool) {
	tenure := l.Shard.Tenure()
	own := l.first(func(e Entry) bool { return !e.Claim && e.Digest == t.Digest })
	if t.Anchor.Tenure != tenure {
		if own != nil {
			t.Anchor = threshold.Moment{Tenure: tenure, Generation: own.Since}
		} else {
			t.Anchor = l.Now()
		}
	}
	clean = true
	t.Applied = true
	for i := range l.Entries {
		e := &l.Entries[i]
		if t.Admits(e.Version(tenure)) {
			continue
		}
		clean = false
		// A claim is compared with the threshold's own version when it is listed, but only if that is there.
		if e.Claim && own == nil {
			t.Applied = false
		}
		if urgent || !e.Claim && !e.Outdated && !e.Doubted {
			l.doubt(e)
		}
	}
	return t, clean
}

// HasClaimBefore reports whether some claim may become a document that is older than a threshold.
// Apply puts every other such entry in doubt for good.
func (l *Listing) HasClaimBefore(t threshold.Threshold) bool {
	tenure := l.Shard.Tenure()
	return l.first(func(e Entry) bool { return e.Claim && !t.Admits(e.Version(tenure)) }) != nil
}

// Sighting returns what the entry says for its copy, in a tenure of its shard.
func (e *Entry) Sighting(tenure uint64) threshold.Sighting {
	if e.Doubted || e.Outdated {
		return threshold.Sighting{Doubted: true}
	}
	return threshold.Sighting{Claimed: e.Version(tenure).Claimed}
}

// Version returns the place of the entry's document in its history, in a tenure of its shard.
func (e *Entry) Version(tenure uint64) threshold.Version {
	claimed := threshold.Moment{Tenure: tenure, Generation: e.Claimed}
	if e.Claim {
		claimed.Generation = e.Since
	}
	return threshold.Version{Slot: threshold.SlotOf(e.Selector, e.Variant), Digest: e.Digest, Past: []uint64{e.Before}, Claimed: claimed}
}
