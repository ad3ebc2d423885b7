package threshold

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/internal/keyset"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

const (
	// Max is how many thresholds a Set keeps exactly. Beyond it the oldest keys become unsure.
	Max        = 1 << 16
	maxPerKey  = 48
	filterSize = 2 << 20
)

// A Set is a node's thresholds. It is safe for concurrent use, and only Flush, Mend and Close wait for the disk.
type Set struct {
	log log

	mu     sync.Mutex
	of     map[uint64][]Threshold
	count  int
	serial uint64
	// reclaimed has the keys that have lost a threshold, and unsure those that have lost one before it was stable.
	reclaimed, unsure keyset.Set
	// overflows counts the times that keys have become unsure.
	overflows uint64
	traces    traceTable
	floors    [dsm.Shards]floor
	unsaved   []change
	// extra has the unknown fields of the log's first record, which are about the whole set.
	extra wire.Extra
}

// Len returns the number of thresholds.
func (s *Set) Len() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.count
}

// Of returns a key's thresholds, which the caller must not change, and whether it may have had others.
func (s *Set) Of(key uint64) (thresholds []Threshold, unsure bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.of[key], s.unsure.Has(key)
}

// Admits reports whether v passes all of a key's thresholds.
func (s *Set) Admits(key uint64, v Version) bool {
	thresholds, _ := s.Of(key)
	return !slices.ContainsFunc(thresholds, func(t Threshold) bool { return !t.Admits(v) })
}

// Reclaimed reports whether a key may have lost a threshold.
func (s *Set) Reclaimed(key uint64) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.reclaimed.Has(key)
}

// Raise adds a threshold. With newest set, the
// caller knows it to be no older than those of its slot, which it replaces.
func (s *Set) Raise(t Threshold, newest bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.leaveTrace(t, newest, false)
	var kept []Threshold
	t.Oldest = s.serial + 1
	for _, old := range s.of[t.Key] {
		sameSlot := old.Slot == t.Slot && old.Whole == t.Whole
		sameVersion := sameSlot && old.Digest == t.Digest
		noLater := t.Whole || t.Anchor.Tenure != 0 && !t.Anchor.After(old.Anchor)
		switch {
		case sameVersion && old.Kind >= t.Kind && noLater: // The old one says all that the new one does.
			if old.Extra == "" && t.Extra != "" {
				old.Extra = t.Extra
				s.replace(old)
			}
			return
		case sameVersion || sameSlot && newest:
			t.Oldest = min(t.Oldest, old.Oldest)
			t.Kind = max(t.Kind, old.Kind)
			t.MayBeRollback = t.MayBeRollback || old.MayBeRollback && !newest
			if sameVersion {
				t.Extra = cmp.Or(t.Extra, old.Extra)
			}
		default:
			kept = append(kept, old)
		}
	}
	if len(kept) >= maxPerKey { // One that admits only later claims stands for them all.
		kept = nil
		t = Threshold{Key: t.Key, Whole: true, Digest: rand.Uint64(), Kind: Write}
	}
	s.serial++
	t.Serial = s.serial
	s.change(change{key: t.Key, thresholds: append(kept, t)})
	if s.count > Max {
		s.overflow()
	}
}

func (s *Set) overflow() {
	s.overflows++
	for _, t := range s.sorted(func(*Threshold) bool { return true })[:Max/8] {
		s.unclear(t.Key)
		s.change(change{key: t.Key, unsure: true})
	}
}

// Amend takes in a new Anchor and Applied for a threshold, if it still stands.
func (s *Set) Amend(t Threshold) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if i := s.index(t); i >= 0 {
		amended := s.of[t.Key][i]
		amended.Anchor = t.Anchor
		amended.Applied = t.Applied
		s.replace(amended)
	}
}

// replace puts t in the place of the threshold with its serial, which must be there.
func (s *Set) replace(t Threshold) {
	thresholds := slices.Clone(s.of[t.Key])
	thresholds[s.index(t)] = t
	s.change(change{key: t.Key, thresholds: thresholds})
}

func (s *Set) index(t Threshold) int {
	return slices.IndexFunc(s.of[t.Key], func(other Threshold) bool { return other.Serial == t.Serial })
}

// Select returns the thresholds that match, oldest first, and the latest serial.
func (s *Set) Select(match func(*Threshold) bool) (found []Threshold, serial uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.sorted(match), s.serial
}

// Serial returns that of the latest threshold.
func (s *Set) Serial() uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.serial
}

// StableUpTo reports whether all thresholds up to a serial have been reclaimed, with those that replaced them.
func (s *Set) StableUpTo(serial uint64) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, thresholds := range s.of {
		if slices.ContainsFunc(thresholds, func(t Threshold) bool { return t.Oldest <= serial }) {
			return false
		}
	}
	return s.unsure.Empty()
}

func (s *Set) sorted(match func(*Threshold) bool) (found []Threshold) {
	for _, thresholds := range s.of {
		for i := range thresholds {
			if match(&thresholds[i]) {
				found = append(found, thresholds[i])
			}
		}
	}
	slices.SortFunc(found, func(a, b Threshold) int { return cmp.Compare(a.Serial, b.Serial) })
	return found
}

// Overflowed reports whether any key is unsure, with a ticket for Recover.
func (s *Set) Overflowed() (ticket uint64, overflowed bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.overflows, !s.unsure.Empty()
}

// Recover makes every key sure again, unless the set has overflowed since the ticket.
// The caller has raised a threshold for each unsure key of which a copy exists.
func (s *Set) Recover(ticket uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if ticket == s.overflows {
		s.change(change{recovered: true})
	}
}

// A change replaces the thresholds of one key, or ends an overflow. It is a record of the log.
type change struct {
	key                          uint64
	thresholds                   []Threshold
	reclaimed, unsure, recovered bool
	// traces are added to the bucket of the key.
	traces []trace
}

func (s *Set) change(c change) {
	s.apply(c)
	s.unsaved = append(s.unsaved, c)
}

func (s *Set) apply(c change) {
	if c.recovered {
		s.unsure.Clear()
		return
	}
	for _, tr := range c.traces {
		s.traces.put(c.key, tr)
	}
	s.count += len(c.thresholds) - len(s.of[c.key])
	if len(c.thresholds) > 0 {
		s.of[c.key] = c.thresholds
	} else {
		delete(s.of, c.key)
	}
	if c.reclaimed || c.unsure {
		s.reclaimed.Add(c.key)
	}
	if c.unsure {
		s.unsure.Add(c.key)
	}
}
