package holdings

import (
	"math"
	"slices"
	"sync/atomic"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/table"
)

// An ID names a holding.
type ID struct {
	Key  uint64
	Head dsm.Addr
}

// Flags describe a holding.
type Flags uint16

// The flags.
const (
	// Doubted says that a different version may be newer.
	Doubted Flags = 1 << iota
	// Local says that the document stays on this node, and is not listed.
	Local
	// Spare says that another live node is ahead of this one among the holders. For a whole body, only a node with the whole counts.
	Spare
	// Copied says that the first round of copying is over.
	Copied
	// short says that the document lacked copies when it was last listed.
	short
	// CopyDeferred says that a request for copies found its queue full.
	CopyDeferred
	// Outdated says that the document has been superseded.
	Outdated
	// Watched says that the document's coherence may ask for a message before a read.
	Watched
	// ByHash says that it is a hash listing, which is not worth a copy of its body.
	ByHash
	// InParts says that the body has been a sparse one on this node, and Completed that it has become whole since.
	InParts
	Completed
	// Unheard says that it was held while the node was no member, and so may have been written since. It comes with Doubted.
	Unheard
)

// MaxSmall is the size up to which a body comes in one piece, unless a client asks for a range of it.
const MaxSmall = 256 << 10

// Is reports whether any of some flags is set.
func (f Flags) Is(flags Flags) bool { return f&flags != 0 }

// Set sets or clears flags.
func (f *Flags) Set(flags Flags, on bool) {
	if on {
		*f |= flags
	} else {
		*f &^= flags
	}
}

// LacksCopies reports whether it is for this node to make up the number of holders.
func (f Flags) LacksCopies(holders, wanted int) bool {
	return !f.Is(Spare|Outdated) && f.Is(Copied) && holders < wanted
}

// A Holding is a document on this node, as the index had it at one moment.
type Holding struct {
	ID
	Flags
	Selector string
	Variant  uint64
	// Size is in bytes. The index rounds it to the nearest KiB.
	Size int64
	// Used is when it was last used, in Unix milliseconds. Uses counts how often, up to seven.
	Used int64
	Uses uint32
	// Tenure marks the tenure in which it is listed.
	Tenure table.Mark
	// Replaces has, until a new head is listed, the heads that its request matched.
	Replaces []dsm.Addr
}

// MayBeInParts reports whether some of the document's holders may have only parts of its body.
func (h *Holding) MayBeInParts() bool {
	return !h.Is(Local|ByHash) && (h.Is(InParts) || h.Size > MaxSmall)
}

// rivals reports whether h and another document of its URL answer the same requests.
func (h *Holding) rivals(head dsm.Addr, selector string, variant uint64) bool {
	return h.Selector == selector && h.Variant == variant || slices.Contains(h.Replaces, head)
}

// A slot is a holding as it is stored. There may be millions, so it is 56
// bytes, and has only what a hit and eviction need. The rest is in the head.
type slot struct {
	ID
	variant   uint64
	kibibytes uint32
	tenure    table.Mark
	Flags

	// Hits change these two under the read lock. use has when the holding was last used,
	// and in its low bits how often. cleared is as in Match.
	use     atomic.Int64
	cleared atomic.Uint32

	selectorNumber uint32
	// next continues its bucket's chain, and place is its index in its pool.
	next  ref
	place uint32
}

const (
	useBits = 3
	maxUses = 1<<useBits - 1
)

func (s *slot) size() int64 { return int64(s.kibibytes) << 10 }

func (s *slot) setSize(size int64) { s.kibibytes = uint32(min((size+512)>>10, math.MaxUint32)) }

func (s *slot) used() (at int64, uses uint32) {
	use := s.use.Load()
	return use >> useBits, uint32(use & maxUses)
}

func (s *slot) setUsed(at int64, uses uint32) {
	s.use.Store(at<<useBits | int64(min(uses, maxUses)))
}

// touch returns the number of uses if it has counted one more, and otherwise zero.
func (s *slot) touch(at int64) uint32 {
	last, uses := s.used()
	if last >= at {
		return 0
	}
	s.setUsed(at, uses+1)
	return uses + 1
}
