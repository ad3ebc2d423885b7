package bench

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/dcc-cache/dcc/bench/internal/rig"
)

const (
	sparseSize = 20 << 30
	// sparseRange is no multiple of a block, so that each range leaves fragments at its ends.
	sparseRange   = 100_000
	sparseClients = 4
	// streamLimit bounds the time of the whole download.
	streamLimit = 10 * time.Minute
)

// sparse shows what memory a huge body takes, of which a node holds only parts.
func (r *run) sparse() error {
	if runtime.GOOS != "linux" {
		return errNeedsLinux
	}
	ranges := r.size(4000, 200) // A node keeps at most 4,096 separate parts of one body.
	streamed, cacheSize := int64(r.size(sparseSize>>20, 2<<10))<<20, int64(r.size(1<<10, 128))<<20
	r.Title = "A huge body, held in parts"
	r.Method = fmt.Sprintf("%d clients ask one node for %d ranges of %d bytes, scattered over %d GiB, and for the same again after a restart. "+
		"Then one client reads %d GiB through a node with a cache of %d MiB. Every byte is checked. The peaks are the system's, for the whole process.",
		sparseClients, ranges, sparseRange, sparseSize>>30, streamed>>30, cacheSize>>20)
	origin, err := r.rig.Origin(0, 0)
	if err != nil {
		return err
	}
	r.expect(2*ranges + 1)
	err = r.scatter(origin, ranges)
	if err != nil {
		return err
	}
	return r.streamThrough(origin, streamed, cacheSize)
}

func (r *run) scatter(origin *rig.Origin, ranges int) error {
	nodes, err := r.rig.Cluster(r.ctx, 1)
	if err != nil {
		return err
	}
	node, target := nodes[0], origin.RangedURL(sparseSize)
	defer node.Stop()
	err = r.getScattered(node, target, ranges, "scattered ranges")
	if err != nil {
		return err
	}
	node.Stop()
	err = r.rig.Up(r.ctx, node)
	if err != nil {
		return err
	}
	before := origin.Requests.Load()
	err = r.getScattered(node, target, ranges, "the same after a restart")
	if err == nil && origin.Requests.Load() > before {
		return errors.New("some parts did not outlive the restart: is the disk full?")
	}
	return err
}

// getScattered asks for the same ranges at every call.
func (r *run) getScattered(node *rig.Process, target string, ranges int, name string) error {
	random := rand.New(rand.NewPCG(1, 1))
	group, ctx := errgroup.WithContext(r.ctx)
	group.SetLimit(sparseClients)
	start := time.Now()
	for range ranges {
		offset := random.Int64N(sparseSize - sparseRange)
		group.Go(func() error {
			defer r.step()
			return node.GetRange(ctx, target, offset, sparseRange)
		})
	}
	err := group.Wait()
	if err != nil {
		return err
	}
	r.AddHeadline(name+": peak resident", "MiB", node.PeakResident()/(1<<20))
	r.Add(name+": rate", "ranges/s", float64(ranges)/time.Since(start).Seconds())
	return nil
}

func (r *run) streamThrough(origin *rig.Origin, size, cacheSize int64) error {
	nodes, err := r.rig.Cluster(r.ctx, 1, "--cache-size", fmt.Sprint(cacheSize))
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(r.ctx, streamLimit)
	defer cancel()
	start, before := time.Now(), origin.Requests.Load()
	err = nodes[0].GetWhole(ctx, origin.RangedURL(size), size)
	if err != nil {
		return err
	}
	r.AddHeadline("streamed whole: peak resident", "MiB", nodes[0].PeakResident()/(1<<20))
	r.Add("streamed whole: rate", "MiB/s", float64(size>>20)/time.Since(start).Seconds())
	r.Add("streamed whole: sent to the origin", "requests", float64(origin.Requests.Load()-before))
	r.step()
	return nil
}
