// Package keyset is a set of hashed keys in fixed memory: a Bloom filter. It may
// claim a key that was never added, and never denies one that was.
package keyset

import (
	"encoding/binary"

	"github.com/bits-and-blooms/bloom/v3"

	"github.com/dcc-cache/dcc/internal/net/wire"
)

const (
	hashes = 4
	// MaxBytes is the size of the largest Set.
	MaxBytes = 32 << 20
)

// A Set takes no memory while it is empty. It is not safe for concurrent changes.
type Set struct {
	size   int
	filter *bloom.BloomFilter
}

// New returns an empty set of about that many bytes. With a byte and a quarter for each key, one claim in 85 is false.
func New(bytes int) Set { return Set{size: min(bytes, MaxBytes)} }

// Add adds a key.
func (s *Set) Add(key uint64) {
	if s.filter == nil {
		s.filter = bloom.From(make([]uint64, max((s.size+7)/8, 1)), hashes)
	}
	s.filter.Add(binary.LittleEndian.AppendUint64(nil, key))
}

// Has reports whether a key may have been added.
func (s *Set) Has(key uint64) bool {
	return s.filter != nil && s.filter.Test(binary.LittleEndian.AppendUint64(nil, key))
}

// Empty reports whether nothing has been added.
func (s *Set) Empty() bool { return s.filter == nil }

// Clone returns a set that shares nothing with s.
func (s *Set) Clone() *Set {
	if s.filter == nil {
		return &Set{size: s.size}
	}
	return &Set{s.size, s.filter.Copy()}
}

// Clear empties the set.
func (s *Set) Clear() { s.filter = nil }

// Visit encodes or decodes s.
func (s *Set) Visit(c *wire.Codec) {
	var words []uint64
	if s.filter != nil && !c.Decoding() {
		words = s.filter.BitSet().Words()
	}
	wire.List(c, &words, MaxBytes/8, wire.FixedItem)
	if c.Decoding() && len(words) > 0 {
		s.filter = bloom.From(words[:len(words):len(words)], hashes)
	}
}
