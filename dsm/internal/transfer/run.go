package transfer

import (
	"slices"
	"time"

	"github.com/dcc-cache/dcc/dsm/internal/spans"
)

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
