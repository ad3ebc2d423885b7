package document

import (
	"github.com/dcc-cache/dcc/gdo/internal/ledger"
	"github.com/dcc-cache/dcc/gdo/internal/threshold"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

// A Provenance is what a document takes along to another cluster, which makes a head of its own from it.
type Provenance struct {
	Digest uint64
	Stamp  ledger.Vector
	Past   threshold.Past
	Extra  wire.Extra
}

func (p *Provenance) visit(c *wire.Codec) {
	wire.Fixed(c, &p.Digest)
	c.Require(p.Digest != 0)
	p.Stamp.Visit(c)
	p.Past.Visit(c)
	c.Tail(&p.Extra)
}

// Decode fills a zero Provenance.
func (p *Provenance) Decode(data []byte) error {
	c := wire.Decoder(data)
	p.visit(&c)
	return c.End()
}

// Encode returns the bytes to send.
func (p *Provenance) Encode() []byte { return wire.Encode(p.visit) }
