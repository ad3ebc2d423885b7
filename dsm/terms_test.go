package dsm

import (
	"testing"

	"github.com/dcc-cache/dcc/dsm/internal/spans"
	"github.com/dcc-cache/dcc/dsm/internal/transfer"
	"github.com/dcc-cache/dcc/internal/net/wire"
	"github.com/dcc-cache/dcc/internal/net/wire/wiretest"
)

var sampleTerms = terms{purpose: toSurvey, status: transfer.Status{Place: 2, Held: spans.Set{{End: 300}}}}

func TestTermsAreEncodedAsReleased(t *testing.T) {
	wiretest.Golden(t, "terms", sampleTerms, (*terms).visit)
}

func TestTermsGoOnlyToAHolderThatKnowsThem(t *testing.T) {
	s := stream{order: sampleOrder, terms: &sampleTerms}
	for level, want := range map[wire.Level]purpose{wire.FirstLevel: noTerms, wire.ExtraLevel: noTerms, wire.SparseLevel: toSurvey} {
		var o order
		c := wire.Decoder(s.encodeOrder(level)[wire.FrameHeader:])
		o.visit(&c)
		if got := termsIn(o).purpose; c.End() != nil || got != want || want == noTerms && o.extra != "" {
			t.Errorf("at level %d the order has purpose %d and extra %q, and reads with %v", level, got, o.extra, c.Err())
		}
	}
}

func FuzzTerms(f *testing.F) {
	f.Add(wire.Encode(sampleTerms.visit))
	f.Add(wire.Encode(sampleTerms.status.Visit))
	f.Fuzz(func(t *testing.T, data []byte) {
		extra := wire.Extra("").With(termsField, data)
		for _, status := range []transfer.Status{termsIn(order{extra: extra}).status, statusOf(frame{size: 1, extra: extra})} {
			var sorted spans.Set
			for _, span := range status.Held {
				sorted.Add(span)
			}
			if len(sorted) != len(status.Held) || sorted.Len() != status.Held.Len() {
				t.Errorf("accepted %v", status.Held)
			}
		}
	})
}
