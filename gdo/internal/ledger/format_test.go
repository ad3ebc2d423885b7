package ledger

import (
	"os"
	"path/filepath"
	"reflect"
	"testing"

	"github.com/dcc-cache/dcc/internal/net/wire"
	"github.com/dcc-cache/dcc/internal/net/wire/wiretest"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

// later is a field from a later release.
var later = wire.Extra("").With(99, []byte("later"))

func sampleNews() News {
	return News{Vector: Vector{{1, 3}}, Base: Vector{{1, 1}}, Records: []Record{
		{Mark: Mark{1, 2}, Name: 9},
		{Mark: Mark{1, 3}, ByPrefix: true, Prefix: "http://a/", Sites: []uint64{4, 5}},
	}}
}

func TestEncodingsAreAsReleased(t *testing.T) {
	wiretest.Golden(t, "news", sampleNews(), (*News).Visit)
	want := state{News: sampleNews(), missed: Vector{{1, 1}}, owner: 6, author: 7}
	file := wiretest.GoldenBytes(t, "purges", want.encode())
	if got := Must(decode(file)); !reflect.DeepEqual(got, want) {
		t.Errorf("the file decodes as %+v", got)
	}
}

func TestUnknownFieldsPassThroughNewsAndFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "purges")
	Check(os.WriteFile(path, (&state{owner: 2, extra: later}).encode(), 0o600))
	sent := sampleNews()
	sent.Records[1].Extra = later
	Must(Open(path, 2)).Merge(Must(DecodeNews(append(sent.Encode(), later...))))

	restarted := Must(Open(path, 2))
	passedOn := restarted.NewsFor(nil)
	if got := Must(DecodeNews(passedOn.Encode())); !reflect.DeepEqual(got, sent) {
		t.Errorf("the next node hears %+v", got)
	}
	if restarted.state.Load().extra != later {
		t.Error("the file has lost its own field")
	}
}
