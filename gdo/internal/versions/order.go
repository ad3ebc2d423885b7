package versions

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/coherence"
	"github.com/dcc-cache/dcc/gdo/internal/notice"
	"github.com/dcc-cache/dcc/gdo/internal/threshold"
	"github.com/dcc-cache/dcc/internal/loop"
)

// order keeps the PRAM and causal models. A version may come straight from the
// origin, with no word of the writes before it. But each of those has left a
// threshold at some member, or is stable. So after a node has learned of a version,
// it adopts the other members' thresholds before it next serves a stored copy.
// While it cannot, only the origin can vouch for a copy.
type order struct {
	// retrying says that a member has failed to answer, and that only the background asks until all do.
	retrying atomic.Bool

	mu sync.Mutex
	// learned counts the versions that were new to the node. It starts at one, for those of earlier runs.
	learned uint64
	kinds   [threshold.Write + 1]adoption
}

// An adoption is how far the node has adopted the members' thresholds of at least one kind.
type adoption struct {
	// upTo says that it has all that were raised before this many versions were learned.
	upTo    uint64
	cursors map[dsm.NodeID]notice.Cursor
}

func (o *order) learn(model coherence.Model) {
	if !model.IsOrdered() {
		return
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	o.learned++
}

// leastKindFor returns the least kind of threshold that a model must adopt.
func leastKindFor(model coherence.Model) threshold.Kind {
	if model == coherence.Causal {
		return threshold.OrderedRead
	}
	return threshold.Write
}

// NeedsOrder reports whether a shared copy under some model must wait for Fetch.AwaitOrder.
func (g *Guard) NeedsOrder(model coherence.Model) bool {
	if !model.IsOrdered() {
		return false
	}
	g.order.mu.Lock()
	defer g.order.mu.Unlock()
	return g.order.kinds[leastKindFor(model)].upTo < g.order.learned
}

// AwaitOrder adopts the members' thresholds if a shared copy under some model needs that, once in a fetch.
// It reports whether it has, since that may have dropped the copy. within runs a step in the time that the search has left.
func (f *Fetch) AwaitOrder(model coherence.Model, within func(step func(context.Context) error) error) (adopted bool) {
	g := f.guard
	if f.askedOrder || !g.NeedsOrder(model) {
		return false
	}
	f.askedOrder = true
	if g.order.retrying.Load() {
		f.unordered = true
		return false
	}
	kind := leastKindFor(model)
	err := within(func(ctx context.Context) error { return g.pullThresholds(ctx, kind) })
	if err != nil {
		f.unordered = true
		g.retryOrder(kind)
		return false
	}
	return true
}

// IsUnordered reports whether AwaitOrder has failed, so that any stored copy under that model may be behind.
func (f *Fetch) IsUnordered(model coherence.Model) bool { return f.unordered && model.IsOrdered() }

// retryOrder moves the tries out of the way of requests, until one succeeds.
func (g *Guard) retryOrder(kind threshold.Kind) {
	wasRetrying := g.order.retrying.Swap(true)
	if wasRetrying {
		return
	}
	g.config.Tasks.Go(func() {
		defer g.order.retrying.Store(false)
		ctx := g.config.Tasks.Context()
		for running := true; running; {
			err := g.pullThresholds(ctx, kind)
			if err == nil {
				return
			}
			running = loop.Sleep(ctx, time.Second)
		}
	})
}

func (g *Guard) pullThresholds(ctx context.Context, kind threshold.Kind) error {
	o := &g.order
	state := &o.kinds[kind]
	o.mu.Lock()
	learned := o.learned
	if state.cursors == nil {
		state.cursors = map[dsm.NodeID]notice.Cursor{}
	}
	o.mu.Unlock()

	err := g.askMembers(ctx, poll{
		patience: g.config.Timeout,
		request: func(id dsm.NodeID) notice.Request {
			o.mu.Lock()
			defer o.mu.Unlock()
			return notice.Request{Pull: &notice.Pull{Kind: kind, Since: state.cursors[id]}}
		},
		take: func(id dsm.NodeID, reply notice.Reply) bool {
			if reply.Next == nil {
				return false
			}
			g.adopt(reply.Thresholds, threshold.Read)
			o.mu.Lock()
			defer o.mu.Unlock()
			state.cursors[id] = *reply.Next
			return true
		},
	})
	if err != nil {
		return err
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	state.upTo = max(state.upTo, learned)
	return nil
}

// raisedSince answers a pull. The cursor is nil if the node has dropped some thresholds before they were stable.
func (g *Guard) raisedSince(pull notice.Pull) ([]threshold.Threshold, *notice.Cursor) {
	if pull.Since.Run != g.run {
		pull.Since.Serial = 0
	}
	found, serial := g.thresholds.Select(func(t *threshold.Threshold) bool {
		return t.Serial > pull.Since.Serial && t.Kind >= pull.Kind
	})
	if _, overflowed := g.thresholds.Overflowed(); overflowed {
		g.wantsRecovery.Store(true)
		return nil, nil
	}
	return found, &notice.Cursor{Run: g.run, Serial: serial}
}
