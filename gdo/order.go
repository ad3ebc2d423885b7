package gdo

import (
	"context"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/notice"
	"github.com/dcc-cache/dcc/gdo/internal/threshold"
	"github.com/dcc-cache/dcc/internal/loop"
)

// order keeps the PRAM and causal models. A version may come straight from the
// origin, with no word of the writes before it. But each of those has left a
// threshold at some member, or is stable. So after a node has learned of a version,
// it adopts the other members' thresholds before it next serves a stored copy.
// While it cannot, it is blind, and only the origin can vouch for a copy.
type order struct {
	mu sync.Mutex
	// learned counts the versions that were new to the node. It starts at one, for those of earlier runs.
	learned uint64
	kinds   [threshold.Write + 1]struct {
		adopted uint64 // all that came before this many were learned
		cursors map[dsm.NodeID]notice.Cursor
	}
	blind bool
}

func (o *order) learn(m Model) {
	if m.isOrdered() {
		o.mu.Lock()
		defer o.mu.Unlock()
		o.learned++
	}
}

// dependsOn returns the least kind of threshold that a model must adopt.
func (m Model) dependsOn() threshold.Kind {
	if m == Causal {
		return threshold.OrderedRead
	}
	return threshold.Write
}

func (d *Directory) needsOrder(doc *Document) bool {
	model := doc.label.Coherence.Model
	if !model.isOrdered() || doc.label.Local {
		return false
	}
	d.order.mu.Lock()
	defer d.order.mu.Unlock()
	return d.order.kinds[model.dependsOn()].adopted < d.order.learned
}

// awaitOrder adopts the members' thresholds if doc needs that, and reports whether the search must look again.
func (s *Search) awaitOrder(ctx context.Context, doc *Document) bool {
	d := s.d
	if s.ordered || !d.needsOrder(doc) {
		return false
	}
	kind := doc.label.Coherence.Model.dependsOn()
	d.order.mu.Lock()
	s.ordered, s.blind = true, d.order.blind
	d.order.mu.Unlock()
	if !s.blind && s.patiently(ctx, func(ctx context.Context) error { return d.pullThresholds(ctx, kind) }) != nil {
		s.blind = true
		d.goBlind(kind)
	}
	return !s.blind
}

// goBlind moves the tries out of the way of requests, until one succeeds.
func (d *Directory) goBlind(kind threshold.Kind) {
	setBlind := func(blind bool) (changed bool) {
		d.order.mu.Lock()
		defer d.order.mu.Unlock()
		changed, d.order.blind = d.order.blind != blind, blind
		return changed
	}
	if !setBlind(true) {
		return
	}
	d.spawn(func() {
		defer setBlind(false)
		for d.pullThresholds(d.ctx, kind) != nil && loop.Sleep(d.ctx, time.Second) {
		}
	})
}

func (d *Directory) pullThresholds(ctx context.Context, kind threshold.Kind) error {
	o := &d.order
	state := &o.kinds[kind]
	o.mu.Lock()
	learned := o.learned
	if state.cursors == nil {
		state.cursors = map[dsm.NodeID]notice.Cursor{}
	}
	o.mu.Unlock()
	err := d.askMembers(ctx, d.config.Timeout, func(id dsm.NodeID) notice.Request {
		o.mu.Lock()
		defer o.mu.Unlock()
		return notice.Request{Pull: &notice.Pull{Kind: kind, Since: state.cursors[id]}}
	}, func(id dsm.NodeID, reply notice.Reply) bool {
		if reply.Next == nil {
			return false
		}
		d.adoptThresholds(reply.Thresholds, threshold.Read)
		o.mu.Lock()
		defer o.mu.Unlock()
		state.cursors[id] = *reply.Next
		return true
	})
	if err == nil {
		o.mu.Lock()
		defer o.mu.Unlock()
		state.adopted = max(state.adopted, learned)
	}
	return err
}

// raisedSince answers a pull.
func (d *Directory) raisedSince(pull notice.Pull) ([]threshold.Threshold, *notice.Cursor) {
	if pull.Since.Run != d.run {
		pull.Since.Serial = 0
	}
	found, serial := d.thresholds.Select(func(t *threshold.Threshold) bool { return t.Serial > pull.Since.Serial && t.Kind >= pull.Kind })
	if _, overflowed := d.thresholds.Overflowed(); overflowed {
		return nil, nil
	}
	return found, &notice.Cursor{Run: d.run, Serial: serial}
}

// adoptThresholds makes thresholds from elsewhere this node's own, as of one kind.
func (d *Directory) adoptThresholds(thresholds []threshold.Threshold, kind threshold.Kind) {
	for _, t := range thresholds {
		t.Kind, t.Applied = kind, t.Anchor.Tenure != 0
		d.mu.Lock()
		d.raise(nil, t, false)
		d.mu.Unlock()
		d.enforce(t)
	}
	d.thresholds.Flush()
}
