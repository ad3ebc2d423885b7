package herd

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	// smallSize is that of a small document.
	smallSize = 2 << 10
	// probeInterval separates the rounds of small requests, of which there are at most maxProbes.
	probeInterval = 100 * time.Millisecond
	maxProbes     = 120
	// watchInterval is how often each node is asked which members are down.
	watchInterval = 500 * time.Millisecond
)

// A BusyResult is what other users of the room saw while a herd filled its links.
type BusyResult struct {
	Result
	// PeerHits has the times of small documents that only other machines held. Refetched counts those that came from the origin after all.
	PeerHits  []time.Duration
	Refetched int
	// Misses has the times of small documents that nobody held, and Direct those of such documents with no cache.
	Misses, Direct []time.Duration
	// Down counts the members that any node showed as down.
	Down int
}

// A bystander makes small requests and watches the members while a herd runs.
type bystander struct {
	room *room
	// held has a document for each round, which the machine of that round has fetched.
	held []file

	mu     sync.Mutex
	result BusyResult
	down   map[string]bool
}

// Busy is Cold, with small requests at each machine in turn for as long as the herd lasts.
func (s Setup) Busy(ctx context.Context) (BusyResult, error) {
	return inCluster(ctx, s, func(ctx context.Context, r *room) (BusyResult, error) {
		b := &bystander{room: r, down: map[string]bool{}}
		if err := b.prepare(ctx); err != nil {
			return BusyResult{}, err
		}
		arrivals := r.atOnce(r.origin.newFile("image", r.Size))
		copies, err := r.copiesDuring(ctx, func() error {
			group, ctx := errgroup.WithContext(ctx)
			herdRuns, endHerd := context.WithCancel(ctx)
			group.Go(func() error {
				defer endHerd()
				return r.timeArrivals(ctx, arrivals, &b.result.Result)
			})
			for _, m := range r.machines {
				group.Go(func() error { return b.watch(ctx, herdRuns, m) })
			}
			for round := 0; round < maxProbes && pause(herdRuns, probeInterval) == nil; round++ {
				group.Go(func() error { return b.probe(ctx, round) })
			}
			return group.Wait()
		})
		b.result.Copies = copies
		b.result.Down = len(b.down)
		return b.result, err
	})
}

func (b *bystander) prepare(ctx context.Context) error {
	r := b.room
	for round := range maxProbes {
		f := r.origin.newFile(fmt.Sprint("held-", round), smallSize)
		if _, err := r.machines[round%r.Machines].get(ctx, request{file: f}); err != nil {
			return err
		}
		b.held = append(b.held, f)
	}
	return r.settle(ctx)
}

// probe makes one round of small requests, at the machine after the one that fetched the round's document.
func (b *bystander) probe(ctx context.Context, round int) error {
	r := b.room
	m := r.machines[(round+1)%r.Machines]
	hit, err := m.get(ctx, request{file: b.held[round]})
	if err != nil {
		return err
	}
	fresh := r.origin.newFile(fmt.Sprint("new-", round), smallSize)
	miss, err := m.get(ctx, request{file: fresh})
	if err != nil {
		return err
	}
	direct, err := m.get(ctx, request{file: fresh, direct: true})
	if err != nil {
		return err
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.result.Misses = append(b.result.Misses, miss.took)
	b.result.Direct = append(b.result.Direct, direct.took)
	refetched := strings.Contains(hit.cacheStatus, "fwd=")
	if refetched {
		b.result.Refetched++
	}
	// What is neither is a local hit on a spare copy, which says nothing about the links.
	if refetched || strings.Contains(hit.cacheStatus, "detail=peer") {
		b.result.PeerHits = append(b.result.PeerHits, hit.took)
	}
	return nil
}

// watch notes the members that one node shows as down, until herdRuns ends.
func (b *bystander) watch(ctx, herdRuns context.Context, m *machine) error {
	for pause(herdRuns, watchInterval) == nil {
		members, err := m.members(ctx)
		if err != nil {
			return fmt.Errorf("%s does not show its members: %w", m.name, err)
		}
		b.mu.Lock()
		for _, member := range members {
			if !member.Alive {
				b.down[member.Name] = true
				b.room.event(m.name + ": shows " + member.Name + " as down")
			}
		}
		b.mu.Unlock()
	}
	return nil
}
