package gdo

import (
	"cmp"
	"math/rand/v2"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/dcc-cache/dcc/gdo/internal/threshold"
	"github.com/dcc-cache/dcc/internal/loop"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

// A past has the digests of some versions that existed before a fetch began, the most telling first.
type past [6]uint64

func (p *past) list() []uint64 {
	if end := slices.Index(p[:], 0); end >= 0 {
		return p[:end]
	}
	return p[:]
}

// add puts a digest in front.
func (p *past) add(digest uint64) {
	end := slices.Index(p[:], digest)
	if end < 0 {
		end = len(p) - 1
	}
	copy(p[1:], p[:end])
	p[0] = digest
}

func (p *past) inherit(doc *Document) {
	for _, digest := range slices.Backward(doc.label.past.list()) {
		p.add(digest)
	}
	p.add(doc.digest())
}

func (p *past) visit(c *wire.Codec) {
	count := uint8(len(p.list()))
	wire.Uint(c, &count)
	c.Require(int(count) <= len(p))
	for i := range min(int(count), len(p)) {
		wire.Fixed(c, &p[i])
	}
}

func slotOf(selector string, variant uint64) threshold.Slot {
	if selector == "" {
		return threshold.Slot{}
	}
	return threshold.Slot{Selector: uint64(uint32(xxhash.Sum64String(selector)) | 1), Variant: variant}
}

// isForeign reports whether a document was fetched where this cluster's table could not order it.
func (d *Directory) isForeign(l *labelled) bool { return l.cluster != 0 && l.cluster != d.cluster }

// leave notes what the node knows as the search leaves for the origin. Whatever that sends is no older.
func (s *Search) leave() {
	s.d.mu.Lock()
	defer s.d.mu.Unlock()
	s.overtaken = nil
	thresholds, _ := s.d.thresholds.Of(s.key)
	latest := s.past[0]
	for _, t := range thresholds {
		if t.Whole || t.Slot == slotOf(s.selector, s.query.variant(s.selector)) {
			s.past.add(t.Digest)
		}
	}
	if latest != 0 {
		s.past.add(latest)
	}
}

// versionsHeld returns the versions of a key that are on this node.
func (d *Directory) versionsHeld(key uint64) (versions []threshold.Version) {
	held, _ := d.snapshot(key)
	for _, v := range held {
		if d.describe(&v) {
			versions = append(versions, threshold.Version{Slot: slotOf(v.selector, v.variant), Digest: v.digest})
		}
	}
	return versions
}

// mayUse reports whether a version from another node is no older than any that this one has served.
func (d *Directory) mayUse(key uint64, v threshold.Version, foreign bool, held []threshold.Version) bool {
	// Where the node no longer knows what it has served, only what it still holds can vouch for v.
	_, unsure := d.thresholds.Of(key)
	vouched := slices.ContainsFunc(held, func(h threshold.Version) bool {
		return h.Slot == v.Slot && (h.Digest == v.Digest || slices.Contains(v.Past, h.Digest))
	})
	return d.thresholds.Admits(key, v) && (vouched || !unsure && (!foreign || !d.thresholds.Reclaimed(key)))
}

// admit decides whether the node may keep a document that is new to it, and raises
// its threshold. The caller holds mu. A peer's document may turn out to be behind.
// The search's own is served in any case. If one is served and not kept, the
// threshold that admit returns must be enforced.
func (s *Search) admit(doc *Document, from *entry, held []threshold.Version) (inOrder bool, raised *threshold.Threshold) {
	d, v, l := s.d, doc.version(), &doc.label
	if l.Coherence.Model == Eventual {
		return true, nil
	}
	t := threshold.Threshold{Key: s.key, Slot: v.Slot, Digest: v.Digest, Before: v.Before()}
	if l.Coherence.Model == Causal {
		t.Kind = threshold.OrderedRead
	}
	foreign := d.isForeign(l)
	if from != nil || foreign && !s.query.Late {
		if !d.mayUse(s.key, v, foreign, held) {
			doc.Behind, doc.Doubted = true, true
			return false, nil
		}
		if inOrder = true; from != nil && !from.claim {
			t.Anchor, t.Applied = threshold.Moment{Tenure: s.tenure, Generation: from.since}, true
		}
	} else {
		inOrder = !slices.ContainsFunc(s.overtaken, func(t threshold.Threshold) bool { return !t.Admits(v) })
	}
	if !slices.ContainsFunc(held, func(h threshold.Version) bool { return h.Slot == v.Slot && h.Digest == v.Digest }) {
		d.order.learn(l.Coherence.Model)
	}
	if l.Local {
		d.overtake(s, t)
	} else {
		d.raise(s, t, inOrder && !s.void)
	}
	return inOrder, &t
}

// raise raises a threshold on behalf of a search, or of none. The caller holds mu.
func (d *Directory) raise(by *Search, t threshold.Threshold, newest bool) {
	d.overtake(by, t)
	if len(d.config.Members()) == 1 { // nobody else has a copy
		d.thresholds.Reclaim(t)
		return
	}
	d.thresholds.Raise(t, newest)
	if d.thresholds.Len() > threshold.Max/4 {
		loop.Signal(d.unstable)
	}
}

func (d *Directory) overtake(by *Search, t threshold.Threshold) {
	alike := func(other threshold.Threshold) bool { return other.Slot == t.Slot && other.Digest == t.Digest }
	for _, s := range d.searches[t.Key] {
		if s == by || slices.ContainsFunc(s.overtaken, alike) {
			continue
		}
		if len(s.overtaken) < 4*maxVariants {
			s.overtaken = append(s.overtaken, t)
		} else {
			s.overtaken[0] = threshold.Threshold{Whole: true, Digest: rand.Uint64()} // which admits nothing
		}
	}
}

// enforce drops what this node holds that may be older than a threshold, and has the table searched for the like.
func (d *Directory) enforce(t threshold.Threshold) {
	d.mu.RLock()
	held := idsOf(d.held.of(t.Key))
	d.mu.RUnlock()
	for _, h := range held {
		if doc := d.openLocal(h.head, h.key); doc != nil {
			if !t.Admits(doc.version()) {
				d.drop(h.key, h.head)
			}
			doc.Close()
		}
	}
	if raised, _ := d.thresholds.Of(t.Key); len(raised) > 0 {
		d.chores.add(t.Key)
	}
}

// Saw says that the node is passing on a version of url from the origin, and not
// storing it. Copies that may be older end here at once, and soon at the other nodes.
func (d *Directory) Saw(url string, label Label) {
	if label.Coherence.Model == Eventual {
		return
	}
	t := threshold.Threshold{Key: d.key(url), Slot: slotOf(label.Selector, label.Variant), Digest: cmp.Or(label.Digest, rand.Uint64()), MayBeRollback: label.Digest != 0}
	if label.Coherence.Model == Causal {
		t.Kind = threshold.OrderedRead
	}
	d.mu.Lock()
	if label.Local {
		d.overtake(nil, t)
	} else {
		d.raise(nil, t, false)
	}
	d.mu.Unlock()
	d.order.learn(label.Coherence.Model)
	d.enforce(t)
	d.thresholds.Flush()
}

// SawPrivate says that the node is passing on a reply that is nobody's version, but that may show writes.
func (d *Directory) SawPrivate(k Coherence) { d.order.learn(k.Model) }

// apply doubts the entries that may be older than a threshold. It returns the threshold anchored
// in this tenure, and whether the table has nothing against it. An outdated entry's holders
// are left to hear in their own time, unless it is urgent.
func (l *listing) apply(t threshold.Threshold, urgent bool) (anchored threshold.Threshold, clean bool) {
	tenure := l.tx.Tenure()
	own := slices.IndexFunc(l.entries, func(e entry) bool { return !e.claim && e.digest == t.Digest })
	if t.Anchor.Tenure != tenure {
		if own >= 0 {
			t.Anchor = threshold.Moment{Tenure: tenure, Generation: l.entries[own].since}
		} else {
			t.Anchor = l.now()
		}
	}
	clean, t.Applied = true, true
	for i, e := range l.entries {
		v := threshold.Version{Slot: slotOf(e.selector, e.variant), Digest: e.digest, Past: []uint64{e.before}, Claimed: threshold.Moment{Tenure: tenure, Generation: e.claimed}}
		if e.claim {
			v.Claimed.Generation = e.since
		}
		if t.Admits(v) {
			continue
		}
		// A claim will be compared with the threshold's own version when it is listed, if that is there.
		t.Applied = t.Applied && (!e.claim || own >= 0)
		if clean = false; urgent || !e.claim && !e.outdated && !e.doubted {
			l.entries[i].doubted = true
			l.changed = append(l.changed, e)
		}
	}
	return t, clean
}
