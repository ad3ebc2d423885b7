package versions

import (
	"cmp"
	"math/rand/v2"
	"slices"

	"github.com/dcc-cache/dcc/gdo/internal/coherence"
	"github.com/dcc-cache/dcc/gdo/internal/entry"
	"github.com/dcc-cache/dcc/gdo/internal/threshold"
	"github.com/dcc-cache/dcc/internal/loop"
)

// manyThresholds is the number from which they are reclaimed in a hurry.
const manyThresholds = threshold.Max / 4

// isMonotonic reports whether a copy from another node is no older than any that this one has served.
func (g *Guard) isMonotonic(c Copy, held []threshold.Version, seen threshold.Sighting) bool {
	v := c.Version
	if !g.thresholds.Admits(c.Key, v) {
		return false
	}
	// This cluster's table says nothing of another cluster's copies.
	isProven := !g.thresholds.Reclaimed(c.Key) || !c.Foreign && g.thresholds.AdmitsReclaimed(c.Key, v, seen)
	if isProven {
		return true
	}
	if _, unsure := g.thresholds.Of(c.Key); unsure && !g.thresholds.HasTrace(c.Key) {
		g.wantsRecovery.Store(true)
	}
	// Where the node no longer knows what it has served, only what it still holds can vouch for the copy.
	return slices.ContainsFunc(held, func(h threshold.Version) bool {
		return h.Slot == v.Slot && (h.Digest == v.Digest || slices.Contains(v.Past, h.Digest))
	})
}

func kindOfRead(model coherence.Model) threshold.Kind {
	if model == coherence.Causal {
		return threshold.OrderedRead
	}
	return threshold.Read
}

// raise raises a threshold that belongs to no fetch. newest is as for threshold.Set.Raise.
func (g *Guard) raise(t threshold.Threshold, newest bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.overtakeFetches(t, nil)
	g.remember(t, newest)
}

// overtakeFetches tells the open fetches of a threshold, except the one that raises it. It needs mu.
func (g *Guard) overtakeFetches(t threshold.Threshold, except *Fetch) {
	for _, f := range g.fetches[t.Key] {
		if f != except {
			f.overtake(t)
		}
	}
}

// remember puts a threshold in the set. It needs mu.
func (g *Guard) remember(t threshold.Threshold, newest bool) {
	if len(g.config.Members()) == 1 { // No other member has a copy, so it is stable already.
		g.thresholds.Skip(t, newest)
		return
	}
	g.thresholds.Raise(t, newest)
	if g.thresholds.Len() > manyThresholds {
		loop.Signal(g.pilingUp)
	}
}

// enforce drops what this node holds that may be older than a threshold, and has the table searched for the like.
func (g *Guard) enforce(t threshold.Threshold) {
	g.config.Holder.DropOlder(t)
	standing, _ := g.thresholds.Of(t.Key)
	if len(standing) > 0 {
		g.config.Holder.Reconcile(t.Key)
	}
}

// adopt makes thresholds from elsewhere this node's own, as of one kind.
func (g *Guard) adopt(thresholds []threshold.Threshold, kind threshold.Kind) {
	for _, t := range thresholds {
		t.Kind = kind
		t.Applied = t.Anchor.Tenure != 0
		g.raise(t, false)
		g.enforce(t)
	}
	g.thresholds.Flush()
}

// Saw says that the node is passing on a version from the origin, and not storing it. Its digest is
// zero if it is unknown. Copies that may be older end here at once, and soon at the other nodes.
func (g *Guard) Saw(c Copy) {
	if c.Model == coherence.Eventual {
		return
	}
	t := threshold.Threshold{
		Key: c.Key, Slot: c.Version.Slot, Digest: cmp.Or(c.Version.Digest, rand.Uint64()),
		MayBeRollback: c.Version.Digest != 0, Kind: kindOfRead(c.Model),
	}
	g.mu.Lock()
	g.overtakeFetches(t, nil)
	if !c.Local {
		g.remember(t, false)
	}
	g.mu.Unlock()
	g.order.learn(c.Model)
	g.enforce(t)
	g.thresholds.Flush()
}

// SawPrivate says that the node is passing on a reply that is nobody's version, but that may show writes.
func (g *Guard) SawPrivate(model coherence.Model) { g.order.learn(model) }

// Apply puts the entries of a listing in doubt that may be older than its key's new thresholds. The caller calls
// confirmed once the shard's home has accepted the listing. If again is set, a claim was in the way, and the key needs another visit.
func (g *Guard) Apply(l *entry.Listing) (confirmed func(), again bool) {
	var anchored []threshold.Threshold
	thresholds, _ := g.thresholds.Of(l.Key)
	for _, t := range thresholds {
		if t.Applied {
			continue
		}
		t, _ = l.Apply(t, false)
		anchored = append(anchored, t)
		again = again || !t.Applied
	}
	confirmed = func() {
		for _, t := range anchored {
			g.thresholds.Amend(t)
		}
	}
	return confirmed, again
}
