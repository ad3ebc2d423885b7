package threshold

import (
	"slices"

	"github.com/dcc-cache/dcc/internal/net/wire"
)

// A Past has the digests of some versions that existed before a fetch began, the most telling first.
type Past [6]uint64

// List returns the digests. It points into p.
func (p *Past) List() []uint64 {
	if end := slices.Index(p[:], 0); end >= 0 {
		return p[:end]
	}
	return p[:]
}

// Add puts a digest in front. If p is full, the last one goes.
func (p *Past) Add(digest uint64) {
	end := slices.Index(p[:], digest)
	if end < 0 {
		end = len(p) - 1
	}
	copy(p[1:], p[:end])
	p[0] = digest
}

// Inherit adds a version, in front of its own past.
func (p *Past) Inherit(v Version) {
	for _, digest := range slices.Backward(v.Past) {
		p.Add(digest)
	}
	p.Add(v.Digest)
}

// Visit encodes or decodes p.
func (p *Past) Visit(c *wire.Codec) {
	count := uint8(len(p.List()))
	wire.Uint(c, &count)
	c.Require(int(count) <= len(p))
	for i := range min(int(count), len(p)) {
		wire.Fixed(c, &p[i])
	}
}
