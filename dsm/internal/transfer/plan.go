// Package transfer decides which bytes of a sparse extent to get from which source, and when to change source.
// It has no sockets, clocks or randomness, and knows nothing of the disk's layout or of HTTP.
//
// Readers have *wants*. A *run* brings one span, in order, from one source: a peer, or an *outside* source such as
// the origin. Nodes learn what their peers hold and are receiving by *surveys*, in which two exchange their Status.
//
//	plan.go    the state, and the inputs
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

// A Want is what one reader has yet to read.
type Want struct {
	spans.Span
	// Remote marks a peer's. It keeps runs going, but starts none.
	Remote bool
	// Background yields to all others.
	Background bool
	// FromPeers says that other nodes may supply it, and Outside names the outside source that can, if any.
	FromPeers bool
	Outside   string
	// Expiring says that the outside source may refuse a request that comes some minutes from now.
	Expiring bool

	// ready says that a source has been found for every byte, and err that there is none.
	ready, usesOutside bool
	err                error
	// outsideLead is how many more bytes have come for it from outside than from peers.
	outsideLead int64
	// search is set while a source is being looked for.
	search   *search
	failures int
	// starts counts its runs since counted.
	starts  int
	counted time.Time
}

// A search is the looking for the source of one gap. Only answers to the questions of later turns can send it outside.
type search struct {
	turn  uint64
	began time.Time
}

func (w *Want) isOwn() bool { return !w.Remote && w.err == nil }

// State reports whether a source has been found for every byte, and whether that took an outside one. Once bytes
// have come, it reports instead whether most of them were from outside. err says that the rest will not come.
func (w *Want) State() (ready, usesOutside bool, err error) {
	return w.ready, w.outsideLead > 0 || w.outsideLead == 0 && w.usesOutside, w.err
}

// A Run brings a span from one source. Its Start moves on as the bytes come, and its End may be moved closer.
type Run struct {
	spans.Span
	// Peer is its source. If that is zero, Outside names the source.
	Peer    uint64
	Outside string
	// For is the want that it was started for. It is nil for a run that the caller has begun.
	For        *Want
	Background bool
	// Gauge says that the bytes are only timed, and not stored.
	Gauge bool
	// Secondhand marks an outside source that is a copy, as a peer is. Irreplaceable marks one that nothing could go on from.
	Secondhand, Irreplaceable bool

	// helps marks a run that was split off another.
	helps bool
	// through has it go on through bytes that others have, since its source could not be asked again for what follows those.
	through bool
	// hadReader says that some want has needed it.
	hadReader bool
	// opened says that its source has agreed to send it.
	opened, stopped bool
	// began is when it was started, heard when its source last sent anything, and burst when that last sent much within one step.
	began, heard, burst time.Time
	// received counts the bytes from its source, of which the last may not be stored yet.
	received, stored int64
	meter            meter
	rate             int64
	// lagging is when it last fell far behind its peer, wanted when it last had a reader,
	// and crowded when other sources last took most of the node's link.
	lagging, wanted, crowded time.Time
}

func (r *Run) laggedFor(now time.Time) time.Duration {
	if r.lagging.IsZero() {
		return 0
	}
	return now.Sub(r.lagging)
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

// Adopt takes in a run from outside that the caller has begun. Its node is first in line, unless it has a place already.
func (p *Plan) Adopt(r *Run, now time.Time) {
	r.opened, r.began, r.wanted = true, now, now
	p.runs = append(p.runs, r)
	if p.rank.Place == lastPlace {
		p.rank.Place = 0
	}
}

// Opened says that a run's source has agreed to send it.
func (p *Plan) Opened(r *Run) { r.opened = true }

// Received says how many bytes have come for a run so far, stored or not.
func (p *Plan) Received(r *Run, bytes int64, now time.Time) {
	if bytes-r.received >= worthAsking/2 {
		r.burst = now
	}
	if bytes > r.received {
		r.received, r.heard = bytes, now
	}
}

// Advance says that a run has stored some more bytes. It reports whether the run is to go on.
func (p *Plan) Advance(r *Run, bytes int64) bool {
	if !r.Gauge {
		p.held.Add(spans.Span{Start: r.Start, End: r.Start + bytes})
	}
	r.Start += bytes
	r.stored += bytes
	if r.For != nil && r.Peer == 0 {
		r.For.outsideLead += bytes
	} else if r.For != nil {
		r.For.outsideLead -= bytes
	}
	p.flowed = true
	return !r.stopped && !r.IsEmpty() && !p.isOvertaken(r)
}

// Ended says that a run is over, and why if its source has failed.
func (p *Plan) Ended(r *Run, cause error, now time.Time) {
	if r.stopped {
		return
	}
	p.now = now
	p.endTrialOf(r, cause)
	p.forget(r)
	switch {
	case cause == nil:
	case r.Peer != 0:
		p.peer(r.Peer).fail(r.stored > 0)
	case r.stored < leastProgress: // A source that sends only so much at a time is asked again.
		p.blame(r, cause)
	}
}

// blame counts the failure of an outside run against the wants that needed it.
func (p *Plan) blame(r *Run, cause error) {
	const maxFailures = 3
	for _, w := range p.wants {
		if !w.isOwn() || w.Within(r.Span).IsEmpty() {
			continue
		}
		w.failures++
		if w.failures == maxFailures || !w.ready && !r.opened {
			w.Outside = ""
			p.outsideErr = cause
		}
	}
}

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

func (p *Plan) start(r *Run) *Run {
	r.began, r.heard, r.wanted = p.now, p.now, p.now
	r.Background = r.For.Background
	r.For.starts++
	p.runs = append(p.runs, r)
	p.out.Start = append(p.out.Start, r)
	return r
}

func (p *Plan) stop(r *Run) {
	if !r.stopped {
		p.endTrialOf(r, nil)
	}
	if !r.stopped {
		p.forget(r)
		p.out.Stop = append(p.out.Stop, r)
	}
}

func (p *Plan) forget(r *Run) {
	r.stopped = true
	p.runs = slices.DeleteFunc(p.runs, func(other *Run) bool { return other == r })
	// A run that was too quick for its meter still shows that its source is fast.
	if r.Peer == 0 && r.rate == 0 && r.received >= 4*worthAsking && !p.isWindowed() {
		p.config.Rates.setOutside(r.Outside, rateOf(r.received, max(p.now.Sub(r.began), time.Millisecond)), p.now)
	}
}

// measure brings the rates up to date. A run that has been told to rest says nothing of its source.
func (p *Plan) measure() {
	var total int64
	outside := map[string]int64{}
	for _, r := range p.runs {
		if r.Background || p.MustRest(r) {
			r.meter.reset()
			r.lagging = time.Time{}
		} else if r.opened && r.received > 0 {
			r.meter.add(p.now, r.received)
		}
		rate, measured := r.meter.since(time.Time{})
		if measured < briefly {
			r.rate = 0
			continue
		}
		r.rate = max(rate, 1)
		total += r.rate
		if r.Peer == 0 && r.received >= worthAsking/4 {
			outside[r.Outside] += r.rate
		}
	}
	for name, rate := range outside {
		p.config.Rates.setOutside(name, rate, p.now)
	}
	p.intake = p.config.Rates.setIntake(p, total)
	for _, r := range p.runs {
		if p.trial == nil && r.rate > 0 && p.intake > 2*p.rateFrom(r.Peer) && p.intake > presumedRate/4 {
			r.crowded = p.now
		}
	}
}

// rateFrom returns the rate of all runs from a peer.
func (p *Plan) rateFrom(peer uint64) (rate int64) {
	for _, r := range p.runs {
		if r.Peer == peer {
			rate += r.rate
		}
	}
	return rate
}
