package cluster

import (
	"context"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/internal/loop"
)

// A merger takes this node to the best of the lineages that it hears of, and asks one at a time.
//
// If machines that start together each asked all the others, they would make many small clusters,
// and each of those would be left without a leader when its founder moved on to a better one.
type merger struct {
	introducer *introducer
	// join introduces this node to the one at some addresses.
	join func(context.Context, []netip.AddrPort) error
	// offered signals a new candidate.
	offered chan struct{}

	mu         sync.Mutex
	candidates []candidate // There is one for each lineage.
}

// A candidate is a node of another lineage.
type candidate struct {
	addrs []netip.AddrPort
	rank  rank
}

// offer notes a lineage that outranks this node's.
func (m *merger) offer(c candidate) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.candidates = slices.DeleteFunc(m.candidates, func(old candidate) bool { return old.rank.Lineage.Is(c.rank.Lineage) })
	m.candidates = append(m.candidates, c)
	loop.Signal(m.offered)
}

// run waits a moment after an offer, so that the other neighbours can answer too, and then tries the candidates.
func (m *merger) run(ctx context.Context) {
	const gatheringTime = 200 * time.Millisecond
	for {
		select {
		case <-m.offered:
		case <-ctx.Done():
			return
		}
		loop.Sleep(ctx, gatheringTime)
		for _, c := range m.takeCandidates() {
			if c.rank.draws(m.introducer.ownRank()) {
				_ = m.join(ctx, c.addrs) // The scout offers it again.
			}
		}
	}
}

// takeCandidates returns the best first. The others count if that has no quorum.
func (m *merger) takeCandidates() []candidate {
	m.mu.Lock()
	defer m.mu.Unlock()
	taken := m.candidates
	m.candidates = nil
	slices.SortFunc(taken, func(a, b candidate) int {
		if a.rank.outranks(b.rank) {
			return -1
		}
		return 1
	})
	return taken
}
