package dsm

import (
	"github.com/dcc-cache/dcc/dsm/internal/spans"
	"github.com/dcc-cache/dcc/dsm/internal/store"
	"github.com/dcc-cache/dcc/dsm/internal/transfer"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

const (
	// termsField is in an order's extra, and only for a holder at wire.SparseLevel.
	termsField wire.Field = 1
	// statusField is in the extra of a begin frame that answers an order with terms.
	statusField wire.Field = 1
)

// A purpose is what an order with terms is for. The numbers are on the wire.
type purpose uint8

const (
	// noTerms is that of an order without any.
	noTerms purpose = iota
	// toOpen asks for the holder's status in place of the data, if the extent can be held in parts.
	toOpen
	// toSurvey asks for the holder's status, and brings the asker's.
	toSurvey
	// toRun asks for as much of the data as the holder has, or may wait for.
	toRun
	// toRunBehind is toRun for bytes that no user waits for.
	toRunBehind
	// toGauge asks for data that will only be timed.
	toGauge
	// toOpenSlowly is toOpen at a holder that has proved slow, so that all but the smallest extents can come from elsewhere.
	toOpenSlowly
)

// maxFromSlow is the largest extent that answers toOpenSlowly with its data.
const maxFromSlow = 16 << 10

// terms are what a node that holds sparse extents adds to an order.
type terms struct {
	purpose purpose
	// status is the asker's. It is the last of the fields, and so has the room for later ones.
	status transfer.Status
}

func (t *terms) visit(c *wire.Codec) {
	wire.Uint(c, &t.purpose)
	t.status.Visit(c)
}

// takesAny reports whether the asker can get elsewhere what the holder lacks.
func (t *terms) takesAny() bool { return t.purpose >= toRun && t.purpose <= toGauge }

// wantsStatus reports whether the holder of an extent in that state is to answer with its status, and no data.
func (t *terms) wantsStatus(state store.State) bool {
	switch t.purpose {
	case toOpen:
		return state.Sparse || state.Sealed && state.Size > store.SmallLimit
	case toOpenSlowly:
		return state.Sparse || state.Sealed && state.Size > maxFromSlow
	default:
		return t.purpose == toSurvey
	}
}

// termsIn returns the terms of an order. Any that cannot be read count as none.
func termsIn(o order) (t terms) {
	value := o.extra.Get(termsField)
	if value == nil {
		return terms{}
	}
	c := wire.Decoder(value)
	t.visit(&c)
	if c.End() != nil {
		return terms{}
	}
	return t
}

// statusIn returns the status in a begin frame, if it has one.
func statusIn(begin frame) (status transfer.Status, ok bool) {
	value := begin.extra.Get(statusField)
	if value == nil || begin.size <= 0 {
		return status, false
	}
	c := wire.Decoder(value)
	status.Visit(&c)
	return status, c.End() == nil
}

// statusOf returns what the answer to a survey says. A holder of an earlier release says only whether it has the whole.
func statusOf(begin frame) transfer.Status {
	if status, ok := statusIn(begin); ok {
		return status
	}
	if begin.sealed {
		return transfer.Idle(spans.Set{{End: begin.size}})
	}
	status := transfer.Idle(nil)
	status.Vague = true
	return status
}

// idleStatus returns the status, from an offset on, of a copy that no download is filling.
func idleStatus(e *store.Extent, from int64) transfer.Status {
	status := transfer.Idle(e.Held().From(from))
	state := e.State()
	if !state.Sealed && !state.Sparse && !state.Copying && state.Size > state.Readable {
		status.Flows = []transfer.Flow{{Span: spans.Span{Start: state.Readable, End: state.Size}, Outside: true, Sure: true}}
	}
	return status
}
