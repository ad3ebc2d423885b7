package trace

import (
	"fmt"
	"math"
	"math/rand/v2"
	"time"
)

// Generate makes up a workload: popularity by Zipf's law, log-normal sizes with a median of 2 KiB, and a request every 10 s.
func Generate(clients, requests int) *Trace {
	random := rand.New(rand.NewPCG(1, 1))
	popularity := rand.NewZipf(random, 1.05, 4, uint64(10*requests))
	t := &Trace{Source: "a generated workload, since no --trace was given"}
	for i := range requests {
		t.Requests = append(t.Requests, Request{
			Client: fmt.Sprint(random.IntN(clients)), URL: fmt.Sprint("/", popularity.Uint64()), Size: LogNormal(random, 2<<10),
			At: time.Unix(1e9+10*int64(i), 0),
		})
	}
	return t
}

// LogNormal draws a document's size.
func LogNormal(random *rand.Rand, median float64) int64 {
	return int64(min(median*math.Exp(1.5*random.NormFloat64()), 2<<20)) + 1
}

// A Step is a request with its names numbered from zero, and the size that its document had when first seen.
type Step struct {
	Client, Document int
	Size             int64
	At               time.Time
}

// Steps numbers a trace, and returns how many clients it has.
func (t *Trace) Steps() (steps []Step, clients int) {
	clientOf, first := map[string]int{}, map[string]Step{}
	for _, r := range t.Requests {
		if _, known := clientOf[r.Client]; !known {
			clientOf[r.Client] = len(clientOf)
		}
		step, known := first[r.URL]
		if !known {
			step = Step{Document: len(first), Size: r.Size}
			first[r.URL] = step
		}
		step.Client, step.At = clientOf[r.Client], r.At
		steps = append(steps, step)
	}
	return steps, len(clientOf)
}
