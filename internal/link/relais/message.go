package relais

import (
	"time"

	"github.com/dcc-cache/dcc/internal/keyset"
	"github.com/dcc-cache/dcc/internal/net/ackqueue"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

// MaxSites is the most sites that one can be linked with.
const MaxSites = 64

// A Site is a cluster's ID.
type Site = uint64

// A Clock is a manager's logical time (§3.1). Sessions are random, and compared only for equality.
type Clock struct{ Session, Count uint64 }

func (k *Clock) visit(c *wire.Codec) {
	wire.Uint(c, &k.Session)
	wire.Uint(c, &k.Count)
}

// A Stamp is a moment at one site.
type Stamp struct {
	Site Site
	Clock
}

func (s *Stamp) visit(c *wire.Codec) {
	wire.Uint(c, &s.Site)
	s.Clock.visit(c)
}

// A Copy is one version of one variant of a document.
type Copy struct {
	// Name is the hash of its URL, and Slot that of its variant.
	Name uint64
	Slot uint32
	// Digest is of the version, and Before of the one that it is known to succeed, if any.
	Digest, Before uint64
	// Likeness is a hash of the content of a copy that has no strong validator, and so a Digest of its own at each fetch.
	// Copies that are alike put each other in no doubt, or two sites would take turns to fetch for ever.
	Likeness uint32
	// Size is the number of bits in its length.
	Size    uint8
	Expires time.Time
	// Extra goes with the copy from the node that holds it, through both gateways, to the other site's nodes.
	Extra wire.Extra
}

// Visit encodes or decodes k. An expiry travels as the time left from now, so clocks need not agree.
func (k *Copy) Visit(c *wire.Codec, now time.Time) {
	k.visitVersion(c)
	wire.Uint(c, &k.Before)
	wire.Uint(c, &k.Likeness)
	wire.Uint(c, &k.Size)
	left := uint32(max(k.Expires.Sub(now), 0) / time.Second)
	wire.Uint(c, &left)
	if c.Decoding() {
		k.Expires = now.Add(time.Duration(left) * time.Second)
	}
	c.Require(k.Size < 63)
}

func (k *Copy) visitVersion(c *wire.Codec) {
	wire.Fixed(c, &k.Name)
	wire.Extended(c, &k.Slot, &k.Extra)
	wire.Fixed(c, &k.Digest)
}

// A Kind is a type of notification. The numbers are on the wire.
type Kind uint8

// The paper's four kinds come first.
const (
	Add Kind = iota
	Delete
	// Invalidate names the new version, or has no digest if that is unknown.
	Invalidate
	// Probe carries the sender's vector time.
	Probe
	// Recovered ends the sender's part of a heavyweight recovery.
	Recovered
	// Summary replaces the sender's Bloom filter, and More adds to it.
	Summary
	More
)

// A Notification is one event.
type Notification struct {
	Kind Kind
	Copy
	// Retrieved is when and where a version came from its origin. It is zero if that is not known.
	Retrieved Stamp
	Vector    []Stamp
	Filter    *keyset.Set
	Names     []uint32

	extra wire.Extra
}

// A Message is one batch from a manager to a partner.
type Message struct {
	From Site
	Now  Clock
	// Epoch is when the sender last forgot the receiver, and Seen the receiver's epoch as the sender knows it.
	Epoch, Seen   Clock
	Notifications []ackqueue.Stamped[Notification]
	// Ack is the count of the youngest notification that the sender has from the receiver.
	Ack uint64
}

// MaxBatch is the most notifications in one message.
const MaxBatch = 4096

// Visit encodes or decodes all of m but From, which the transport vouches for, and which must be set.
func (m *Message) Visit(c *wire.Codec, now time.Time) {
	m.Now.visit(c)
	m.Epoch.Session = m.Now.Session
	wire.Uint(c, &m.Epoch.Count)
	m.Seen.visit(c)
	wire.Uint(c, &m.Ack)
	var last uint64
	wire.List(c, &m.Notifications, MaxBatch, func(s *ackqueue.Stamped[Notification], c *wire.Codec) {
		step := s.Count - last
		wire.Uint(c, &step)
		last += step
		if c.Decoding() {
			s.Count = last
		}
		s.Item.visit(c, Stamp{m.From, Clock{m.Now.Session, last}}, now)
	})
}

func (n *Notification) visit(c *wire.Codec, own Stamp, now time.Time) {
	wire.Extended(c, &n.Kind, &n.extra)
	c.Require(n.Kind <= More)
	switch n.Kind {
	case Add, Invalidate:
		n.Visit(c, now)
		justNow := n.Retrieved == own // as for most
		c.Bool(&justNow)
		if !justNow {
			n.Retrieved.visit(c)
		} else if c.Decoding() {
			n.Retrieved = own
		}
	case Delete:
		n.visitVersion(c)
	case Probe:
		wire.List(c, &n.Vector, MaxSites, (*Stamp).visit)
	case Summary:
		visitFilter(c, &n.Filter)
	case More:
		visitNames(c, &n.Names)
	case Recovered:
	}
}

func visitFilter(c *wire.Codec, filter **keyset.Set) {
	if c.Decoding() {
		*filter = &keyset.Set{}
	}
	(*filter).Visit(c)
}

// visitNames takes names in order, and sends their differences.
func visitNames(c *wire.Codec, names *[]uint32) {
	var last uint32
	wire.List(c, names, keyset.MaxBytes, func(name *uint32, c *wire.Codec) {
		step := *name - last
		wire.Uint(c, &step)
		last += step
		if c.Decoding() {
			*name = last
		}
	})
}
