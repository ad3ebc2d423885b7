package versions

import (
	"slices"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/threshold"
	"github.com/dcc-cache/dcc/internal/keyset"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

const (
	tokenFormat = 1
	// A token names this many thresholds exactly, and the keys of older ones in a filter of this size.
	maxTokenThresholds = 24
	tokenFilterSize    = 512
	maxWatermarks      = 8
)

// A token is the state of a session, as the client carries it.
type token struct {
	// uses are oldest first.
	uses []use
	// unsure has the keys that the token has had no room for. It is cleared once each of the
	// watermarks is stable, which the nodes find as the client returns to them.
	unsure     keyset.Set
	watermarks []watermark
	extra      wire.Extra
}

// A use is the thresholds of one key, at the node where the client last used it.
type use struct {
	key        uint64
	node       dsm.NodeID
	thresholds []threshold.Threshold
}

// A watermark stands for all thresholds up to a serial, in one run of a node.
type watermark struct {
	node        dsm.NodeID
	run, serial uint64
}

func (t *token) visit(c *wire.Codec) {
	format := uint8(tokenFormat)
	wire.Uint(c, &format)
	c.Require(format == tokenFormat)
	wire.List(c, &t.uses, maxTokenThresholds, func(u *use, c *wire.Codec) {
		wire.Fixed(c, &u.node)
		threshold.VisitAll(c, &u.thresholds)
		c.Require(len(u.thresholds) > 0)
		if c.Err() == nil {
			u.key = u.thresholds[0].Key
		}
	})
	t.unsure.Visit(c)
	wire.List(c, &t.watermarks, maxWatermarks, func(w *watermark, c *wire.Codec) {
		wire.Fixed(c, &w.node)
		wire.Fixed(c, &w.run)
		wire.Uint(c, &w.serial)
	})
	c.Tail(&t.extra)
}

// decodeToken takes no data for the token of a new session.
func decodeToken(data []byte) (token, error) {
	t := token{unsure: keyset.New(tokenFilterSize)}
	if len(data) == 0 {
		return t, nil
	}
	c := wire.Decoder(data)
	t.visit(&c)
	return t, c.End()
}

// setWatermark replaces the watermark of one node.
func (t *token) setWatermark(w watermark) {
	others := slices.DeleteFunc(slices.Clone(t.watermarks), func(old watermark) bool { return old.node == w.node })
	t.watermarks = slices.Concat(others, []watermark{w})
	if len(t.watermarks) > maxWatermarks {
		t.watermarks = []watermark{{}} // This is of no node, so it never becomes stable.
	}
}
