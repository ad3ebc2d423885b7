package bench

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/dcc-cache/dcc/bench/internal/rig"
	"github.com/dcc-cache/dcc/bench/internal/trace"
)

// A contender is a cluster with an origin of its own, so that its traffic can be told apart.
type contender struct {
	name    string
	origin  *rig.Origin
	nodes   []*rig.Process
	samples []float64
}

// prefetch runs the same visits through a cluster that prefetches and one that does not.
func (r *run) prefetch() error {
	pages, seconds := r.size(70, 4), r.size(40, 1)
	r.Title = "Prefetching"
	r.Method = fmt.Sprintf("Two clusters of three nodes take turns. Resources: %d new pages with up to 12 images, by a client with six connections that takes 20 ms to read the page; "+
		"one visit in four wants the page alone. Refresh: %d s of requests, by Zipf's law, for 200 documents that live 10 s and do not change. "+
		"Waste is what the origin sent beyond what it sent the other cluster. %s", pages, seconds, r.describeOrigin())
	var both [2]*contender
	for i, flags := range [][]string{nil, {"--prefetch", "refresh,resources"}} {
		c := &contender{name: []string{"without", "with"}[i]}
		var err error
		c.origin, err = r.rig.Origin(r.Delay, r.Bandwidth)
		if err != nil {
			return err
		}
		c.nodes, err = r.rig.Cluster(r.ctx, 3, flags...)
		if err != nil {
			return err
		}
		both[i] = c
	}
	r.expect(pages + seconds)
	if err := r.prefetchResources(both, pages); err != nil {
		return err
	}
	return r.prefetchRefresh(both, seconds)
}

func (r *run) prefetchResources(both [2]*contender, pages int) error {
	random := rand.New(rand.NewPCG(1, 3))
	for page := range pages {
		size, images := trace.LogNormal(random, 6<<10), make([]int64, 1+random.IntN(12))
		for i := range images {
			images[i] = trace.LogNormal(random, 3<<10)
		}
		for _, c := range both {
			node, target := c.nodes[page%3], c.origin.URL(fmt.Sprint("page", page), size, images...)
			if page%4 == 3 {
				if _, err := node.Get(r.ctx, target); err != nil {
					return err
				}
				continue
			}
			f, err := node.LoadAfter(r.ctx, target, 20*time.Millisecond)
			if err != nil {
				return err
			}
			c.samples = append(c.samples, milliseconds(f.Took))
		}
		r.step()
	}
	return r.contrast(both, "resources", "page")
}

func (r *run) prefetchRefresh(both [2]*contender, seconds int) error {
	popularity := rand.NewZipf(rand.New(rand.NewPCG(1, 4)), 1.3, 1, 199)
	for _, c := range both {
		c.origin.Lifetime.Store(10)
	}
	for turn := range seconds {
		for end := time.Now().Add(time.Second); time.Now().Before(end); time.Sleep(5 * time.Millisecond) {
			document := popularity.Uint64()
			for _, c := range both {
				f, err := c.nodes[turn%3].Get(r.ctx, c.origin.URL(fmt.Sprint("hot", document), 8<<10))
				if err != nil {
					return err
				}
				c.samples = append(c.samples, milliseconds(f.Took))
			}
		}
		r.step()
	}
	return r.contrast(both, "refresh", "request")
}

// contrast adds the latencies and the origins' traffic so far, and starts them again.
func (r *run) contrast(both [2]*contender, kind, unit string) error {
	if err := r.pause(time.Second / 2); err != nil {
		return err
	}
	var means, bytes, requests [2]float64
	for i, c := range both {
		means[i] = r.Add(fmt.Sprintf("%s: %s, %s prefetching", kind, unit, c.name), "ms", c.samples...).Mean
		c.samples, bytes[i], requests[i] = nil, float64(c.origin.Bytes.Swap(0)), float64(c.origin.Requests.Swap(0))
	}
	r.AddHeadline(kind+": mean latency saved", "%", 100*(1-means[1]/means[0]))
	r.Add(kind+": wasted bytes", "KiB", (bytes[1]-bytes[0])/1024)
	r.AddHeadline(kind+": wasted bytes, of those needed", "%", 100*(bytes[1]/bytes[0]-1))
	r.Add(kind+": further origin requests", "%", 100*(requests[1]/requests[0]-1))
	return nil
}
