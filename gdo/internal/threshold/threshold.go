// Package threshold keeps a node's reads monotonic, after Relais §3.3.
//
// When a node takes in a version of a document, or passes on a write, it raises
// a threshold. From then on it uses another node's copy only if that is provably
// no older. No clock is asked: the proof is an equal digest, a fetcher that had
// seen the version, or a claim made later in the same tenure of the table.
//
// A threshold is reclaimed once the table has nothing older. It is stable if no member has
// an older copy either. But a member may be away, and a node that was forgotten may return, so
// each key also keeps a trace, which is small and has a bounded number.
package threshold

import (
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/dcc-cache/dcc/internal/net/wire"
)

// A Moment is a place in the history of one shard. The zero Moment is unknown.
type Moment struct{ Tenure, Generation uint64 }

// After is false for moments that cannot be ordered.
func (m Moment) After(other Moment) bool {
	return m.Tenure != 0 && m.Tenure == other.Tenure && m.Generation > other.Generation
}

// Visit encodes or decodes m.
func (m *Moment) Visit(c *wire.Codec) {
	wire.Uint(c, &m.Generation)
	if m.Generation != 0 {
		wire.Fixed(c, &m.Tenure)
	}
}

// A Slot tells the variants of a URL apart: the hash of a selector, and a value of it.
type Slot struct{ Selector, Variant uint64 }

// SlotOf returns the slot of a variant.
func SlotOf(selector string, variant uint64) Slot {
	if selector == "" {
		return Slot{}
	}
	return Slot{Selector: uint64(uint32(xxhash.Sum64String(selector)) | 1), Variant: variant}
}

// overlaps reports whether one request might be answered from either.
func (s Slot) overlaps(other Slot) bool { return s.Selector != other.Selector || s == other }

// A Version is what is known of a copy's place in its document's history.
type Version struct {
	Slot
	Digest uint64
	// Past has the digests of versions that existed before its fetch began.
	Past    []uint64
	Claimed Moment
}

// Before returns the digest of the version that v replaced, or zero.
func (v Version) Before() uint64 {
	for _, digest := range v.Past {
		if digest != v.Digest {
			return digest
		}
	}
	return 0
}

// A Kind says what raised a threshold, and so which other nodes must adopt it.
type Kind uint8

// The kinds. The numbers are on the wire and on disk.
const (
	Read Kind = iota
	// OrderedRead is a read on which a causally later write may depend.
	OrderedRead
	Write
)

// A Threshold is the oldest version of a document that a node may serve.
type Threshold struct {
	Key uint64
	Slot
	// Whole makes it bind every variant.
	Whole bool
	// MayBeRollback says that what the version replaced is unknown, so descent from it proves nothing.
	MayBeRollback bool
	// Digest is of the version, or random if that is unknown. Before is of the version that it replaced.
	Digest, Before uint64
	// Anchor is a moment at which the version existed.
	Anchor Moment
	Kind   Kind
	Extra  wire.Extra

	// Serial orders a Set's thresholds, within one run of the node.
	// Oldest is the serial of the first that it stands for.
	Serial, Oldest uint64
	// Applied says that the table has been searched for older copies.
	Applied bool
}

// Admits reports whether v is provably no older than t, or has nothing to do with it.
func (t *Threshold) Admits(v Version) bool {
	// After a rollback the older version has this one in its past too.
	descends := !t.MayBeRollback && v.Digest != t.Before && slices.Contains(v.Past, t.Digest)
	return !t.Whole && !t.overlaps(v.Slot) || v.Digest == t.Digest || descends || v.Claimed.After(t.Anchor)
}

// Visit encodes or decodes t.
func (t *Threshold) Visit(c *wire.Codec) {
	wire.Fixed(c, &t.Key)
	wire.Uint(c, &t.Selector)
	wire.Uint(c, &t.Variant)
	hasExtra := t.Extra != ""
	c.Flags(&t.Whole, &t.MayBeRollback, &hasExtra)
	wire.Fixed(c, &t.Digest)
	wire.Uint(c, &t.Before)
	t.Anchor.Visit(c)
	wire.Uint(c, &t.Kind)
	c.Require(t.Kind <= Write)
	if hasExtra {
		c.Nested(&t.Extra)
	}
}

// VisitAll encodes or decodes a list of thresholds.
func VisitAll(c *wire.Codec, list *[]Threshold) { wire.List(c, list, Max, (*Threshold).Visit) }
