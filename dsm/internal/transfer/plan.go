// Package transfer decides which bytes of a sparse extent to get from which source, and when to change source.
// It has no sockets, clocks or randomness, and knows nothing of the disk's layout or of HTTP.
//
// Readers have *wants*. A *run* brings one span, in order, from one source: a peer, or an *outside* source such as
// the origin. Nodes learn what their peers hold and are receiving by *surveys*, in which two exchange their Status.
//
//	plan.go    the state, and the step
//	want.go    what a reader lacks, and run.go the life of a run
//	status.go  what nodes tell each other
//	peers.go   what is known of the other holders, and whom to survey
//	choose.go  the source for a gap: mostly the node before this one, so that a crowd forms a chain
//	review.go  stopping, moving and splitting runs
//	trial.go   trying another source beside one that seems slow
//	window.go  an extent that is larger than the disk
//	rates.go   what is remembered of sources, and meter.go how it is measured
package transfer

import (
	"slices"
	"time"

	"github.com/dcc-cache/dcc/dsm/internal/spans"
)

const (
	// Tick is how often Step must be called while nothing else happens.
	Tick = 50 * time.Millisecond
	// briefly is the least time in which a rate can be measured.
	briefly = 200 * time.Millisecond
	// nearby is how far ahead of a flow a reader may be, and still wait for it.
	nearby = 1 << 20
	// worthAsking is the fewest bytes that are worth a request of their own.
	worthAsking = 256 << 10
	// leastProgress is the fewest bytes with which a run that ends early has not failed.
	leastProgress = 4 << 10
	// linger is how long runs go on with no reader, and a plan with nothing to do.
	linger = 2 * time.Second
	// SilenceFactor times the timeout is how long a source may send nothing in mid-body. A full link can delay it by more than one timeout.
	SilenceFactor = 5
)

// Config sets up a Plan.
type Config struct {
	Self    uint64
	Size    int64
	Timeout time.Duration
	// Capacity is that of the node's disk.
	Capacity int64
	Rates    *Rates
	// Live reports whether a peer is up, and Usable whether it also answers promptly.
	Live, Usable func(peer uint64) bool
}

// Actions is what the caller of Step must do.
type Actions struct {
	Start, Stop []*Run
	// Survey lists the peers to exchange statuses with, and Shun those to send a status that says Shuns.
	Survey, Shun []uint64
	// From is the first offset that the surveys are about.
	From int64
	// Relist asks for the list of holders.
	Relist bool
	// Hurry asks for the next Step sooner than a Tick.
	Hurry bool
	// Done says that there has been nothing to do for a while.
	Done bool
}

// A Plan is one node's dealings with one extent. It is for one goroutine at a time.
type Plan struct {
	config Config
	now    time.Time
	// turn orders searches and surveys.
	turn uint64
	rank Rank
	held spans.Set

	wants   []*Want
	runs    []*Run
	peers   map[uint64]*peer
	listing listing
	trials
	// intake is the rate of all that the node is receiving.
	intake int64
	// busy is when it last had a want or a run, and moved when a run last changed its source.
	busy, moved time.Time
	// flowed says that some bytes have come, so that silence is more likely to be a full link.
	flowed bool
	// outsideErr is why the outside source was last given up.
	outsideErr error
	out        Actions
}

// New returns a plan with no wants.
func New(config Config, now time.Time) *Plan {
	return &Plan{config: config, now: now, busy: now, rank: Rank{Place: lastPlace, Node: config.Self}, peers: map[uint64]*peer{}}
}

// Close ends the runs, learns from them, and returns the last of Actions.Shun.
func (p *Plan) Close(now time.Time) (shun []uint64) {
	p.now = now
	if p.trial != nil {
		p.endTrialOf(p.trial.challenger, nil)
	}
	for len(p.runs) > 0 {
		p.forget(p.runs[0])
	}
	p.config.Rates.setIntake(p, 0)
	return p.out.Shun
}

// Place returns this node's place in the line.
func (p *Plan) Place() uint32 { return p.rank.Place }

// Add takes in a reader. The caller moves the want's Start on as that reads.
func (p *Plan) Add(w *Want) { p.wants = append(p.wants, w) }

// Remove undoes Add.
func (p *Plan) Remove(w *Want) {
	p.wants = slices.DeleteFunc(p.wants, func(other *Want) bool { return other == w })
}

// SetHeld says what the node holds now.
func (p *Plan) SetHeld(held spans.Set) { p.held = held }

// Fail ends all wants that lack bytes, as when the disk takes no more.
func (p *Plan) Fail(cause error) {
	for _, w := range p.wants {
		if w.isOwn() && !p.held.FirstGap(w.Span).IsEmpty() {
			w.err = cause
		}
	}
}

// IsActive reports whether any bytes are on their way.
func (p *Plan) IsActive() bool { return len(p.runs) > 0 }

// Step brings the runs into line with the wants.
func (p *Plan) Step(now time.Time) Actions {
	p.now = now
	p.measure()
	p.judgeTrial()
	for _, r := range slices.Clone(p.runs) {
		p.review(r)
	}
	for _, w := range p.wants {
		if w.isOwn() {
			p.serve(w)
		}
	}
	if len(p.wants)+len(p.runs) > 0 {
		p.busy = now
	}
	out := p.out
	out.From = p.firstWanted()
	out.Done = now.Sub(p.busy) >= linger
	p.out = Actions{}
	return out
}

func (p *Plan) firstWanted() int64 {
	first := p.config.Size
	for _, w := range p.wants {
		first = min(first, w.Start)
	}
	return first
}
