package transfer

import (
	"slices"

	"github.com/dcc-cache/dcc/dsm/internal/spans"
)

// An extent that is larger than the disk passes through a window. Runs stay a little ahead of the foremost reader,
// on this node or another, and what no reader is about to need is shed. A reader that falls behind gets runs of its own.

const (
	// windowShare is the part of the disk that such an extent may take.
	windowShare  = 4
	maxReadAhead = 32 << 20
)

func (p *Plan) isWindowed() bool { return p.config.Size > p.config.Capacity-p.config.Capacity/64 }

func (p *Plan) window() int64 { return p.config.Capacity / windowShare }

// readAhead leaves most of the window for what has been read, so that followers can still get that.
func (p *Plan) readAhead() int64 {
	return min(p.window()/int64(2*max(len(p.runs), 2)), maxReadAhead)
}

// MustRest reports whether a run is to wait until its readers have caught up.
func (p *Plan) MustRest(r *Run) bool {
	if !p.isWindowed() || r.Gauge || r.stored <= p.readAhead() {
		return false
	}
	isClose := func(w *Want) bool { return !w.Within(r.Span).IsEmpty() && r.Start-w.Start <= p.readAhead() }
	return !slices.ContainsFunc(p.wants, isClose)
}

// Surplus returns the spans to shed before more is stored, the earliest first.
func (p *Plan) Surplus() (surplus []spans.Span) {
	if !p.isWindowed() {
		return nil
	}
	excess := p.held.Len() - p.window()
	if excess <= 0 {
		return nil
	}
	excess += p.window() / 8 // so that it is not done for every write
	spare := slices.Clone(p.held)
	for _, w := range p.wants {
		spare.Remove(spans.Span{Start: w.Start, End: min(w.End, w.Start+p.readAhead()+2*worthAsking)})
	}
	for _, span := range spare {
		if excess > 0 {
			span.End = min(span.End, span.Start+excess)
			surplus = append(surplus, span)
			excess -= span.Len()
		}
	}
	return surplus
}
