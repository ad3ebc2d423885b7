package herd

import (
	"context"
	"errors"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	// Where the order of arrival matters, the first machine asks headStart before the second, and the rest follow each other by stagger.
	headStart = 200 * time.Millisecond
	stagger   = 20 * time.Millisecond
)

// A Result is how a herd fared. Every machine that counts got the right bytes, or there is no result.
type Result struct {
	// Times has the time of each machine that counts, from its own request to its last byte.
	Times []time.Duration
	// Copies is what left the origin, in sizes of the file.
	Copies float64
	// Load is the share of this computer's processor time that any program used meanwhile. Near 1, the times are not those of the links.
	Load float64
}

// Slowest returns the longest of the times.
func (r Result) Slowest() time.Duration { return slices.Max(r.Times) }

// An arrival is one machine's part in a rush.
type arrival struct {
	request
	delay time.Duration
	// doomed marks a client that is not expected to finish. It is not timed, and ends when all the others have.
	doomed bool
}

// atOnce has every machine ask for a file at the same moment.
func (r *room) atOnce(f file) []arrival {
	return slices.Repeat([]arrival{{request: request{file: f}}}, r.Machines)
}

// inOrder has the machines ask in the order of their numbers, so that the first one fetches.
func (r *room) inOrder(f file) []arrival {
	arrivals := r.atOnce(f)
	for i := range arrivals[1:] {
		arrivals[i+1].delay = headStart + time.Duration(i)*stagger
	}
	return arrivals
}

// rush gives each machine its arrival, and waits for them.
func (r *room) rush(ctx context.Context, arrivals []arrival) (result Result, err error) {
	result.Copies, err = r.copiesDuring(ctx, func() error {
		return r.timeArrivals(ctx, arrivals, &result)
	})
	return result, err
}

// timeArrivals runs the clients, and fills in the times and the load.
func (r *room) timeArrivals(ctx context.Context, arrivals []arrival, result *Result) error {
	before := readProcessors()
	r.event("the machines ask")
	// This context ends when the last client that counts has finished.
	counted, ctx := errgroup.WithContext(ctx)
	var doomed errgroup.Group
	times := make([]time.Duration, len(arrivals))
	for i, a := range arrivals {
		group := counted
		if a.doomed {
			group = &doomed
		}
		group.Go(func() error {
			time.Sleep(a.delay)
			d, err := r.machines[i].get(ctx, a.request)
			if !a.doomed {
				times[i] = d.took
			} else if !errors.Is(err, errWrongBytes) {
				return nil
			}
			return err
		})
	}
	if err := errors.Join(counted.Wait(), doomed.Wait()); err != nil {
		return err
	}
	result.Times = slices.DeleteFunc(times, func(took time.Duration) bool { return took == 0 })
	result.Load = readProcessors().loadSince(before)
	return nil
}

// Uncached has all machines download the file straight from the origin.
func (s Setup) Uncached(ctx context.Context) (Result, error) {
	return inRoom(ctx, s, rushAtOnce)
}

// Cold has all machines ask for a file that nobody has.
func (s Setup) Cold(ctx context.Context) (Result, error) {
	return inCluster(ctx, s, rushAtOnce)
}

func rushAtOnce(ctx context.Context, r *room) (Result, error) {
	return r.rush(ctx, r.atOnce(r.origin.newFile("image", r.Size)))
}

// Warm has all machines ask for a file that one of them has fetched before, and that the cluster has had time to copy.
func (s Setup) Warm(ctx context.Context) (Result, error) {
	return inCluster(ctx, s, func(ctx context.Context, r *room) (Result, error) {
		arrivals := r.atOnce(r.origin.newFile("image", r.Size))
		if _, err := r.rush(ctx, arrivals[:1]); err != nil {
			return Result{}, err
		}
		if err := pause(ctx, copyDelay); err != nil {
			return Result{}, err
		}
		if err := r.settle(ctx); err != nil {
			return Result{}, err
		}
		return r.rush(ctx, arrivals)
	})
}

// copyDelay lets a cluster begin its spare copies.
const copyDelay = time.Second
