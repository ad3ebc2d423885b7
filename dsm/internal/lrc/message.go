package lrc

import (
	"github.com/dcc-cache/dcc/internal/net/wire"
)

// Kind says what a Message is, and so which of its fields count.
type Kind uint8

// The numbers are on the wire: add at the end.
const (
	// Requests to a shard's home. Each has Request and Shard.
	Acquire Kind = iota + 1 // Index, Count (lease), Tenure and Since (the cache's), History, Pages (wanted)
	Renew                   // Index, Tenure, Token
	Release                 // Index, Tenure, Token, Since, Diffs, History
	Flush                   // Tenure, Since, Diffs
	Fault                   // Index
	Arrive                  // Index, Count (parties), History, Value
	Cancel                  // withdraws an Acquire or Arrive; has no reply

	// Replies. Each has Request and Shard.
	Grant  // Index, History, Pages
	Ack    // History, Pages (those that no other writer changed)
	Supply // History, Pages
	Depart // History, Value
	Refuse // Reason, Token (the home, if moved), History (if reset)

	// Between nodes.
	Ping
	Pong
	Solicit  // asks for Holding
	Holding  // History: the shards held, or on their way elsewhere
	Handover // Shard, History, Index of Count parts, Pages, Locks, Flag (sender is leaving)
	Received // Shard
	Tenures  // History, Flag (contents were lost)
	kinds
)

// Reason says why a request was refused.
type Reason uint8

const (
	moved Reason = iota + 1
	reset
	leaseLost
	wrongParties
)

// A Message is the protocol's only wire type. It is immutable once sent.
type Message struct {
	From, To NodeID // known from the connection, so not encoded

	Kind    Kind
	Request uint64
	Shard   uint8
	Index   uint32
	Count   uint32
	Tenure  Tenure
	Token   uint64
	Since   uint64
	Reason  Reason
	Flag    bool
	History History
	Pages   []PageCopy
	Diffs   []Diff
	Locks   []LockState
	Value   []byte

	extra wire.Extra
}

// A PageCopy is a page as of an interval. Without Data it speaks of a copy
// that the requester has.
type PageCopy struct {
	Index   uint32
	Version uint64
	Cached  bool
	Data    image

	extra wire.Extra // stays with the page at its home, also through writes and handovers
}

// LockState is what a handover keeps of a lock.
type LockState struct {
	Index   uint32
	Holder  NodeID
	Token   uint64 // the request that acquired it
	Lease   uint32
	History History

	extra wire.Extra
}

// Visit encodes or decodes m.
func (m *Message) Visit(c *wire.Codec) {
	wire.Uint(c, &m.Kind)
	c.Require(m.Kind >= Acquire && m.Kind < kinds)
	wire.Uint(c, &m.Request)
	wire.Uint(c, &m.Shard)
	wire.Uint(c, &m.Index)
	wire.Uint(c, &m.Count)
	wire.Uint(c, &m.Tenure)
	wire.Uint(c, &m.Token)
	wire.Uint(c, &m.Since)
	wire.Uint(c, &m.Reason)
	c.Bool(&m.Flag)
	m.History.visit(c)
	wire.List(c, &m.Pages, MaxPages, (*PageCopy).visit)
	wire.List(c, &m.Diffs, MaxPages, (*Diff).visit)
	wire.List(c, &m.Locks, maxLocksPerPart, (*LockState).visit)
	c.Bytes(&m.Value)
	c.Require(len(m.Value) <= MaxValue)
	c.Tail(&m.extra)
}

func (h *History) visit(c *wire.Codec) {
	wire.List(c, h, Shards, (*Span).visit)
	for i := 1; i < len(*h); i++ {
		c.Require((*h)[i-1].Shard < (*h)[i].Shard)
	}
}

func (s *Span) visit(c *wire.Codec) {
	wire.Extended(c, &s.Shard, &s.extra)
	wire.Fixed(c, &s.Tenure)
	wire.Uint(c, &s.From)
	wire.Uint(c, &s.To)
	c.Require(s.From <= s.To)
	wire.List(c, &s.Notices, maxNotices, func(n *Notice, c *wire.Codec) {
		wire.Uint(c, &n.Page)
		wire.Uint(c, &n.Interval)
	})
}

func (p *PageCopy) visit(c *wire.Codec) {
	wire.Extended(c, &p.Index, &p.extra)
	wire.Uint(c, &p.Version)
	c.Bool(&p.Cached)
	present := p.Data != nil
	c.Bool(&present)
	if !present {
		return
	}
	data := p.Data
	c.Bytes(&data)
	c.Require(len(data) <= PageSize)
	if c.Decoding() {
		p.Data = trimmed(data)
	}
}

func (d *Diff) visit(c *wire.Codec) {
	wire.Extended(c, &d.Page, &d.extra)
	wire.Uint(c, &d.Base)
	c.Bytes(&d.Runs)
	if c.Decoding() {
		c.Require(eachRun(d.Runs, func(int, []byte) {}))
	}
}

func (l *LockState) visit(c *wire.Codec) {
	wire.Extended(c, &l.Index, &l.extra)
	wire.Fixed(c, &l.Holder)
	wire.Uint(c, &l.Token)
	wire.Uint(c, &l.Lease)
	l.History.visit(c)
}
