package versions

import (
	"math/rand/v2"
	"slices"

	"github.com/dcc-cache/dcc/gdo/internal/coherence"
	"github.com/dcc-cache/dcc/gdo/internal/entry"
	"github.com/dcc-cache/dcc/gdo/internal/ledger"
	"github.com/dcc-cache/dcc/gdo/internal/threshold"
)

// A Fetch is what one search knows of its URL's versions. It is for one goroutine at a time.
type Fetch struct {
	guard *Guard
	key   uint64
	stamp ledger.Vector
	past  threshold.Past
	// found has the digests of the documents that the search has met in this cluster.
	found []uint64
	// askedOrder says that AwaitOrder has had its one try, and unordered that this failed.
	askedOrder, unordered bool

	// overtaken has the thresholds that others have raised since the search left for the origin. It needs the guard's mu.
	overtaken []threshold.Threshold
	// outlived says that a threshold of the key has been reclaimed since the fetch began, so
	// that what it has seen in the table may be in doubt by now. It needs the guard's mu.
	outlived bool
}

// Begin starts a fetch, which must be ended.
func (g *Guard) Begin(key uint64) *Fetch {
	f := &Fetch{guard: g, key: key, stamp: g.ledger.Vector()}
	g.mu.Lock()
	defer g.mu.Unlock()
	g.fetches[key] = append(g.fetches[key], f)
	return f
}

// End ends the fetch.
func (f *Fetch) End() {
	g := f.guard
	g.mu.Lock()
	defer g.mu.Unlock()
	g.fetches[f.key] = slices.DeleteFunc(g.fetches[f.key], func(other *Fetch) bool { return other == f })
	if len(g.fetches[f.key]) == 0 {
		delete(g.fetches, f.key)
	}
}

// Stamp returns the purges that were known when the fetch began, for the head of its document.
func (f *Fetch) Stamp() ledger.Vector { return f.stamp }

// Past returns the versions that existed before the origin was asked, for the head of its document.
func (f *Fetch) Past() threshold.Past { return f.past }

// Found notes a version that the search has met in this cluster.
func (f *Fetch) Found(v threshold.Version) {
	f.past.Inherit(v)
	f.found = append(f.found, v.Digest)
}

// Knows notes a version that exists somewhere else.
func (f *Fetch) Knows(digest uint64) { f.past.Add(digest) }

// Leave notes what the node knows as the search leaves for the origin. Whatever that sends is no older.
//
// Each threshold must end up in the fetch's past, or among those that overtook it.
// Without the guard's mu, one could be in neither:
//
//  1. Another search tells this fetch of a new threshold.
//  2. Leave forgets what has overtaken the fetch, and reads the set, which lacks the threshold.
//  3. The other search adds it to the set.
func (f *Fetch) Leave(slot threshold.Slot) {
	f.guard.mu.Lock()
	defer f.guard.mu.Unlock()
	f.overtaken = nil
	latest := f.past[0]
	thresholds, _ := f.guard.thresholds.Of(f.key)
	for _, t := range thresholds {
		if t.Whole || t.Slot == slot {
			f.past.Add(t.Digest)
		}
	}
	if latest != 0 {
		f.past.Add(latest)
	}
}

// IsOvertaken reports whether the node has heard of a write or another version meanwhile.
// It may be called from any goroutine.
func (f *Fetch) IsOvertaken() bool {
	f.guard.mu.Lock()
	defer f.guard.mu.Unlock()
	return len(f.overtaken) > 0
}

// overtake needs the guard's mu.
func (f *Fetch) overtake(t threshold.Threshold) {
	const most = 4 * entry.MaxVariants
	isKnown := slices.ContainsFunc(f.overtaken, func(other threshold.Threshold) bool {
		return other.Slot == t.Slot && other.Digest == t.Digest
	})
	switch {
	case isKnown:
	case len(f.overtaken) < most:
		f.overtaken = append(f.overtaken, t)
	default:
		f.overtaken[0] = threshold.Threshold{Whole: true, Digest: rand.Uint64()} // This admits nothing.
	}
}

// MayImport reports whether a copy from another cluster is provably no older than what this
// cluster has, or has purged. held has the versions of its URL that are on this node.
func (f *Fetch) MayImport(c Copy, held []threshold.Version) bool {
	for _, digest := range f.found {
		if digest != c.Version.Digest && !slices.Contains(c.Version.Past, digest) {
			return false
		}
	}
	return f.guard.MayServe(c, AtPeer) == Yes && f.guard.isMonotonic(c, held, threshold.Sighting{})
}

// An Arrival says how a copy has come to this node.
type Arrival struct {
	// Secondhand says that it comes from a peer or another cluster, and not from the origin.
	Secondhand bool
	// Listed is when the table listed it, if it came by a document's entry.
	Listed *threshold.Moment
	// Seen is how the table showed it.
	Seen threshold.Sighting
	// Void says that an invalidation has reached the search.
	Void bool
	// Held has the versions of its URL that are on this node.
	Held []threshold.Version
}

// An Admission is the decision on a copy that is new to the node.
type Admission struct {
	// Keep says that the node may store the copy.
	Keep bool
	// Behind says that the copy may be older than one that the node has served, and must not be served as it is.
	Behind bool
	// raised is the copy's threshold, if it has one.
	raised *threshold.Threshold
}

// Admit decides on a copy that is new to the node, and raises its threshold unless it is behind. A copy straight from
// the origin is never behind, though it may not be kept. Admit does not wait. The caller then calls Conclude.
func (f *Fetch) Admit(c Copy, arrival Arrival) Admission {
	admission := Admission{Keep: true}
	if c.Model != coherence.Eventual {
		admission = f.admitInOrder(c, arrival)
	}
	admission.Keep = admission.Keep && !arrival.Void && f.guard.MayServe(c, Here) != No
	return admission
}

func (f *Fetch) admitInOrder(c Copy, arrival Arrival) Admission {
	g := f.guard
	v := c.Version
	g.mu.Lock()
	defer g.mu.Unlock()
	if f.outlived {
		arrival.Seen.Claimed = threshold.Moment{}
	}
	inOrder := true
	if !arrival.Secondhand {
		inOrder = !slices.ContainsFunc(f.overtaken, func(t threshold.Threshold) bool { return !t.Admits(v) })
	} else if !g.isMonotonic(c, arrival.Held, arrival.Seen) {
		return Admission{Behind: true}
	}

	t := threshold.Threshold{Key: f.key, Slot: v.Slot, Digest: v.Digest, Before: v.Before(), Kind: kindOfRead(c.Model)}
	if arrival.Listed != nil {
		t.Anchor = *arrival.Listed
		t.Applied = true
	}
	isHeld := slices.ContainsFunc(arrival.Held, func(h threshold.Version) bool { return h.Slot == v.Slot && h.Digest == v.Digest })
	if !isHeld {
		g.order.learn(c.Model)
	}
	g.overtakeFetches(t, f)
	if !c.Local {
		g.remember(t, inOrder && !arrival.Void)
	}
	return Admission{Keep: inOrder, raised: &t}
}

// Conclude follows Admit, before the copy is served and with no lock held. If the copy was
// not kept, it has displaced nothing, so Conclude drops the older copies. It may wait for the disk.
func (f *Fetch) Conclude(admission Admission, kept bool) {
	if !kept && admission.raised != nil {
		f.guard.enforce(*admission.raised)
	}
	f.guard.thresholds.Flush()
}
