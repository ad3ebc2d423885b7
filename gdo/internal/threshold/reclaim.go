package threshold

import (
	"math/rand/v2"
	"slices"

	"github.com/dcc-cache/dcc/gdo/internal/table"
)

// This file drops thresholds, and judges a copy by what is left of them.

// Reclaim drops a threshold that is stable, and that the table has been cleared for. See Cleared.
func (s *Set) Reclaim(t Threshold) { s.drop(t, change{reclaimed: true}) }

// ReclaimEarly is Reclaim for a threshold that is not stable, because some member may have an older copy.
// Its key is unsure from then on.
func (s *Set) ReclaimEarly(t Threshold) { s.drop(t, change{unsure: true}) }

func (s *Set) drop(t Threshold, c change) {
	s.mu.Lock()
	defer s.mu.Unlock()
	i := s.index(t)
	if i < 0 {
		return
	}
	if _, found := s.traces.get(t.Key); !found { // It may be from the log of a release that kept none.
		c.traces = []trace{s.firstTrace(t.Key)}
	}
	c.key = t.Key
	c.thresholds = slices.Concat(s.of[t.Key][:i], s.of[t.Key][i+1:])
	if c.unsure {
		s.overflows++
	}
	s.change(c)
}

// Skip stands for Raise and Reclaim, on a node that is its cluster's only member.
func (s *Set) Skip(t Threshold, newest bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.unclear(t.Key)
	s.leaveTrace(t, newest, !s.reclaimed.Has(t.Key))
}

// leaveTrace makes the trace of a key stand for one more threshold. It can also mark the key as reclaimed.
func (s *Set) leaveTrace(t Threshold, newest, markReclaimed bool) {
	old, found := s.traces.get(t.Key)
	next := traceOf(t)
	if found {
		next = old.with(t, newest)
	} else if len(s.of[t.Key]) > 0 || s.unsure.Has(t.Key) {
		next = s.firstTrace(t.Key).with(t, newest)
	}
	if !found || next != old || markReclaimed {
		s.change(change{key: t.Key, thresholds: s.of[t.Key], traces: []trace{next}, reclaimed: markReclaimed})
	}
}

// firstTrace returns a trace for a key that has lost its own, or never had one.
func (s *Set) firstTrace(key uint64) trace {
	standing := s.of[key]
	if len(standing) == 0 || s.unsure.Has(key) {
		return trace{key: uint32(key)}
	}
	tr := traceOf(standing[0])
	for _, t := range standing[1:] {
		tr = tr.with(t, false)
	}
	return tr
}

// A floor is the moment from which one shard's table vouches for its claims. Each threshold that was
// reclaimed before it is older than a later claim, and each one since has put the older entries in doubt.
type floor struct {
	Moment
	// breaks counts the thresholds that were dropped with no visit to the table.
	breaks uint64
}

func (s *Set) unclear(key uint64) {
	f := &s.floors[table.ShardOf(key)]
	*f = floor{breaks: f.breaks + 1}
}

// BeginClearing is called before a visit to a shard's table, and returns a ticket for Cleared.
func (s *Set) BeginClearing(shard uint8) (ticket uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.floors[shard].breaks
}

// Cleared says that the thresholds which are reclaimed next have put the older entries in doubt, in a visit
// to the table at some moment. Visits must not overlap.
func (s *Set) Cleared(shard uint8, ticket uint64, visit Moment) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f := &s.floors[shard]
	if f.breaks == ticket && f.Tenure != visit.Tenure {
		f.Moment = visit
	}
}

// A Sighting is how the table showed a copy.
type Sighting struct {
	// Claimed is the moment of its claim, if the table has had it ever since, and never in doubt.
	Claimed Moment
	Doubted bool
}

// AdmitsReclaimed reports whether a copy from this cluster is no older than the thresholds that a key has had.
func (s *Set) AdmitsReclaimed(key uint64, v Version, seen Sighting) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.reclaimed.Has(key) || seen.Claimed.After(s.floors[table.ShardOf(key)].Moment) {
		return true
	}
	tr, _ := s.traces.get(key)
	if tr.admits(v) {
		return true
	}
	// After a stable threshold only a node that was no member can have an older copy, and it puts all of its own in doubt.
	return !s.unsure.Has(key) && !seen.Doubted && !tr.couldAdmit(v.Slot)
}

// Recall returns a threshold that stands for all that a key has had. If their versions
// are not known, it admits only later claims, and known is false.
func (s *Set) Recall(key uint64) (t Threshold, known bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	tr, _ := s.traces.get(key)
	if tr.digest == 0 {
		return Threshold{Key: key, Whole: true, Digest: rand.Uint64()}, false
	}
	return Threshold{Key: key, Digest: tr.digest, MayBeRollback: tr.before != 0}, true
}

// HasTrace reports whether a key has a trace.
func (s *Set) HasTrace(key uint64) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	_, found := s.traces.get(key)
	return found
}
