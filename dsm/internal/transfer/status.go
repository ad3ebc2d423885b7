package transfer

import (
	"cmp"
	"math"

	"github.com/dcc-cache/dcc/dsm/internal/spans"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

// These keep a Status within a few KiB. What does not fit is left out, and so is not asked for.
const (
	maxSpans = 256
	maxFlows = 48
)

// A Rank is a node's place in the line for one extent. A node waits only for one that is before it,
// or for one that is fed from outside, so no two can wait for each other.
type Rank struct {
	Place uint32
	Node  uint64
}

const (
	// lastPlace is that of a node which is not receiving.
	lastPlace = math.MaxUint32
	// demotion moves a node behind all that have not been found slow.
	demotion = 1 << 24
)

func (r Rank) compare(other Rank) int {
	return cmp.Or(cmp.Compare(r.Place, other.Place), cmp.Compare(r.Node, other.Node))
}

func (r Rank) isBefore(other Rank) bool { return r.compare(other) < 0 }

// A Status is what a node tells another of its copy of an extent.
type Status struct {
	Place uint32
	Held  spans.Set
	Flows []Flow
	// Followers counts the nodes, other than the one that is told, to which it is sending large extents.
	Followers uint32
	// Shuns tells the other node that it has proved much slower than another source.
	Shuns bool
	// Vague marks what stands in for the status of an earlier release, which does not say how far its copy has come.
	Vague bool
	extra wire.Extra
}

// A Flow is bytes that a node is receiving or is about to, from the start of the span on.
type Flow struct {
	spans.Span
	// From is the peer that sends them, if any. Outside says that they come from no peer.
	From    uint64
	Outside bool
	// Sure says that a source has been found for all of them.
	Sure bool
	// Rate is in bytes a second, and zero until it has been measured.
	Rate int64
	// Lagging says that its peer has much more than it has sent, so the link between the two sets the rate.
	Lagging bool
}

// Idle returns the status of a node that holds those spans and is not receiving.
func Idle(held spans.Set) Status {
	return Status{Place: lastPlace, Held: held[:min(len(held), maxSpans)]}
}

// Visit encodes or decodes the status.
func (s *Status) Visit(c *wire.Codec) {
	wire.Uint(c, &s.Place)
	wire.List(c, &s.Held, maxSpans, visitSpan)
	for i := 1; i < len(s.Held); i++ {
		c.Require(s.Held[i-1].End < s.Held[i].Start)
	}
	wire.List(c, &s.Flows, maxFlows, (*Flow).visit)
	wire.Uint(c, &s.Followers)
	c.Bool(&s.Shuns)
	c.Tail(&s.extra)
}

func visitSpan(s *spans.Span, c *wire.Codec) {
	wire.Int(c, &s.Start)
	wire.Int(c, &s.End)
	c.Require(s.Start >= 0 && s.Start < s.End)
}

func (f *Flow) visit(c *wire.Codec) {
	visitSpan(&f.Span, c)
	wire.Fixed(c, &f.From)
	wire.Int(c, &f.Rate)
	c.Require(f.Rate >= 0 && f.Rate <= maxRate)
	c.Flags(&f.Outside, &f.Sure, &f.Lagging)
}

// flowAt returns the fastest flow that is at or shortly before an offset, or the zero Flow.
func (s *Status) flowAt(offset int64) (fastest Flow) {
	for _, f := range s.Flows {
		if isNear(f.Span, offset, nearby) && (fastest.IsEmpty() || f.Rate > fastest.Rate) {
			fastest = f
		}
	}
	return fastest
}

// frontAfter returns the flow that extends what the node holds from an offset on.
func (s *Status) frontAfter(offset int64) Flow { return s.flowAt(s.Held.Reach(offset)) }

// isNear reports whether a flow over span will reach offset within distance bytes.
func isNear(span spans.Span, offset, distance int64) bool {
	return span.Has(offset) && offset-span.Start <= distance
}

// Status returns what to tell a peer that is interested in the bytes from an offset on.
func (p *Plan) Status(from int64) Status {
	s := Idle(p.held.From(from))
	s.Held = append(spans.Set(nil), s.Held...)
	s.Place = p.rank.Place
	s.Flows = p.flows()
	s.Flows = s.Flows[:min(len(s.Flows), maxFlows)]
	return s
}

// flows lists the runs and then the wants, but for those in the background, on which nobody should wait.
func (p *Plan) flows() (flows []Flow) {
	for _, r := range p.runs {
		if r.Background || r.Gauge || r.IsEmpty() {
			continue
		}
		flows = append(flows, Flow{
			Span: r.Span, From: r.Peer, Outside: r.Peer == 0, Sure: r.opened,
			Rate: r.rate, Lagging: !p.mayBeMending() && r.laggedFor(p.now) >= briefly,
		})
	}
	for _, w := range p.wants {
		gap := p.held.FirstGap(w.Span)
		if w.isOwn() && !w.Background && !gap.IsEmpty() {
			flows = append(flows, Flow{Span: spans.Span{Start: gap.Start, End: w.End}, Sure: w.ready})
		}
	}
	return flows
}

// MayWait reports whether a peer of that rank may be kept waiting here for the byte at offset.
func (p *Plan) MayWait(asker Rank, offset int64) bool {
	for _, f := range p.flows() {
		if f.Has(offset) && (f.Outside || p.rank.isBefore(asker)) {
			return true
		}
	}
	return false
}

// Promises reports whether all of a span is held or sure to come, and its start soon.
// It is for a peer of an earlier release, which cannot take the rest from elsewhere.
func (p *Plan) Promises(span spans.Span) bool {
	s := Status{Held: append(spans.Set(nil), p.held...), Flows: p.flows()}
	soon := s.Held.Has(span.Start) || !s.flowAt(span.Start).IsEmpty()
	for _, f := range s.Flows {
		if f.Sure {
			s.Held.Add(f.Span)
		}
	}
	return soon && s.Held.FirstGap(span).IsEmpty()
}

// Last is the rank of a peer that names none.
var Last = Rank{Place: lastPlace, Node: math.MaxUint64}
