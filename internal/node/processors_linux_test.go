package node

import (
	"testing"
	"time"
)

func TestProcessorsComeAtOnceAndGoSlowly(t *testing.T) {
	var g governor
	for i, step := range []struct {
		load  float64
		beats int
		wide  bool
	}{
		{0, 1, false}, {0.6, 20, false}, {0.95, 1, true}, {0.6, 20, true},
		{0.1, calmBeats - 1, true}, {1.8, 1, true}, {0.1, calmBeats - 1, true}, {0.1, 1, false}, {0, 20, false}, {1, 1, true},
	} {
		for range step.beats {
			g.observe(step.load, time.Millisecond)
		}
		if g.isWide() != step.wide {
			t.Errorf("step %d: after %d beats at %v of a core, wide is %v", i, step.beats, step.load, g.isWide())
		}
	}
}

func TestStarvedProcessGetsAllProcessors(t *testing.T) {
	var g governor
	g.observe(0.3, 100*time.Millisecond)
	if !g.isWide() {
		t.Error("a late beat was taken for a calm one")
	}
}
