package gdo

import (
	"bytes"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/entry"
	"github.com/dcc-cache/dcc/gdo/internal/ledger"
	"github.com/dcc-cache/dcc/internal/net/wire"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

// later is a field from a later release.
var later = wire.Extra("").With(99, []byte("later"))

func TestEntryKeepsUnknownFieldsAsHoldersComeAndGo(t *testing.T) {
	inCluster(t, func(t *testing.T, a, b *node) {
		a.wantFrom(t, "origin")
		record := Must(entry.Decode(a.record(t, nil)))
		record.Extra = later
		record.Entries[0].Extra = later
		a.record(t, record.Encode())

		b.wantFrom(t, "peer")
		a.Invalidate(t.Context(), url, true)
		Check(a.Settle(t.Context()))
		record = Must(entry.Decode(b.record(t, nil)))
		e := record.Entries[0]
		if !slices.Equal(e.Holders, []dsm.NodeID{2}) || e.Extra != later || record.Extra != later {
			t.Errorf("the record is now %+v", record)
		}
	})
}

func TestHeadKeepsUnknownFieldsOnItsWayToAPeer(t *testing.T) {
	inCluster(t, func(t *testing.T, a, b *node) {
		s := a.Search(&Query{URL: url}, nil)
		s.Next(t.Context())
		head := s.newHead(fresh, []byte("head"))
		head.Extra = later
		published, body, err := s.publishNew(head, beginWhole(0))
		Check(errors.Join(err, body.Seal()))
		published.Close()
		s.Close()

		b.wantFrom(t, "peer")
		doc := b.Held(&Query{URL: url})
		defer doc.Close()
		if doc.stored.Extra != later || string(doc.Head) != "head" {
			t.Errorf("the peer has %+v", doc.stored)
		}
	})
}

func TestLinkedSiteMaySendUnknownFields(t *testing.T) {
	inCluster(t, func(t *testing.T, a, b *node) {
		mark := ledger.Mark{Author: 7, Number: 1}
		news := ledger.News{Vector: ledger.Vector{mark}, Records: []ledger.Record{{Mark: mark, Name: 9, Extra: later}}}
		a.ExchangePurges(append(news.Encode(), later...))
		time.Sleep(time.Minute)
		passedOn := Must(ledger.DecodeNews(b.ExchangePurges(new(ledger.News).Encode())))
		if len(passedOn.Records) != 1 || passedOn.Records[0].Extra != later {
			t.Errorf("the next site hears %+v", passedOn)
		}

		a.wantFrom(t, "origin")
		original := a.Held(&Query{URL: url})
		defer original.Close()
		s := b.Search(&Query{URL: "http://a/imported"}, nil)
		defer s.Close()
		imported, body, err := s.Import(append(original.Provenance(), later...), fresh, nil, 0)
		if err != nil {
			t.Fatalf("the provenance is refused: %v", err)
		}
		Check(body.Seal())
		imported.Close()
	})
}

var unreadable = []byte{1, 2, 3}

func TestSearchGoesPastAnUnreadableEntry(t *testing.T) {
	inCluster(t, func(t *testing.T, a, b *node) {
		b.wantFrom(t, "origin")
		a.record(t, unreadable)
		a.wantFrom(t, "origin, not stored")
		if a.setbacks.Snapshot()[entryUnreadable] != 1 {
			t.Errorf("the setbacks are %v", a.setbacks.Snapshot())
		}
		b.wantAudit()
		time.Sleep(time.Minute)
		if b.Len() > 0 {
			t.Error("a node keeps a copy for which it may not be listed")
		}
		if err := a.Check(t.Context()); !errors.Is(err, entry.ErrUnreadable) || !bytes.Equal(a.record(t, nil), unreadable) {
			t.Errorf("the record is now %x, and Check gives %v", a.record(t, nil), err)
		}
	})
}

func TestInvalidationOfAnUnreadableEntryTellsEveryNodeAndTheLedger(t *testing.T) {
	inCluster(t, func(t *testing.T, a, b *node) {
		b.wantFrom(t, "origin")
		a.record(t, unreadable)
		a.Invalidate(t.Context(), url, false)
		if b.Len() > 0 {
			t.Error("the holder has not heard")
		}
		news := Must(ledger.DecodeNews(a.ExchangePurges(new(ledger.News).Encode())))
		if len(news.Records) != 1 || news.Records[0].Name != Name(url) {
			t.Errorf("the ledger has %+v", news.Records)
		}
		time.Sleep(time.Minute)
		if got := a.record(t, nil); !bytes.Equal(got, unreadable) {
			t.Errorf("the record is now %x", got)
		}
	})
}
