package relais

import (
	"time"

	"github.com/dcc-cache/dcc/internal/keyset"
	"github.com/dcc-cache/dcc/internal/net/ackqueue"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

type updateKind uint8

// The numbers are on the wire.
const (
	stateUpdate updateKind = iota
	resetUpdate
	hintUpdate
	summaryUpdate
	moreUpdate
)

// An Update is one change to a Replica.
type Update struct {
	Kind  updateKind
	Site  Site
	State ackqueue.State
	Copy
	Filter *keyset.Set
	Names  []uint32

	extra wire.Extra
}

// Visit encodes or decodes u.
func (u *Update) Visit(c *wire.Codec, now time.Time) {
	wire.Extended(c, &u.Kind, &u.extra)
	wire.Uint(c, &u.Site)
	c.Require(u.Kind <= moreUpdate)
	switch u.Kind {
	case stateUpdate:
		wire.Uint(c, &u.State)
		c.Require(u.State <= ackqueue.Disconnected)
	case hintUpdate:
		u.Copy.Visit(c, now)
	case summaryUpdate:
		visitFilter(c, &u.Filter)
	case moreUpdate:
		visitNames(c, &u.Names)
	case resetUpdate:
	}
}

// A Replica is what one other site is believed to hold. Every node has one for each site,
// so a lookup sends nothing. It outlasts a change of manager. It is not safe for concurrent changes.
type Replica struct {
	State   ackqueue.State
	hints   map[uint64]Hint
	summary *keyset.Set
}

// A Hint is a copy at another site. One from a filter says nothing more, and has no digest.
type Hint struct {
	Digest  uint64
	expires uint32 // in Unix seconds
	size    uint8
}

// Fresh reports whether the copy may still be used unconfirmed.
func (h Hint) Fresh(now time.Time) bool { return h.Digest == 0 || now.Unix() < int64(h.expires) }

// Size returns its size, within a factor of two.
func (h Hint) Size() int64 { return 3 << h.size >> 2 }

// Apply takes in an update for its site.
func (r *Replica) Apply(u Update) {
	switch u.Kind {
	case stateUpdate:
		r.State = u.State
	case resetUpdate:
		r.hints, r.summary = map[uint64]Hint{}, nil
	case hintUpdate:
		delete(r.hints, u.Name)
		if u.Digest != 0 && r.hints != nil {
			r.hints[u.Name] = Hint{u.Digest, uint32(min(max(u.Expires.Unix(), 0), 1<<32-1)), u.Size}
		}
	case summaryUpdate:
		r.summary = u.Filter
	case moreUpdate:
		addNames(r.summary, u.Names)
	}
}

// Lookup reports whether the site seems to hold a name.
func (r *Replica) Lookup(name uint64) (Hint, bool) {
	hint, ok := r.hints[name]
	return hint, ok || r.summary != nil && r.summary.Has(uint64(uint32(name)))
}

// Len returns the number of names, and whether there is a filter besides.
func (r *Replica) Len() (names int, summarised bool) { return len(r.hints), r.summary != nil }
