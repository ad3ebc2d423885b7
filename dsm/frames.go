package dsm

import (
	"errors"
	"time"

	"github.com/dcc-cache/dcc/dsm/internal/store"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

// On an extent channel each order is answered by these frames, with alive
// wherever the holder waits for the writer, and failure in place of any:
//
//	[linker] begin [data... end]
//
// linker is the whole of an extent that links to the one that follows.
// Between nodes that hold sparse extents, an order may have terms, and begin then has a status. See terms.go.

const (
	// The limits leave room for several hundred bytes of a later release's fields.
	maxFrame = store.SmallLimit + 1024
	maxOrder = 16 << 10
	maxHave  = 32
)

// An order asks a holder for an extent.
type order struct {
	addr           Addr
	offset, length int64 // length -1: to the end
	links          bool  // send what the extent links to as well
	lazy           bool  // no data for an extent that is large or of unknown size
	prompt         bool  // fail rather than wait long for the writer to reach offset
	// failover forbids waiting for a copy that is itself filling: two such could wait for each other.
	failover  bool
	patch     bool // data may come as patches to the first of have that the holder has too
	have      []Addr
	heartbeat time.Duration
	extra     wire.Extra
}

func (o *order) visit(c *wire.Codec) {
	wire.Fixed(c, &o.addr)
	wire.Int(c, &o.offset)
	wire.Int(c, &o.length)
	c.Bool(&o.links)
	c.Bool(&o.lazy)
	c.Bool(&o.prompt)
	c.Bool(&o.failover)
	c.Bool(&o.patch)
	wire.List(c, &o.have, maxHave, wire.FixedItem)
	wire.Int(c, &o.heartbeat)
	c.Tail(&o.extra)
	c.Require(o.offset >= 0 && o.length >= -1 && o.offset+max(o.length, 0) >= 0 && o.heartbeat >= time.Millisecond)
}

type frameKind uint8

const (
	aliveFrame   frameKind = iota
	linkerFrame            // addr (the link), age, waited, sum, data
	beginFrame             // size, age, waited, sealed, last (no data follows)
	dataFrame              // sum, data
	endFrame               // size (where the data ended), last (sum is of the whole extent), sum
	failureFrame           // size (an index into failures)
	patchFrame             // in place of data: addr (the base), size and sum (of the data), data
)

var errNotYet = errors.New("dsm: the writer is far from that part of the extent")

var failures = []error{ErrGone, ErrWithheld, errNotYet}

type frame struct {
	kind                 frameKind
	addr                 Addr
	size                 int64
	age                  time.Duration
	waited, last, sealed bool
	sum                  uint32
	data                 []byte
	extra                wire.Extra
}

func (f *frame) visit(c *wire.Codec) {
	wire.Uint(c, &f.kind)
	wire.Uint(c, &f.addr)
	wire.Int(c, &f.size)
	wire.Int(c, &f.age)
	c.Bool(&f.waited)
	c.Bool(&f.last)
	c.Bool(&f.sealed)
	wire.Uint(c, &f.sum)
	c.Bytes(&f.data)
	c.Tail(&f.extra)
	c.Require(f.kind <= patchFrame && f.size >= -1 && len(f.data) <= store.SmallLimit)
	c.Require(f.kind != failureFrame || f.size >= 0 && f.size < int64(len(failures)))
	if c.Decoding() && (f.kind == dataFrame || f.kind == linkerFrame) {
		c.Require(store.Checksum(0, f.data) == f.sum)
	}
}
