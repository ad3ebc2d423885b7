package bench

import (
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"github.com/dcc-cache/dcc/internal/accuracy"
	"github.com/dcc-cache/dcc/internal/httpcache"
)

// A habit draws the time from one change of a document to the next.
type habit func(*rand.Rand) float64

const hour = float64(time.Hour / time.Second)

func atRandom(mean float64) habit {
	return func(r *rand.Rand) float64 { return mean * r.ExpFloat64() }
}

func regularly(period float64) habit {
	return func(r *rand.Rand) float64 { return period * max(1+r.NormFloat64()/10, 0.1) }
}

func uniformly(mean float64) habit {
	return func(r *rand.Rand) float64 { return 2 * mean * r.Float64() }
}

// inBursts is a power law. Well above its scale, a fixed share of the age is the right lifetime.
func inBursts(scale, power float64) habit {
	return func(r *rand.Rand) float64 { return scale * (math.Pow(1-r.Float64(), -1/power) - 1) }
}

// A freshnessRun is requests for changing documents through one cache, in simulated time.
type freshnessRun struct {
	habits []habit
	// The first half of the run is for learning, and is not counted.
	length float64
}

type freshnessResult struct{ requests, fetches, stale float64 }

func (f freshnessResult) delivered() float64 { return 1 - f.stale/(f.requests-f.fetches) }

// A lifetimes gives a copy its lifetime, and hears what its validation finds.
type lifetimes struct {
	of      func(class int, unchanged time.Duration) time.Duration
	observe func(class int, v accuracy.Validation)
}

func byFactor(factor float64) lifetimes {
	return lifetimes{
		func(_ int, unchanged time.Duration) time.Duration {
			return min(time.Duration(factor*float64(unchanged)), httpcache.MaxHeuristic)
		},
		func(int, accuracy.Validation) {},
	}
}

func byLearning(wanted float64) lifetimes {
	model := &accuracy.Model{}
	return lifetimes{
		func(class int, unchanged time.Duration) time.Duration {
			return model.Curve(accuracy.Class{ID: uint64(class)}).Lifetime(unchanged, wanted, httpcache.MaxHeuristic)
		},
		func(class int, v accuracy.Validation) {
			model.Observe(accuracy.Class{ID: uint64(class)}, v)
		},
	}
}

const (
	documentsInClass = 25
	requestGap       = 60.0 // seconds between requests for one document, on average
)

// run gives every policy the same changes and the same requests.
func (f freshnessRun) run(policy lifetimes) (result freshnessResult) {
	type document struct {
		modified, next         float64 // at the origin
		held, fetched, expires float64 // the copy's modification, its validation and its end
		changes                *rand.Rand
	}
	seconds := func(s float64) time.Duration { return time.Duration(s) * time.Second }
	documents, requests := make([]document, documentsInClass*len(f.habits)), rand.New(rand.NewPCG(1, 0))
	for i := range documents {
		start := -f.length * (1 + requests.Float64())
		documents[i] = document{next: start, fetched: -1, changes: rand.New(rand.NewPCG(2, uint64(i)))}
	}
	for now := 0.0; now < f.length; now += requests.ExpFloat64() * requestGap / float64(len(documents)) {
		i := requests.IntN(len(documents))
		d, class := &documents[i], i%len(f.habits)
		for d.next <= now {
			d.modified, d.next = d.next, d.next+f.habits[class](d.changes)
		}
		if now < f.length/2 {
			result = freshnessResult{}
		}
		result.requests++
		if now < d.expires {
			if d.held != d.modified {
				result.stale++
			}
			continue
		}
		if d.fetched >= 0 {
			policy.observe(class, accuracy.Validation{
				Unchanged: seconds(d.fetched - d.held), Elapsed: seconds(now - d.fetched), Changed: d.held != d.modified, Latest: seconds(now - d.modified), Dated: true,
			})
		}
		result.fetches++
		d.held, d.fetched, d.expires = d.modified, now, now+policy.of(class, seconds(now-d.modified)).Truncate(time.Second).Seconds()
	}
	return result
}

// bestFactor returns the largest factor, and so the fewest fetches, that serves no more stale replies than given.
func (f freshnessRun) bestFactor(stale float64) (factor float64, result freshnessResult) {
	low, high := 1e-4, 100.0
	for range 12 {
		if middle := math.Sqrt(low * high); f.run(byFactor(middle)).stale <= stale {
			low = middle
		} else {
			high = middle
		}
	}
	return low, f.run(byFactor(low))
}

func (r *run) accuracy() error {
	days := r.size(20, 1)
	r.Title = "Learned lifetimes"
	r.Method = fmt.Sprintf("The nodes' own estimator, in simulated time: %d days, of which the second half counts. Each class has %d documents, each asked for every %g s on average. "+
		"Delivered accuracy is the share of hits that were current. The rival is the fixed share of the time since Last-Modified that makes fewest requests with no more stale replies.",
		days, documentsInClass, requestGap)
	workloads := []struct {
		name   string
		habits []habit
	}{
		{"mixed", []habit{atRandom(hour), atRandom(8 * hour), regularly(2 * hour), regularly(6 * hour), uniformly(4 * hour), inBursts(hour, 3)}},
		{"one power law", []habit{inBursts(30, 1.1)}},
	}
	wanted := []float64{0.8, 0.9, 0.99}
	r.expect(len(workloads) * len(wanted))
	for _, w := range workloads {
		f := freshnessRun{w.habits, float64(days) * 24 * hour}
		for _, want := range wanted {
			learned := f.run(byLearning(want))
			factor, fixed := f.bestFactor(learned.stale)
			prefix := fmt.Sprintf("%s, %g wanted: ", w.name, want)
			r.Add(prefix+"delivered accuracy", "%", 100*learned.delivered())
			r.Add(prefix+"requests that reached the origin", "%", 100*learned.fetches/learned.requests)
			r.Add(prefix+"the best fixed factor", "ratio", factor)
			r.AddHeadline(prefix+"origin requests saved beside it", "%", 100*(1-learned.fetches/fixed.fetches))
			r.step()
			if r.ctx.Err() != nil {
				return r.ctx.Err()
			}
		}
	}
	return nil
}
