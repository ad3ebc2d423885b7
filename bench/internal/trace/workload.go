package trace

import (
	"container/list"
	"fmt"
	"math"
	"math/rand/v2"
)

// Generate makes up a workload: popularity by Zipf's law, and log-normal sizes with a median of 2 KiB.
func Generate(clients, requests int) *Trace {
	random := rand.New(rand.NewPCG(1, 1))
	popularity := rand.NewZipf(random, 1.05, 4, uint64(10*requests))
	t := &Trace{Source: "a generated workload, since no --trace was given"}
	for range requests {
		t.Requests = append(t.Requests, Request{
			Client: fmt.Sprint(random.IntN(clients)), URL: fmt.Sprint("/", popularity.Uint64()), Size: LogNormal(random, 2<<10),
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
		step.Client = clientOf[r.Client]
		steps = append(steps, step)
	}
	return steps, len(clientOf)
}

// LRU returns the hit ratio of one central cache that evicts the least recently used, and counts only bodies.
func LRU(steps []Step, capacity int64) float64 {
	var order list.List
	held, hits, used := map[int]*list.Element{}, 0, int64(0)
	for _, step := range steps {
		if e := held[step.Document]; e != nil {
			order.MoveToFront(e)
			hits++
		} else if step.Size <= capacity {
			held[step.Document] = order.PushFront(step)
			for used += step.Size; used > capacity; {
				oldest, _ := order.Remove(order.Back()).(Step)
				delete(held, oldest.Document)
				used -= oldest.Size
			}
		}
	}
	return float64(hits) / float64(len(steps))
}
