package dsm

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/dsm/internal/spans"
	"github.com/dcc-cache/dcc/dsm/internal/store"
	"github.com/dcc-cache/dcc/dsm/internal/transfer"
	"github.com/dcc-cache/dcc/internal/loop"
)

// A download fills one sparse extent for its readers. Package transfer decides how, and the download carries that out.
type download struct {
	node *Node
	// extent stays open until the download ends, which cancels ctx.
	extent *store.Extent
	ctx    context.Context
	cancel context.CancelFunc
	wake   chan struct{}

	// mu guards the plan, its wants and runs, and all below. It is taken before the store's locks.
	mu      sync.Mutex
	plan    *transfer.Plan
	demands map[*transfer.Want]*demand
	runners map[*transfer.Run]*runner
	relist  func(context.Context) []NodeID
	// stepped is closed and replaced after each step, and when a reader has moved on while a run rests.
	stepped chan struct{}
	resting int
	ended   bool
}

// downloads has those that are under way on a node.
type downloads struct {
	rates transfer.Rates

	mu     sync.Mutex
	active map[*store.Extent]*download
}

func (all *downloads) find(e *store.Extent) *download {
	all.mu.Lock()
	defer all.mu.Unlock()
	return all.active[e]
}

// lockDownload returns the download of an extent that the caller has open, with its mu held. It starts one if there is none.
func (n *Node) lockDownload(e *store.Extent, size int64) *download {
	for {
		d := n.downloadOf(e, size)
		d.mu.Lock()
		if !d.ended || n.ctx.Err() != nil {
			return d
		}
		d.mu.Unlock()
	}
}

func (n *Node) downloadOf(e *store.Extent, size int64) *download {
	all := &n.downloads
	all.mu.Lock()
	defer all.mu.Unlock()
	if d := all.active[e]; d != nil {
		return d
	}
	d := &download{
		node: n, extent: e.Reopen(), wake: make(chan struct{}, 1), stepped: make(chan struct{}),
		demands: map[*transfer.Want]*demand{}, runners: map[*transfer.Run]*runner{},
	}
	d.ctx, d.cancel = context.WithCancel(n.ctx)
	d.plan = transfer.New(transfer.Config{
		Self: n.config.Self, Size: size, Timeout: n.config.Timeout, Capacity: n.store.Usage().Capacity,
		Rates: &all.rates, Live: n.isLive, Usable: n.Usable,
	}, time.Now())
	d.plan.SetHeld(e.Held())
	if all.active == nil {
		all.active = map[*store.Extent]*download{}
	}
	all.active[e] = d
	n.inBackground(d.run)
	return d
}

// inBackground runs work in a goroutine that Exit waits for, unless the node has exited already.
func (n *Node) inBackground(work func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if !n.spawn(work) {
		go work()
	}
}

func (n *Node) isLive(id NodeID) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	_, live := slices.BinarySearch(n.core.Live(), id)
	return live
}

func (d *download) run() {
	defer d.extent.Close()
	timer := time.NewTimer(transfer.Tick)
	defer timer.Stop()
	for {
		select {
		case <-d.wake:
		case <-timer.C:
		case <-d.ctx.Done():
		}
		pause, goesOn := d.step()
		if !goesOn {
			return
		}
		timer.Reset(pause)
	}
}

// step returns how long to wait for the next one, unless the download has ended.
func (d *download) step() (pause time.Duration, goesOn bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	defer d.announce()
	state := d.extent.State()
	for run, r := range d.runners {
		d.plan.Received(run, r.received(), time.Now())
	}
	if state.Sealed || state.Err != nil || d.ctx.Err() != nil {
		d.end()
		return 0, false
	}
	d.plan.SetHeld(d.extent.Held())
	actions := d.plan.Step(time.Now())
	if actions.Done {
		d.end()
		return 0, false
	}
	d.carryOut(actions)
	if actions.Hurry {
		return transfer.Tick / 5, true
	}
	return transfer.Tick, true
}

// announce wakes whoever waits for a step. The caller holds mu.
func (d *download) announce() {
	close(d.stepped)
	d.stepped = make(chan struct{})
}

// end needs mu.
func (d *download) end() {
	d.ended = true
	d.tell(d.plan.Close(time.Now()))
	d.cancel()
	for _, r := range d.runners {
		r.stop()
	}
	all := &d.node.downloads
	all.mu.Lock()
	defer all.mu.Unlock()
	delete(all.active, d.extent)
}

func (d *download) carryOut(actions transfer.Actions) {
	for _, run := range actions.Start {
		d.start(run)
	}
	for _, run := range actions.Stop {
		if r := d.runners[run]; r != nil {
			r.stop()
		}
	}
	if len(actions.Survey) > 0 {
		own := d.plan.Status(actions.From)
		for _, id := range actions.Survey {
			own.Followers = d.node.uploads.countExcept(id)
			status := own
			d.node.inBackground(func() { d.survey(id, actions.From, status) })
		}
	}
	d.tell(actions.Shun)
	if actions.Relist {
		relist := d.relist
		d.node.inBackground(func() { d.listAgain(relist) })
	}
}

// tell lets peers know that they have proved slow. The caller holds mu.
func (d *download) tell(slow []NodeID) {
	for _, id := range slow {
		d.node.note(holderSlow, id, nil)
		status := d.plan.Status(0)
		status.Shuns = true
		d.node.inBackground(func() { _, _ = d.node.survey(d.node.ctx, id, d.addr(), 0, status) }) // If it does not hear, others find it out too.
	}
}

func (d *download) addr() Addr { return Addr(d.extent.Addr()) }

// change gives the plan an input, and has it stepped.
func (d *download) change(input func()) {
	d.mu.Lock()
	input()
	d.mu.Unlock()
	loop.Signal(d.wake)
}

func (d *download) survey(id NodeID, from int64, own transfer.Status) {
	// The answer is worth waiting for even if the download ends, since the connection can then be used again.
	status, err := d.node.survey(d.node.ctx, id, d.addr(), from, own)
	answered := err == nil || errors.Is(err, ErrGone)
	if !answered {
		d.node.note(holderReason(err), id, err)
	}
	d.change(func() {
		if answered {
			d.plan.Hear(id, status, time.Now())
		}
		d.plan.Surveyed(id, answered)
	})
}

func (d *download) listAgain(relist func(context.Context) []NodeID) {
	var holders []NodeID
	if relist != nil {
		ctx, cancel := context.WithTimeout(d.node.ctx, d.node.silenceLimit())
		holders = relist(ctx)
		cancel()
	}
	d.change(func() { d.plan.Relisted(holders) })
}

// answerSurvey returns this node's status. It first takes in the asker's, so that no choice made after the answer can overlook that.
func (d *download) answerSurvey(asker NodeID, t terms, from int64) transfer.Status {
	d.mu.Lock()
	defer d.mu.Unlock()
	if t.purpose == toSurvey {
		d.plan.Hear(asker, t.status, time.Now())
	}
	return d.plan.Status(from)
}

func (d *download) promises(span spans.Span) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.plan.Promises(span)
}

// busy is Extent.Busy, which must not count the download's own reference.
func (d *download) busy() (writing, shared bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.plan.IsActive() && !d.ended, len(d.demands) > 0
}
