package threshold

import (
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"github.com/dcc-cache/dcc/internal/keyset"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

// reclaimAllEarly drops the thresholds of a key as if a member were away.
func reclaimAllEarly(s *Set, key uint64) {
	standing, _ := s.Of(key)
	for _, t := range standing {
		s.ReclaimEarly(t)
	}
}

// Versions are numbered in their true order, and the naive twin is the newest that was raised in each variant.
func TestTraceNeverAdmitsAnOlderVersion(t *testing.T) {
	const key, versions = 7, 6
	slots := []Slot{{1, 1}, {1, 2}}
	admitted := 0
	for seed := range uint64(2000) {
		random := rand.New(rand.NewPCG(seed, 0))
		s := Must(Open(""))
		s.reclaimed, s.unsure = keyset.New(8), keyset.New(8)
		served := map[Slot]uint64{}
		for range 5 {
			slot := slots[random.IntN(1+int(seed%2))]
			number := 1 + random.Uint64N(versions)
			isNewest := number >= served[slot] && random.IntN(4) > 0
			s.Raise(Threshold{Key: key, Slot: slot, Digest: number, Before: number - 1}, isNewest)
			served[slot] = max(served[slot], number)
			reclaimAllEarly(s, key)
			for _, slot := range slots {
				number := 1 + random.Uint64N(versions)
				isAdmitted := s.AdmitsReclaimed(key, Version{Slot: slot, Digest: number, Past: []uint64{number - 1}}, Sighting{})
				if isAdmitted && number < served[slot] {
					t.Fatalf("seed %d: version %d is admitted after %d", seed, number, served[slot])
				}
				if isAdmitted {
					admitted++
				}
			}
		}
	}
	if admitted < 1000 {
		t.Errorf("only %d copies were admitted", admitted)
	}
}

func TestTableVouchesOnlyForClaimsSinceItWasCleared(t *testing.T) {
	s := Must(Open(""))
	s.Raise(Threshold{Key: 1, Digest: 5}, true)
	s.Cleared(0, s.BeginClearing(0), Moment{7, 10})
	reclaimAllEarly(s, 1)
	admits := func(claimed Moment) bool { return s.AdmitsReclaimed(1, Version{Digest: 9}, Sighting{Claimed: claimed}) }
	s.Cleared(0, s.BeginClearing(0), Moment{7, 20})
	if !admits(Moment{7, 11}) || admits(Moment{7, 9}) || admits(Moment{8, 11}) || admits(Moment{}) {
		t.Error("just a later claim in the same tenure must be admitted")
	}
	ticket := s.BeginClearing(0)
	s.Skip(Threshold{Key: 1, Digest: 6}, true)
	s.Cleared(0, ticket, Moment{7, 30})
	if admits(Moment{7, 31}) {
		t.Error("the table vouches against a threshold that it was never cleared for")
	}
}

func TestTracesAndTheirFileAreBounded(t *testing.T) {
	path := filepath.Join(t.TempDir(), "thresholds")
	s := Must(Open(path))
	const keys = 100 * tracesPerBucket // They all fall into one bucket.
	for key := range uint64(keys) {
		s.Raise(Threshold{Key: key, Digest: 5}, true)
		reclaimAllEarly(s, key)
		if key%100 == 0 {
			s.Flush()
		}
	}
	Check(s.Close())
	again := Must(Open(path))
	defer func() { Check(again.Close()) }()
	size := Must(os.Stat(path)).Size()
	if again.traces.count != tracesPerBucket || size > 2*filterSize+64*slack {
		t.Errorf("there are %d traces, in %d bytes", again.traces.count, size)
	}
	same := Version{Digest: 5}
	if !again.AdmitsReclaimed(keys-1, same, Sighting{}) || again.AdmitsReclaimed(0, same, Sighting{}) {
		t.Error("the last key must have its trace, and the first must need other proof")
	}
}
