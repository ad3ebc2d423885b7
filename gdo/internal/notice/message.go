package notice

import (
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/ledger"
	"github.com/dcc-cache/dcc/gdo/internal/table"
	"github.com/dcc-cache/dcc/gdo/internal/threshold"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

const (
	version  = 1
	maxBatch = 1024
	maxFrame = ledger.MaxRecords*(ledger.MaxPrefix+ledger.MaxExtra+600) + 1<<20
)

// Kind says what a Notice asks for. The numbers are on the wire.
type Kind uint8

const (
	// Invalidate drops all that is held or being fetched for Key.
	Invalidate Kind = iota
	// Probe asks a node to compare what it holds for Key with the directory.
	// Until then, the document with that Head is in doubt.
	Probe
	// Overflow stands for notices that were dropped: everything is in doubt.
	Overflow
	// Outdate is a Probe which says that the document with that Head has been superseded.
	Outdate
)

// A Notice is safe to deliver twice.
type Notice struct {
	Kind Kind
	Key  uint64
	Head dsm.Addr
}

// An Offer asks a node to become a holder.
type Offer struct {
	Key  uint64
	Head dsm.Addr
	Size int64
	Idle time.Duration
	Uses uint32
	// Copies is how many live holders are enough. Zero hands over a last copy.
	Copies uint32
	// IntoFreeSpace says that it is not worth even a spare copy's place.
	IntoFreeSpace bool
}

// A Request is any mix of its parts.
type Request struct {
	Notices []Notice
	News    *ledger.News
	// Started says that the sender may have lost notices for the receiver, as when it has not spoken since it started.
	Started bool
	// Audit asks what the table lists the sender for, in these shards.
	Audit []uint8
	Offer *Offer
	// Census asks in which tenure the receiver's holdings are listed, for each of these shards.
	Census []uint8
	Pull   *Pull
	// Extra has the parts that were added after the first release. A node ignores those that it does not know.
	Extra wire.Extra
}

// DictationField is an extra field with a ledger.News. In a request that also has News, it has one record
// for the receiver to add as its own. In the reply, its vector has just the mark that the record was given.
const DictationField wire.Field = 1

// A Pull asks for the thresholds of at least one kind that the receiver has raised since the last one.
type Pull struct {
	Kind  threshold.Kind
	Since Cursor
}

// A Cursor is a place among the thresholds of one run of a node.
type Cursor struct{ Run, Serial uint64 }

func (k *Cursor) visit(c *wire.Codec) {
	wire.Fixed(c, &k.Run)
	wire.Uint(c, &k.Serial)
}

// MaxListed bounds the answer to an audit.
const MaxListed = 1 << 18

// Listed is an entry, as one of its holders needs to know it.
type Listed struct {
	Key     uint64
	Head    dsm.Addr
	Holders uint32 // that are live
	Spare   bool
	// Unsettled says that it is a claim, or in doubt.
	Unsettled bool
}

// A Reply acknowledges a Request.
type Reply struct {
	News    *ledger.News
	Listed  []Listed
	Audited bool
	// Holders is how many live holders the offered document now has. It is zero if the offer was declined.
	Holders uint32
	// Free is the node's unused space, and Room that with its spare copies.
	Free, Room int64
	// Coldest is the coldness of the last copy that the node would evict next.
	Coldest uint64
	// Tenures answers a census.
	Tenures []table.Mark
	// Thresholds answers a pull, if Next is set. It is not if the node has lost count.
	Thresholds []threshold.Threshold
	Next       *Cursor
	// Extra is as in a Request.
	Extra wire.Extra
}

func optional[T any](c *wire.Codec, field **T, visit func(*T, *wire.Codec)) {
	present := *field != nil
	c.Bool(&present)
	if !present {
		return
	}
	if c.Decoding() {
		*field = new(T)
	}
	visit(*field, c)
}

func (r *Request) visit(c *wire.Codec) {
	wire.List(c, &r.Notices, maxBatch, func(n *Notice, c *wire.Codec) {
		wire.Uint(c, &n.Kind)
		c.Require(n.Kind <= Outdate)
		wire.Fixed(c, &n.Key)
		wire.Fixed(c, &n.Head)
	})
	optional(c, &r.News, (*ledger.News).Visit)
	c.Bool(&r.Started)
	c.Bytes(&r.Audit)
	c.Require(len(r.Audit) <= dsm.Shards)
	optional(c, &r.Offer, func(o *Offer, c *wire.Codec) {
		wire.Fixed(c, &o.Key)
		wire.Fixed(c, &o.Head)
		wire.Int(c, &o.Size)
		wire.Int(c, &o.Idle)
		wire.Uint(c, &o.Uses)
		wire.Uint(c, &o.Copies)
		c.Bool(&o.IntoFreeSpace)
		c.Require(o.Size >= 0 && o.Idle >= 0)
	})
	c.Bytes(&r.Census)
	c.Require(len(r.Census) <= dsm.Shards)
	optional(c, &r.Pull, func(p *Pull, c *wire.Codec) {
		wire.Uint(c, &p.Kind)
		p.Since.visit(c)
	})
	c.Tail(&r.Extra)
}

func (r *Reply) visit(c *wire.Codec) {
	optional(c, &r.News, (*ledger.News).Visit)
	wire.List(c, &r.Listed, MaxListed, func(l *Listed, c *wire.Codec) {
		wire.Fixed(c, &l.Key)
		wire.Fixed(c, &l.Head)
		wire.Uint(c, &l.Holders)
		c.Bool(&l.Spare)
		c.Bool(&l.Unsettled)
	})
	c.Bool(&r.Audited)
	wire.Uint(c, &r.Holders)
	wire.Int(c, &r.Free)
	wire.Int(c, &r.Room)
	wire.Uint(c, &r.Coldest)
	wire.List(c, &r.Tenures, dsm.Shards, func(mark *table.Mark, c *wire.Codec) { wire.Uint(c, mark) })
	threshold.VisitAll(c, &r.Thresholds)
	optional(c, &r.Next, (*Cursor).visit)
	c.Tail(&r.Extra)
}
