package bench

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/dcc-cache/dcc/bench/internal/rig"
)

// A volley is one run of wrk against one cache.
type volley struct {
	requests, bytes, seconds float64
	p99                      float64 // milliseconds
	cpu                      float64 // seconds
}

// wrkScript sends proxy requests, and prints the totals without rounding.
const wrkScript = `wrk.path = %q
wrk.headers["Host"] = %q
done = function(s, latency)
  io.write(string.format("totals %%d %%d %%d %%d %%d\n", s.requests, s.bytes, s.duration, latency:percentile(99), s.errors.status + s.errors.read + s.errors.connect))
end
`

// hammer has wrk, on the second core, ask each cache in turn for one document, on the first core.
func (r *run) hammer(size int64, connections int) (caches []*rig.Process, volleys [][]volley, err error) {
	_, noWrk := exec.LookPath("wrk")
	if _, noTaskset := exec.LookPath("taskset"); noWrk != nil || noTaskset != nil || runtime.NumCPU() < 2 {
		return nil, nil, errors.New("it needs wrk, Linux's taskset and two cores: install them, or choose other experiments with --only")
	}
	origin, err := r.rig.Origin(0, 0)
	if err != nil {
		return nil, nil, err
	}
	r.rig.Pin = true
	caches, err = r.rig.Cluster(r.ctx, 1)
	for _, name := range r.Against {
		var rival []*rig.Process
		if err == nil {
			rival, err = r.rig.Rival(r.ctx, name, origin, 1)
		}
		caches = append(caches, rival...)
	}
	if err != nil {
		return nil, nil, err
	}
	target, script := origin.URL("hot", size), filepath.Join(caches[0].Dir, "wrk.lua")
	if err := os.WriteFile(script, fmt.Appendf(nil, wrkScript, target, origin.Addr), 0o600); err != nil {
		return nil, nil, err
	}
	for _, cache := range append(caches, caches...) {
		if _, err := cache.Get(r.ctx, target); err != nil {
			return nil, nil, err
		}
	}
	rounds, seconds, warm := r.size(7, 1), r.size(2, 1), origin.Requests.Load()
	r.Method = fmt.Sprintf("Each cache is on one core, and wrk with %d connections on another. %d interleaved rounds of %d s.", connections, rounds, seconds)
	r.expect(rounds * len(caches))
	volleys = make([][]volley, len(caches))
	for turn := range rounds * len(caches) {
		i := (turn + turn/len(caches)) % len(caches)
		v, err := r.fire(caches[i], script, connections, seconds)
		if err != nil || origin.Requests.Load() != warm {
			return nil, nil, errors.Join(fmt.Errorf("%s did not serve only hits", caches[i].Name), err)
		}
		volleys[i] = append(volleys[i], v)
		r.step()
	}
	return caches, volleys, nil
}

func (r *run) fire(cache *rig.Process, script string, connections, seconds int) (v volley, err error) {
	before := cache.CPU()
	out, err := exec.CommandContext(r.ctx, "taskset", "-c", "1", "wrk", "-t1", fmt.Sprint("-c", connections), fmt.Sprint("-d", seconds, "s"), "-s", script, "http://"+cache.Addr).Output() //nolint:gosec // all ours
	_, totals, _ := strings.Cut(string(out), "totals ")
	var failed int
	if _, unread := fmt.Sscan(totals, &v.requests, &v.bytes, &v.seconds, &v.p99, &failed); err != nil || unread != nil || failed > 0 {
		return v, errors.Join(fmt.Errorf("wrk said %q", out), err)
	}
	v.seconds, v.p99, v.cpu = v.seconds/1e6, v.p99/1e3, (cache.CPU() - before).Seconds()
	return v, nil
}

// compare adds one measure for each cache, and dcc's ratio to each rival, round by round.
func (r *run) compare(caches []*rig.Process, volleys [][]volley, what, unit string, of func(volley) float64) {
	for _, ratios := range []bool{false, true} {
		for i, cache := range caches {
			var samples []float64
			for round, v := range volleys[i] {
				samples = append(samples, of(v))
				if ratios {
					samples[round] = of(volleys[0][round]) / of(v)
				}
			}
			if !ratios {
				r.Add(cache.Name+" "+what, unit, samples...)
			} else if i > 0 {
				r.AddHeadline("dcc to "+cache.Name+", "+what, "ratio", samples...)
			}
		}
	}
}

func (r *run) hits() error {
	r.Title = "Hits of 2 KiB on one core"
	caches, volleys, err := r.hammer(2<<10, 32)
	r.compare(caches, volleys, "rate", "hits/s", func(v volley) float64 { return v.requests / v.seconds })
	r.compare(caches, volleys, "p99 latency", "ms", func(v volley) float64 { return v.p99 })
	return err
}

func (r *run) large() error {
	r.Title = "Hits of 4 MiB on one core"
	caches, volleys, err := r.hammer(4<<20, 8)
	r.compare(caches, volleys, "CPU", "ms/GiB", func(v volley) float64 { return 1000 * v.cpu / (v.bytes / (1 << 30)) })
	return err
}
