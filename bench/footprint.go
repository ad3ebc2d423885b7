package bench

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/dcc-cache/dcc/bench/internal/rig"
)

var errNeedsLinux = errors.New("it reads /proc, and so needs Linux: choose other experiments with --only")

// documents shows what a node's index costs as it grows.
func (r *run) documents() error {
	if runtime.GOOS != "linux" {
		return errNeedsLinux
	}
	const size, memory = 2 << 10, 32 << 20
	counts, flags := [2]int{r.size(100_000, 100), r.size(1_000_000, 1000)}, []string{"--memory", fmt.Sprint(memory)}
	r.Title = "Many documents on one node"
	r.Method = "Two nodes with --memory 32MiB are filled with documents of 2 KiB, and restarted. Hits on random documents then alternate between them. " +
		"The files are in the system's page cache."
	origin, err := r.rig.Origin(0, 0)
	if err != nil {
		return err
	}
	target := func(i int) string { return origin.URL(fmt.Sprint(i), size) }
	r.expect(counts[0] + counts[1])
	var nodes [2]*rig.Process
	for i, count := range counts {
		cluster, err := r.rig.Cluster(r.ctx, 1, flags...)
		if err != nil {
			return err
		}
		nodes[i] = cluster[0]
		if err := r.fill(nodes[i], count, target); err != nil {
			return err
		}
		r.Add(fmt.Sprint(count, " documents: resident once filled"), "MiB", nodes[i].Resident()/(1<<20))
		nodes[i].Stop()
		start := time.Now()
		if err := r.rig.Up(r.ctx, nodes[i], flags...); err != nil {
			return err
		}
		if f, err := nodes[i].Get(r.ctx, target(count-1)); err != nil || !strings.Contains(f.CacheStatus, "hit") {
			return errors.Join(errors.New("a document did not outlive the restart"), err)
		}
		r.Add(fmt.Sprint(count, " documents: from start to first hit"), "s", time.Since(start).Seconds())
		if err := r.awaitQuiet(nodes[i]); err != nil {
			return err
		}
	}
	var samples [2][]float64
	for turn := range r.size(100_000, 200) {
		i := turn / 100 % 2
		f, err := nodes[i].Get(r.ctx, target(rand.IntN(counts[i])))
		if err != nil || !strings.Contains(f.CacheStatus, "hit") {
			return errors.Join(errors.New("a document was lost: is the disk full?"), err)
		}
		samples[i] = append(samples[i], milliseconds(f.Took))
	}
	few, many := r.Add(fmt.Sprint(counts[0], " documents: hit"), "ms", samples[0]...), r.Add(fmt.Sprint(counts[1], " documents: hit"), "ms", samples[1]...)
	r.AddHeadline("median hit, many to few", "ratio", many.Median/few.Median)
	r.AddHeadline("resident for each further document", "bytes", (nodes[1].Resident()-nodes[0].Resident())/float64(counts[1]-counts[0]))
	r.Add("all that is resident beyond --memory, for each document", "bytes", max(nodes[1].Resident()-memory, 0)/float64(counts[1]))
	return nil
}

func (r *run) fill(node *rig.Process, count int, target func(int) string) error {
	const clients = 8
	var group errgroup.Group
	for first := range clients {
		group.Go(func() error {
			for i := first; i < count; i += clients {
				if _, err := node.Get(r.ctx, target(i)); err != nil {
					return err
				}
				r.step()
			}
			return nil
		})
	}
	return group.Wait()
}

// awaitQuiet waits for a node to finish registering what it holds.
func (r *run) awaitQuiet(node *rig.Process) error {
	for before, tries := time.Duration(0), 0; node.CPU()-before > 50*time.Millisecond && tries < 600; tries++ {
		before = node.CPU()
		if err := r.pause(time.Second / 2); err != nil {
			return err
		}
	}
	return nil
}

// idle shows what a node costs a workstation that is not using it.
func (r *run) idle() error {
	if runtime.GOOS != "linux" {
		return errNeedsLinux
	}
	size, period := r.size(8, 2), time.Duration(r.size(20, 1))*time.Second
	r.Title, r.Method = "An idle cluster", fmt.Sprintf("%d nodes with nothing to do, for %v. Each node is a sample, so p99 is the busiest.", size, period)
	nodes, err := r.rig.Cluster(r.ctx, size)
	if err != nil {
		return err
	}
	cpu, sent, resident := make([]float64, size), make([]float64, size), make([]float64, size)
	r.expect(2)
	for i, sign := range []float64{-1, 1} {
		if err := r.pause([]time.Duration{period / 4, period}[i]); err != nil {
			return err
		}
		for j, node := range nodes {
			status, err := node.Status(r.ctx)
			if err != nil {
				return err
			}
			cpu[j] += sign * 100 * node.CPU().Seconds() / period.Seconds()
			sent[j] += sign * float64(status.PeerBytesSent) / period.Seconds()
			resident[j] = node.Resident() / (1 << 20)
		}
		r.step()
	}
	r.AddHeadline("processor", "% of a core", cpu...)
	r.AddHeadline("resident", "MiB", resident...)
	r.Add("sent to peers", "bytes/s", sent...)
	return nil
}
