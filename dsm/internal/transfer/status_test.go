package transfer

import (
	"testing"
	"time"

	"github.com/dcc-cache/dcc/dsm/internal/spans"
	"github.com/dcc-cache/dcc/internal/net/wire"
	"github.com/dcc-cache/dcc/internal/net/wire/wiretest"
)

var sampleStatus = Status{
	Place: 3, Held: spans.Set{{End: 100}, {Start: 300, End: 1 << 40}}, Followers: 1, Shuns: true,
	Flows: []Flow{{Span: spans.Span{Start: 100, End: 300}, From: 7, Sure: true, Rate: 5_000_000, Lagging: true}},
}

func TestStatusIsEncodedAsReleased(t *testing.T) {
	wiretest.Golden(t, "status", sampleStatus, (*Status).Visit)
	later := sampleStatus
	later.extra = wiretest.Later
	wiretest.Survives(t, later, (*Status).Visit)
}

func TestStatusOfManyPartsAndReadersCanBeRead(t *testing.T) {
	p := newPlan(1 << 50)
	for i := range int64(2 * maxSpans) {
		p.held.Add(spans.Span{Start: i << 40, End: i<<40 + 1})
		p.Add(&Want{Span: spans.Span{Start: i << 40, End: 1 << 50}})
	}
	status := p.Status(0)
	encoded := wire.Encode(status.Visit)
	c := wire.Decoder(encoded)
	new(Status).Visit(&c)
	if c.End() != nil || len(encoded) > 8<<10 {
		t.Errorf("it has %d bytes, and reads with %v", len(encoded), c.Err())
	}
}

// FuzzStatus has a plan act on whatever a peer may say. Its runs must stay within the want.
func FuzzStatus(f *testing.F) {
	f.Add(wire.Encode(sampleStatus.Visit))
	f.Add(wire.Encode(new(Idle(spans.Set{{End: fileSize}})).Visit))
	f.Fuzz(func(t *testing.T, data []byte) {
		var status Status
		c := wire.Decoder(data)
		status.Visit(&c)
		if c.End() != nil {
			return
		}
		p := newPlan(fileSize)
		p.List([]uint64{1, self})
		p.Add(wantWhole())
		for now := epoch; now.Before(epoch.Add(2 * time.Second)); now = now.Add(Tick) {
			p.Hear(1, status, now)
			for _, r := range p.Step(now).Start {
				if r.Start < 0 || r.End > fileSize {
					t.Fatalf("it starts a run for %v", r.Span)
				}
			}
		}
	})
}
