package bench

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"sync"

	"github.com/dustin/go-humanize"
	"golang.org/x/sync/errgroup"

	"github.com/dcc-cache/dcc/bench/internal/report"
	"github.com/dcc-cache/dcc/bench/internal/rig"
	"github.com/dcc-cache/dcc/bench/internal/trace"
)

const maxNodes = 32

// outcomes sorts latencies by where the replies came from.
type outcomes struct {
	mu      sync.Mutex
	samples [3][]float64
}

var outcomeNames = [3]string{"miss", "peer hit", "local hit"}

func (o *outcomes) add(f rig.Fetch) {
	kind := 0
	if strings.Contains(f.CacheStatus, "hit; detail=peer") {
		kind = 1
	} else if strings.Contains(f.CacheStatus, "hit; detail=local") {
		kind = 2
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	o.samples[kind] = append(o.samples[kind], milliseconds(f.Took))
}

func urlOf(origin *rig.Origin, step trace.Step) string {
	return origin.URL(fmt.Sprint(step.Document), step.Size)
}

// hitRatio is the share of requests that the origin was spared.
func hitRatio(origin *rig.Origin, requests int) float64 {
	return 100 * (1 - float64(origin.Requests.Load())/float64(requests))
}

// replay measures the hit ratio of a whole trace.
func (r *run) replay() error {
	steps, clients := r.trace.Steps()
	steps = steps[:min(len(steps), r.size(len(steps), 600))]
	size := min(clients, r.size(maxNodes, 3))
	r.Title = "Hit ratio over a whole trace"
	r.Method = fmt.Sprintf("%d requests of %s%s. They go in order, without pauses, to %d nodes of %s and an instant origin. A document keeps its first size, and never expires.",
		len(steps), r.trace.Source, r.trace.Skips(), size, humanize.IBytes(uint64(r.CacheSize)))
	origin, err := r.rig.Origin(0, 0)
	if err != nil {
		return err
	}
	nodes, err := r.rig.Cluster(r.ctx, size, "--cache-size", fmt.Sprint(r.CacheSize))
	if err != nil {
		return err
	}
	r.expect(len(steps))
	var seen outcomes
	for _, step := range steps {
		f, err := nodes[step.Client%size].Get(r.ctx, urlOf(origin, step))
		if err != nil {
			return err
		}
		seen.add(f)
		r.step()
	}
	r.AddHeadline("dcc hit ratio", "%", hitRatio(origin, len(steps)))
	r.AddHeadline("one central LRU of the total size, counting only bodies", "%", 100*trace.LRU(steps, int64(size)*r.CacheSize))
	r.Add("ceiling, with unlimited space", "%", 100*trace.LRU(steps, math.MaxInt64))
	for kind, name := range outcomeNames {
		r.Add(name, "ms", seen.samples[kind]...)
	}
	return nil
}

// scale is the thesis's experiment 3, carried on to more machines.
func (r *run) scale() error {
	each, sizes := r.size(150, 8), []int{1, 3, 8, maxNodes}[:r.size(4, 2)]
	r.Title = "A growing cluster (experiment 3)"
	r.Thesis = "The thesis went up to three machines. Each added a little to every latency, and least to that of hits."
	r.Method = fmt.Sprintf("Each node has a client that makes %d requests of %s, all at the same time and on this one machine. %s", each, r.trace.Source, r.describeOrigin())
	// A trace with few clients gives each node another stretch of one.
	steps, _ := r.trace.Steps()
	slices.SortStableFunc(steps, func(a, b trace.Step) int { return a.Client - b.Client })
	figure := report.Figure{Title: "Figure 5.5: latency and the number of nodes", Axis: "nodes", Series: []report.Series{{Name: "direct"}}}
	for _, name := range outcomeNames {
		figure.Series = append(figure.Series, report.Series{Name: name})
	}
	r.expect(2 * len(sizes))
	for _, size := range sizes {
		stretches := make([][]trace.Step, size)
		for i := range stretches {
			stretch := steps[i*len(steps)/maxNodes:]
			stretches[i] = stretch[:min(each, len(stretch))]
		}
		means, err := r.scaleTo(stretches)
		if err != nil {
			return err
		}
		figure.Groups = append(figure.Groups, fmt.Sprint(size))
		for i, mean := range means {
			figure.Series[i].Values = append(figure.Series[i].Values, mean)
		}
	}
	r.Figures = append(r.Figures, figure)
	return nil
}

// scaleTo runs one cluster, and returns its mean latencies: direct, and then by outcome.
func (r *run) scaleTo(stretches [][]trace.Step) (means []float64, err error) {
	own, err := rig.New(r.Program)
	if err != nil {
		return nil, err
	}
	defer own.Close()
	origin, err := own.Origin(r.Delay, r.Bandwidth)
	if err != nil {
		return nil, err
	}
	nodes, err := own.Cluster(r.ctx, len(stretches))
	if err != nil {
		return nil, err
	}
	together := func(seen *outcomes, clientOf func(int) rig.Client) error {
		defer r.step()
		var clients errgroup.Group
		for i, stretch := range stretches {
			clients.Go(func() error {
				for _, step := range stretch {
					f, err := clientOf(i).Get(r.ctx, urlOf(origin, step))
					if err != nil {
						return err
					}
					seen.add(f)
				}
				return nil
			})
		}
		return clients.Wait()
	}
	var directly, cached outcomes
	plain := rig.NewClient("")
	defer plain.Close()
	if err := together(&directly, func(int) rig.Client { return plain }); err != nil {
		return nil, err
	}
	requests := int(origin.Requests.Swap(0))
	if err := together(&cached, func(i int) rig.Client { return nodes[i].Client }); err != nil {
		return nil, err
	}
	prefix := fmt.Sprintf("cluster of %d: ", len(nodes))
	means = append(means, r.Add(prefix+"direct", "ms", directly.samples[0]...).Mean)
	for kind, name := range outcomeNames {
		means = append(means, r.Add(prefix+name, "ms", cached.samples[kind]...).Mean)
	}
	r.AddHeadline(prefix+"hit ratio", "%", hitRatio(origin, requests))
	return means, nil
}
