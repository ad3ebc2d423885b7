package threshold

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/dcc-cache/dcc/internal/net/wire"
	"github.com/dcc-cache/dcc/internal/net/wire/wiretest"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

// later is a field from a later release.
var later = wire.Extra("").With(99, []byte("later"))

func TestEncodingsAreAsReleased(t *testing.T) {
	sample := Threshold{Key: 5, Slot: Slot{3, 300}, Whole: true, MayBeRollback: true, Digest: 11, Before: 10, Anchor: Moment{5, 7}, Kind: Write}
	wiretest.Golden(t, "threshold", sample, (*Threshold).Visit)

	path := filepath.Join(t.TempDir(), "thresholds")
	s := Must(Open(path))
	s.Raise(sample, true)
	s.Flush()
	s.Raise(Threshold{Key: 6, Digest: 12}, true)
	Check(s.Close())
	log := wiretest.GoldenBytes(t, "log-with-traces", Must(os.ReadFile(path)))
	again := Must(Open(""))
	whole := again.replay(log)
	if !whole || again.Len() != 2 || !again.HasTrace(6) {
		t.Errorf("the log brings back %d thresholds", again.Len())
	}
}

func TestLogWithoutTracesIsReadAndGainsThem(t *testing.T) {
	sample := Threshold{Key: 5, Slot: Slot{3, 300}, Whole: true, MayBeRollback: true, Digest: 11, Before: 10, Anchor: Moment{5, 7}, Kind: Write}
	log := Must(Open("")).snapshot()
	for _, t := range []Threshold{sample, {Key: 6, Digest: 12}} {
		log = appendRecord(log, (&change{key: t.Key, thresholds: []Threshold{t}}).visit)
	}
	s := Must(Open(""))
	whole := s.replay(wiretest.GoldenBytes(t, "log", log))
	if !whole || s.Len() != 2 {
		t.Fatalf("the log brings back %d thresholds", s.Len())
	}
	standing, _ := s.Of(6)
	s.ReclaimEarly(standing[0])
	if !s.AdmitsReclaimed(6, Version{Digest: 12}, Sighting{}) || s.AdmitsReclaimed(6, Version{Digest: 11}, Sighting{}) {
		t.Error("the threshold has left no trace")
	}
}

func TestUnknownFieldsOutliveChangesAndRewrites(t *testing.T) {
	laterChange := func(c *wire.Codec) {
		(&change{key: 1, thresholds: []Threshold{{Key: 1, Digest: 5, Extra: later}}}).visit(c)
		c.Tail(&later)
	}
	written := appendRecord((&Set{extra: later}).snapshot(), laterChange)
	s := Must(Open(""))
	if whole := s.replay(written); !whole {
		t.Fatal("the log is taken for damaged")
	}
	s.Raise(Threshold{Key: 1, Digest: 5, Anchor: Moment{1, 2}, Kind: Write}, false)
	s.Raise(Threshold{Key: 2, Whole: true, Digest: 6}, false)
	s.Raise(Threshold{Key: 2, Whole: true, Digest: 6, Extra: later}, false)

	rewritten := Must(Open(""))
	rewritten.replay(s.snapshot())
	for _, key := range []uint64{1, 2} {
		if got, _ := rewritten.Of(key); len(got) != 1 || got[0].Extra != later {
			t.Errorf("key %d has %+v", key, got)
		}
	}
	if rewritten.extra != later {
		t.Error("the log has lost its own field")
	}
}
