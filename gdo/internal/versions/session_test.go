package versions

import (
	"strconv"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/gdo/internal/ledger"
	"github.com/dcc-cache/dcc/gdo/internal/threshold"
	"github.com/dcc-cache/dcc/internal/keyset"
	"github.com/dcc-cache/dcc/internal/net/wire"
	"github.com/dcc-cache/dcc/internal/net/wire/wiretest"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

// later is a field from a later release.
var later = wire.Extra("").With(99, []byte("later"))

func sampleToken() token {
	read := threshold.Threshold{Key: 5, Digest: 11, Before: 10, Anchor: threshold.Moment{Tenure: 5, Generation: 7}}
	sample := token{
		uses:       []use{{key: 5, node: 2, thresholds: []threshold.Threshold{read}}},
		unsure:     keyset.New(tokenFilterSize),
		watermarks: []watermark{{3, 4, 5}},
	}
	sample.unsure.Add(6)
	return sample
}

func TestTokenIsAsReleased(t *testing.T) {
	golden := wiretest.GoldenBytes(t, "token", wiretest.Encode(sampleToken(), (*token).visit))
	got := Must(decodeToken(golden))
	wiretest.GoldenBytes(t, "token", wire.Encode(got.visit))
}

func TestUnknownFieldsPassThroughASession(t *testing.T) {
	inCluster(t, func(t *testing.T, a, _, _ *node) {
		sent := sampleToken()
		sent.extra = later
		sent.uses[0].thresholds[0].Extra = later
		session := Must(a.Resume(wire.Encode(sent.visit)))
		session.Use(5)
		got := Must(decodeToken(session.Token()))
		if got.extra != later || got.uses[0].node != 1 || got.uses[0].thresholds[0].Extra != later {
			t.Errorf("got %+v", got)
		}
	})
}

func TestSessionTakesItsReadsToTheNextNode(t *testing.T) {
	inCluster(t, func(t *testing.T, a, b, _ *node) {
		session := Must(a.Resume(nil))
		session.Use(a.key())
		a.admit(a.version(2), Arrival{})
		Must(b.Resume(session.Token()))
		if !b.admit(b.version(1), secondhand).Behind {
			t.Error("the next node may go back in time")
		}
	})
}

func TestFullTokenIsUnsureOfOldKeysUntilTheyAreStable(t *testing.T) {
	inCluster(t, func(t *testing.T, a, b, _ *node) {
		session := Must(a.Resume(nil))
		var keys []uint64
		for i := range maxTokenThresholds + 1 {
			key := ledger.Name(strconv.Itoa(i))
			keys = append(keys, key)
			session.Use(key)
			a.admit(Copy{Key: key, Version: threshold.Version{Digest: 1}}, Arrival{})
		}
		full := session.Token()
		isUnsure := func(n *node, key uint64) bool { return Must(n.Resume(full)).Use(key) }
		if !isUnsure(b, keys[0]) || isUnsure(b, keys[1]) || !isUnsure(a, keys[0]) {
			t.Error("just the oldest key must be unsure")
		}
		a.Start()
		time.Sleep(time.Minute)
		if isUnsure(a, keys[0]) {
			t.Error("the key is still unsure")
		}
	})
}

func FuzzToken(f *testing.F) {
	sample := sampleToken()
	f.Add(wire.Encode(sample.visit))
	f.Add(append(wire.Encode(sample.visit), later...))
	f.Fuzz(func(t *testing.T, data []byte) {
		decoded, err := decodeToken(data)
		if err != nil {
			return
		}
		decoded.unsure.Add(1)
		decoded.setWatermark(watermark{node: 1})
		if _, err := decodeToken(wire.Encode(decoded.visit)); err != nil {
			t.Errorf("the next token cannot be read: %v", err)
		}
	})
}
