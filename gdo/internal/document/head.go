// Package document has the records that travel with a document: its head extent,
// and the provenance that it takes to another cluster.
package document

import (
	"cmp"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/coherence"
	"github.com/dcc-cache/dcc/gdo/internal/entry"
	"github.com/dcc-cache/dcc/gdo/internal/ledger"
	"github.com/dcc-cache/dcc/gdo/internal/threshold"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

// headFormat is the first byte of a head extent. Format 1 ends after the user's bytes.
const headFormat = 2

// A Head is the contents of a head extent. An extent is written once and copied
// byte for byte, so fields that a node does not know pass through it unchanged.
type Head struct {
	URL string

	// These are the fields of gdo.Label, which explains them.
	Selector           string
	Variant, Digest    uint64
	Lifetime, FreshFor time.Duration
	Local              bool
	Coherence          coherence.Policy

	// Stamp has the purges that were known when the fetch began.
	Stamp ledger.Vector
	// User has the bytes that the directory's user published.
	User []byte
	// Cluster marks the cluster in which the origin was asked.
	Cluster ClusterMark
	Claimed threshold.Moment
	Past    threshold.Past
	Extra   wire.Extra
}

// A ClusterMark tells one cluster from others. That of a cluster is odd, and a head of format 1 has zero.
type ClusterMark uint32

// Imported marks a document whose fetch began before any claim in this cluster, such as one from another cluster.
const Imported ClusterMark = 2

func (h *Head) visit(c *wire.Codec) {
	format := uint8(headFormat)
	wire.Uint(c, &format)
	c.Require(format >= 1 && format <= headFormat)
	c.View(&h.URL)
	c.View(&h.Selector)
	c.Require(len(h.Selector) <= entry.MaxSelector)
	wire.Uint(c, &h.Variant)
	wire.Fixed(c, &h.Digest)
	wire.Int(c, &h.Lifetime)
	wire.Int(c, &h.FreshFor)
	c.Bool(&h.Local)
	h.Stamp.Visit(c)
	c.Bytes(&h.User)
	if format == 1 {
		return
	}
	h.Coherence.Visit(c)
	wire.Uint(c, &h.Cluster)
	h.Claimed.Visit(c)
	h.Past.Visit(c)
	c.Tail(&h.Extra)
}

// Decode fills a zero Head, and leaves it pointing into data.
func (h *Head) Decode(data []byte) error {
	c := wire.Decoder(data)
	h.visit(&c)
	return c.End()
}

// Encode returns the bytes of the extent.
func (h *Head) Encode() []byte {
	c := wire.Encoder(nil)
	h.visit(&c)
	return c.Buffer()
}

// IsForeign reports whether the document was fetched where a cluster's table could not order it.
func (h *Head) IsForeign(own ClusterMark) bool { return h.Cluster != 0 && h.Cluster != own }

// Version returns the document's place in its history. The address of its body stands in for a missing digest.
func (h *Head) Version(body dsm.Addr) threshold.Version {
	return threshold.Version{
		Slot: threshold.SlotOf(h.Selector, h.Variant), Digest: cmp.Or(h.Digest, uint64(body)),
		Past: h.Past.List(), Claimed: h.Claimed,
	}
}
