package document

import (
	"reflect"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/gdo/internal/coherence"
	"github.com/dcc-cache/dcc/gdo/internal/entry"
	"github.com/dcc-cache/dcc/gdo/internal/ledger"
	"github.com/dcc-cache/dcc/gdo/internal/threshold"
	"github.com/dcc-cache/dcc/internal/net/wire"
	"github.com/dcc-cache/dcc/internal/net/wire/wiretest"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

// later is a field from a later release.
var later = wire.Extra("").With(99, []byte("later"))

var (
	head = Head{
		URL: "http://a/b", Selector: "Accept", Variant: 300, Digest: 11, Lifetime: time.Hour, FreshFor: time.Minute, Local: true,
		Coherence: coherence.Policy{Model: coherence.Causal, Update: true, Wait: true, Period: time.Minute, Transfer: coherence.Partial},
		Stamp:     ledger.Vector{{Author: 1, Number: 2}}, User: []byte("200 OK"),
		Cluster: 77, Claimed: threshold.Moment{Tenure: 5, Generation: 7}, Past: threshold.Past{10, 9},
	}
	provenance = Provenance{Digest: 11, Stamp: head.Stamp, Past: head.Past}
)

func TestEncodingsAreAsReleased(t *testing.T) {
	wiretest.Golden(t, "head", head, (*Head).visit)
	wiretest.Golden(t, "provenance", provenance, (*Provenance).visit)
}

func TestUnknownFieldsAreKept(t *testing.T) {
	var h Head
	data := append(head.Encode(), later...)
	Check(h.Decode(data))
	if h.Extra != later || string(h.Encode()) != string(data) {
		t.Errorf("the head came through as %+v", h)
	}
	var p Provenance
	data = append(provenance.Encode(), later...)
	Check(p.Decode(data))
	if p.Extra != later || string(p.Encode()) != string(data) {
		t.Errorf("the provenance came through as %+v", p)
	}
}

func TestFirstFormatIsStillRead(t *testing.T) {
	want := Head{URL: "http://a/b", Digest: 11, User: []byte("200 OK")}
	data := want.Encode()
	const addedInFormat2 = 7 // Each of the later fields takes one byte while it is zero.
	data = data[:len(data)-addedInFormat2]
	data[0] = 1
	var got Head
	Check(got.Decode(data))
	if !reflect.DeepEqual(got, want) || got.IsForeign(77) {
		t.Errorf("got %+v", got)
	}
}

func FuzzHeadAndProvenance(f *testing.F) {
	f.Add(head.Encode())
	f.Add(append(head.Encode(), later...))
	f.Add(provenance.Encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		var h Head
		if h.Decode(data) == nil && (len(h.Selector) > entry.MaxSelector || new(Head).Decode(h.Encode()) != nil) {
			t.Errorf("accepted %+v", h)
		}
		var p Provenance
		if p.Decode(data) == nil && (p.Digest == 0 || new(Provenance).Decode(p.Encode()) != nil) {
			t.Errorf("accepted %+v", p)
		}
	})
}
