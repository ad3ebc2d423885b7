package entry

import (
	"bytes"
	"errors"
	"reflect"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/coherence"
	"github.com/dcc-cache/dcc/internal/net/wire"
	"github.com/dcc-cache/dcc/internal/net/wire/wiretest"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

// later is a field from a later release.
var later = wire.Extra("").With(99, []byte("later"))

func sample() Record {
	return Record{Entries: []Entry{
		{
			Head: 100, Body: 101, Since: 9, Claimed: 7, Selector: "Accept", Variant: 300, Digest: 11, Before: 10,
			FreshUntil: 1700000000, Used: 1700000000123, Doubted: true, Outdated: true, Holders: []dsm.NodeID{1, 2},
			Coherence: coherence.Policy{Model: coherence.Causal, Update: true, Wait: true, Period: time.Minute, Transfer: coherence.Partial},
		},
		{Head: 200, Since: 12, Claim: true, Open: true, Holders: []dsm.NodeID{3}},
	}}
}

func TestEncodingIsAsReleased(t *testing.T) {
	wiretest.Golden(t, "entries", sample(), (*Record).visit)
}

func TestUnknownFieldsAreKept(t *testing.T) {
	want := sample()
	want.Extra = later
	want.Entries[0].Extra = later
	if got := Must(Decode(want.Encode())); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestDamagedRecordIsAnErrorAndNotEmpty(t *testing.T) {
	whole := sample().Encode()
	damaged := [][]byte{{0}, append(bytes.Clone(whole), 0xff)}
	for size := 1; size < len(whole); size++ {
		damaged = append(damaged, whole[:size])
	}
	for _, value := range damaged {
		if _, err := Decode(value); !errors.Is(err, ErrUnreadable) {
			t.Errorf("%x gives %v", value, err)
		}
	}
}

func FuzzRecord(f *testing.F) {
	r := sample()
	f.Add(r.Encode())
	r.Extra = later
	r.Entries[1].Extra = later
	f.Add(r.Encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		r, err := Decode(data)
		if err != nil {
			return
		}
		once := r.Encode()
		if !bytes.Equal(Must(Decode(once)).Encode(), once) {
			t.Error("the encoding is not stable")
		}
		l := listingOf(r.Entries...)
		l.RetireOrphans()
		l.Reconcile([]Copy{{Head: 100, Body: 101, Intact: true}}, nil)
		_, err = Decode(l.Encode())
		if err != nil && l.countClaims() <= maxClaims {
			t.Errorf("the rules left a record that cannot be read: %v", err)
		}
	})
}
