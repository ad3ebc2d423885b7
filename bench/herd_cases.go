package bench

import (
	"context"
	"slices"
	"time"

	"github.com/dcc-cache/dcc/bench/internal/report"
	"github.com/dcc-cache/dcc/internal/herd"
)

// A herdTrial is one case in one room. Its methods run the cases, and name their measures.
type herdTrial struct {
	ctx     context.Context
	setup   herd.Setup
	alone   time.Duration
	results *report.Experiment
	label   string
	// slowest is set by the cases that time a herd.
	slowest time.Duration
}

func (t *herdTrial) add(name, unit string, samples ...float64) {
	t.results.Add(t.label+": "+name, unit, samples...)
}

// addHerd adds what every herd measures, unless it failed.
func (t *herdTrial) addHerd(result herd.Result, err error) error {
	if err != nil {
		return err
	}
	t.slowest = result.Slowest()
	t.add("slowest", "s", t.slowest.Seconds())
	t.add("slowest to alone", "ratio", t.slowest.Seconds()/t.alone.Seconds())
	t.add("processors busy", "%", 100*result.Load)
	return t.addCopies(result.Copies, nil)
}

func (t *herdTrial) addCopies(copies float64, err error) error {
	if err == nil {
		t.add("from the origin", "copies", copies)
	}
	return err
}

func (t *herdTrial) cold() error       { return t.addHerd(t.setup.Cold(t.ctx)) }
func (t *herdTrial) warm() error       { return t.addHerd(t.setup.Warm(t.ctx)) }
func (t *herdTrial) bitTorrent() error { return t.addHerd(t.setup.BitTorrent(t.ctx)) }
func (t *herdTrial) stalled() error    { return t.addHerd(t.setup.Stalled(t.ctx)) }

func (t *herdTrial) killed() error  { return t.addSurvivors(t.setup.Killed(t.ctx)) }
func (t *herdTrial) stopped() error { return t.addSurvivors(t.setup.Stopped(t.ctx)) }

func (t *herdTrial) slowMiddle() error { return t.oneSlow(t.setup.Machines / 2) }
func (t *herdTrial) slowFirst() error  { return t.oneSlow(0) }

func (t *herdTrial) ranges() error          { return t.addCopies(t.setup.Ranges(t.ctx)) }
func (t *herdTrial) abandoned() error       { return t.addCopies(t.setup.Abandoned(t.ctx)) }
func (t *herdTrial) twoRepositories() error { return t.addCopies(t.setup.TwoRepositories(t.ctx)) }

func (t *herdTrial) addSurvivors(result herd.Result, err error) error {
	if err := t.addHerd(result, err); err != nil {
		return err
	}
	t.add("survivors with right bytes", "machines", float64(len(result.Times)))
	return nil
}

func (t *herdTrial) fastOrigin() error {
	t.setup.OriginRate = fastOrigin * t.setup.Rate
	uncached, err := t.setup.Uncached(t.ctx)
	if err != nil {
		return err
	}
	cached, err := t.setup.Cold(t.ctx)
	if err != nil {
		return err
	}
	t.slowest = cached.Slowest()
	t.add("slowest", "s", t.slowest.Seconds())
	t.add("slowest with no cache", "s", uncached.Slowest().Seconds())
	t.add("slowest to no cache", "ratio", t.slowest.Seconds()/uncached.Slowest().Seconds())
	t.add("processors busy", "%", 100*cached.Load)
	return t.addCopies(cached.Copies, nil)
}

func (t *herdTrial) oneSlow(place int) error {
	result, err := t.setup.OneSlow(t.ctx, place)
	if err := t.addHerd(result.Result, err); err != nil {
		return err
	}
	t.add("the slow one", "s", result.Own.Seconds())
	return nil
}

func (t *herdTrial) busy() error {
	result, err := t.setup.Busy(t.ctx)
	if err := t.addHerd(result.Result, err); err != nil {
		return err
	}
	t.addLatencies("small peer hit", result.PeerHits)
	t.add("small peer hits refetched", "requests", float64(result.Refetched))
	t.addLatencies("small miss", result.Misses)
	t.addLatencies("small direct", result.Direct)
	t.add("shown as down", "members", float64(result.Down))
	return nil
}

func (t *herdTrial) addLatencies(name string, times []time.Duration) {
	if len(times) == 0 {
		return
	}
	var samples []float64
	for _, took := range times {
		samples = append(samples, milliseconds(took))
	}
	t.add(name, "ms", samples...)
	t.add(name+", worst", "ms", slices.Max(samples))
}

func (t *herdTrial) slowHolder() error {
	result, err := t.setup.SlowHolder(t.ctx)
	if err != nil {
		return err
	}
	origin := result.Origin.Seconds()
	var later []float64
	for _, took := range result.Later {
		later = append(later, took.Seconds()/origin)
	}
	t.add("the origin's time", "s", origin)
	t.add("first file to origin", "ratio", result.First.Seconds()/origin)
	t.add("later files to origin", "ratio", later...)
	return nil
}
