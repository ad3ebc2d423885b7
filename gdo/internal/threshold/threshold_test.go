package threshold

import (
	"os"
	"path/filepath"
	"testing"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

func TestOnlyProofAdmits(t *testing.T) {
	slot := Slot{1, 1}
	threshold := Threshold{Slot: slot, Digest: 2, Before: 1, Anchor: Moment{7, 10}}
	for name, c := range map[string]struct {
		Version
		want bool
	}{
		"the same version":            {Version{Slot: slot, Digest: 2}, true},
		"a descendant":                {Version{Slot: slot, Digest: 3, Past: []uint64{1, 2}}, true},
		"a later claim":               {Version{Slot: slot, Digest: 3, Claimed: Moment{7, 11}}, true},
		"another variant":             {Version{Slot: Slot{1, 2}, Digest: 3}, true},
		"an overlapping claim":        {Version{Slot: slot, Digest: 3, Claimed: Moment{7, 10}}, false},
		"a claim in another tenure":   {Version{Slot: slot, Digest: 3, Claimed: Moment{8, 99}}, false},
		"what a rollback replaced":    {Version{Slot: slot, Digest: 1, Past: []uint64{2}}, false},
		"a variant under another key": {Version{Slot: Slot{2, 2}, Digest: 3}, false},
	} {
		if threshold.Admits(c.Version) != c.want {
			t.Errorf("%s: want %v", name, c.want)
		}
	}
}

func TestSetIsBoundedAndOutlivesACrash(t *testing.T) {
	path := filepath.Join(t.TempDir(), "thresholds")
	s := Must(Open(path))
	for key := range uint64(Max + 1) {
		s.Raise(Threshold{Key: key, Digest: 5}, true)
	}
	s.Flush()
	last, _ := s.Of(Max)
	s.Reclaim(last[0])
	s.Flush()
	Must(s.log.file.WriteString("torn"))

	again := Must(Open(path))
	_, oldestUnsure := again.Of(0)
	if again.Len() != Max-Max/8 || !oldestUnsure || !again.Reclaimed(Max) || again.Admits(Max-1, Version{Digest: 4}) {
		t.Errorf("%d thresholds came back", again.Len())
	}
	ticket, _ := again.Overflowed()
	again.Recover(ticket)
	Check(s.Close())
	Check(again.Close())
	third := Must(Open(path))
	if _, overflowed := third.Overflowed(); overflowed || third.Len() != again.Len() {
		t.Error("what was written after the damage is lost")
	}
	Check(third.Close())
	Check(os.WriteFile(path, []byte(magic+"2\n"), 0o600))
	if _, err := Open(path); err == nil {
		t.Error("a later format was opened")
	}
}

func FuzzLog(f *testing.F) {
	s := Must(Open(""))
	s.Raise(Threshold{Key: 1, Anchor: Moment{1, 2}, Extra: later}, true)
	f.Add(s.snapshot())
	f.Fuzz(func(t *testing.T, data []byte) {
		s, again := Must(Open("")), Must(Open(""))
		if versionOf(data) > version && s.replay(data) {
			t.Error("a later format was read")
		}
		s.replay(data)
		if !again.replay(s.snapshot()) || again.Len() != s.Len() {
			t.Error("a snapshot does not bring the set back")
		}
	})
}
