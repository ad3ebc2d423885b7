package notice

import (
	"reflect"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/gdo/internal/ledger"
	"github.com/dcc-cache/dcc/gdo/internal/table"
	"github.com/dcc-cache/dcc/gdo/internal/threshold"
	"github.com/dcc-cache/dcc/internal/net/simnet"
	"github.com/dcc-cache/dcc/internal/net/wire"
	"github.com/dcc-cache/dcc/internal/net/wire/wiretest"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

// later is a field from a later release.
var later = wire.Extra("").With(99, []byte("later"))

func samples() (Request, Reply) {
	mark := ledger.Mark{Author: 1, Number: 1}
	news := &ledger.News{Vector: ledger.Vector{mark}, Records: []ledger.Record{{Mark: mark, Name: 9}}}
	request := Request{
		Notices: []Notice{{Outdate, 1, 2}}, News: news, Started: true, Audit: []uint8{3},
		Offer: &Offer{4, 5, 6, time.Second, 7, 2, true}, Census: []uint8{8}, Pull: &Pull{threshold.Write, Cursor{9, 10}},
	}
	reply := Reply{
		News: news, Listed: []Listed{{1, 2, 3, true, true}}, Audited: true, Holders: 2, Free: -4, Room: 5, Coldest: 6,
		Tenures: []table.Mark{700}, Thresholds: []threshold.Threshold{{Key: 5, Digest: 11}}, Next: &Cursor{9, 10},
	}
	return request, reply
}

func TestEncodingsAreAsReleased(t *testing.T) {
	request, reply := samples()
	wiretest.Golden(t, "request", request, (*Request).visit)
	wiretest.Golden(t, "reply", reply, (*Reply).visit)
}

func TestCallBearsUnknownFields(t *testing.T) {
	request, reply := samples()
	request.Extra = later
	request.News.Records[0].Extra = later
	reply.Extra = later
	reply.Thresholds[0].Extra = later

	network := simnet.New(func(_, _ uint64) time.Duration { return 0 })
	caller := New(Config{Transport: network.Listen(1, "notices")})
	callee := New(Config{Transport: network.Listen(2, "notices"), Answer: func(_ uint64, got *Request) Reply {
		if !reflect.DeepEqual(*got, request) {
			t.Errorf("the request arrives as %+v", got)
		}
		return reply
	}})
	callee.Serve()
	if got := Must(caller.Call(t.Context(), 2, request, time.Minute)); !reflect.DeepEqual(got, reply) {
		t.Errorf("the reply arrives as %+v", got)
	}
	Check(caller.Close())
	Check(callee.Close())
}
