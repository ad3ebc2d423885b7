package herd

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/dcc-cache/dcc/internal/herd/lan"
)

// slowness is how many times slower than the others a slow machine's link is.
const slowness = 10

// Killed is a herd in which every fourth node, beginning with the first fetcher, is killed when that one's client has half the file.
func (s Setup) Killed(ctx context.Context) (Result, error) {
	return s.strike(ctx, "killed", (*os.Process).Kill)
}

// Stopped is like Killed, but the nodes hang with their connections open.
func (s Setup) Stopped(ctx context.Context) (Result, error) {
	return s.strike(ctx, "stopped", lan.Freeze)
}

func (s Setup) strike(ctx context.Context, verb string, harm func(*os.Process) error) (Result, error) {
	return inCluster(ctx, s, func(ctx context.Context, r *room) (Result, error) {
		arrivals := r.inOrder(r.origin.newFile("image", r.Size))
		var victims []*machine
		for i := 0; i < r.Machines; i += 4 {
			arrivals[i].doomed = true
			victims = append(victims, r.machines[i])
		}
		strikeErr := errors.New("the others finished before the first fetcher's client had half the file, so no node was " + verb)
		arrivals[0].interruptAt = r.Size / 2
		arrivals[0].interrupt = func(context.Context) error {
			strikeErr = nil
			for _, m := range victims {
				strikeErr = errors.Join(strikeErr, harm(m.node.Process))
				r.event(m.name + ": " + verb)
			}
			return nil
		}
		result, err := r.rush(ctx, arrivals)
		if err != nil {
			return result, err
		}
		return result, strikeErr
	})
}

// Stalled is a herd in which the first fetcher's client, and one in the middle, stop reading after their first bytes.
func (s Setup) Stalled(ctx context.Context) (Result, error) {
	return inCluster(ctx, s, func(ctx context.Context, r *room) (Result, error) {
		arrivals := r.inOrder(r.origin.newFile("image", r.Size))
		for _, i := range []int{0, r.Machines / 2} {
			arrivals[i].doomed = true
			arrivals[i].interrupt = func(ctx context.Context) error {
				r.event(r.machines[i].name + ": the client stops reading")
				<-ctx.Done()
				return ctx.Err()
			}
		}
		return r.rush(ctx, arrivals)
	})
}

// A SlowResult is how a herd with one slow machine fared. Its Times are those of the others.
type SlowResult struct {
	Result
	// Own is the slow machine's time.
	Own time.Duration
}

// OneSlow is a herd in which one machine has a tenth of the rate. It arrives at that place in the order, counting from zero.
func (s Setup) OneSlow(ctx context.Context, place int) (SlowResult, error) {
	return inCluster(ctx, s, func(ctx context.Context, r *room) (SlowResult, error) {
		slow := r.machines[place]
		if err := slow.shape(r.Rate / slowness); err != nil {
			return SlowResult{}, err
		}
		result, err := r.rush(ctx, r.inOrder(r.origin.newFile("image", r.Size)))
		if err != nil {
			return SlowResult{}, err
		}
		own := result.Times[place]
		result.Times = slices.Delete(result.Times, place, place+1)
		return SlowResult{Result: result, Own: own}, nil
	})
}

func (m *machine) shape(rate lan.Rate) error {
	m.room.event(fmt.Sprintf("%s: its link is now %v", m.name, rate))
	return m.host.Shape(rate)
}

// A HolderResult has the times of files whose only holder is slow.
type HolderResult struct {
	// Origin is the time of such a file straight from the origin.
	Origin time.Duration
	// First is that of the first file, and Later has those of the files after it.
	First time.Duration
	Later []time.Duration
}

// SlowHolder has one machine fetch files of 4 MiB, drop to 2 Mbit/s, and another ask for them in turn.
// The origin has 80 Mbit/s and the other links 400, whatever the setup says.
func (s Setup) SlowHolder(ctx context.Context) (HolderResult, error) {
	const files = 4
	s.Size = 4 << 20
	s.Rate = 400 * lan.Mbit
	s.OriginRate = 80 * lan.Mbit
	s.Flags = append(slices.Clone(s.Flags), "--copies", "1")
	return inCluster(ctx, s, func(ctx context.Context, r *room) (HolderResult, error) {
		holder, reader := r.machines[0], r.machines[1]
		var requests []request
		for i := range files {
			q := request{file: r.origin.newFile(fmt.Sprint("held-", i), r.Size)}
			if _, err := holder.get(ctx, q); err != nil {
				return HolderResult{}, err
			}
			requests = append(requests, q)
		}
		if err := r.settle(ctx); err != nil {
			return HolderResult{}, err
		}
		if err := holder.shape(2 * lan.Mbit); err != nil {
			return HolderResult{}, err
		}
		direct := request{file: requests[0].file, direct: true}
		var times []time.Duration
		for _, q := range slices.Insert(requests, 0, direct) {
			d, err := reader.get(ctx, q)
			if err != nil {
				return HolderResult{}, err
			}
			times = append(times, d.took)
		}
		return HolderResult{Origin: times[0], First: times[1], Later: times[2:]}, nil
	})
}
