package gdo

import (
	"iter"
	"math"
	"slices"
	"sync/atomic"

	"github.com/dcc-cache/dcc/dsm"
)

// A holding is a document on this node. There may be millions, so it is 56
// bytes, and has only what a hit and eviction need. The rest is in the head.
type holding struct {
	facts
	// Hits change these two, under the read lock.
	use    atomic.Int64  // when it was last used, in Unix milliseconds, and in the low bits how often
	judged atomic.Uint32 // the ledger's version when it last found nothing against it

	selectorNumber uint32
	next           ref    // in its bucket
	place          uint32 // in its pool
}

type facts struct {
	holdingID
	variant   uint64
	kibibytes uint32
	// tenure marks the one that it is listed in. If it is missing from that very
	// tenure it was removed on purpose, and must not be listed again.
	tenure uint16
	flags  uint16
}

// A holdingID names a holding while the directory's mu is not held.
type holdingID struct {
	key  uint64
	head dsm.Addr
}

func idsOf(held iter.Seq[*holding]) (ids []holdingID) {
	for h := range held {
		ids = append(ids, h.holdingID)
	}
	return ids
}

// A newcomer is a holding that is not in the index yet.
type newcomer struct {
	holding
	selector string
}

// The flags of a holding.
const (
	isDoubted = 1 << iota
	isLocal
	isSpare  // another live node is ahead of this one among its holders
	isCopied // its first round of copying is over
	isShort  // it lacked copies when it was last listed
	isOwed   // its wish for copies found the queue full
	isOutdated
	isWatched // its coherence may ask for a message before a read
)

const (
	useBits = 3
	maxUses = 1<<useBits - 1
)

func (h *holding) is(flag uint16) bool { return h.flags&flag != 0 }

func (h *holding) set(flag uint16, on bool) {
	if h.flags &^= flag; on {
		h.flags |= flag
	}
}

// lacksCopies reports whether it is for this node to make up the number of holders.
func (h *holding) lacksCopies(holders, wanted int) bool {
	return !h.is(isSpare|isOutdated) && h.is(isCopied) && holders < wanted
}

func (h *holding) size() int64 { return int64(h.kibibytes) << 10 }

func kibibytes(size int64) uint32 { return uint32(min((size+512)>>10, math.MaxUint32)) }

const maxMark = math.MaxUint16 - 1

// mark shortens a tenure. Two with one mark cost only some documents, and zero is none.
func mark(tenure uint64) uint16 {
	if tenure == 0 {
		return 0
	}
	return uint16(tenure%maxMark) + 1
}

func (h *holding) used() (at int64, uses uint32) {
	use := h.use.Load()
	return use >> useBits, uint32(use & maxUses)
}

func (h *holding) setUsed(at int64, uses uint32) {
	h.use.Store(at<<useBits | int64(min(uses, maxUses)))
}

// touch returns the number of uses if it has counted one more, and otherwise zero.
func (h *holding) touch(at int64) uint32 {
	last, uses := h.used()
	if last >= at {
		return 0
	}
	h.setUsed(at, uses+1)
	return uses + 1
}

// A view is a holding at one moment, with what only its head says if that has been read.
type view struct {
	key             uint64
	head            dsm.Addr
	selector        string
	variant         uint64
	size, used      int64
	uses            uint32
	tenure          uint16
	doubted, local  bool
	spare, outdated bool
	replaces        []dsm.Addr

	body           dsm.Addr
	digest, before uint64
	freshUntil     int64
	coherence      Coherence
	past           past
	foreign        bool
}

func (x *holdings) view(h *holding) view {
	used, uses := h.used()
	return view{
		key: h.key, head: h.head, selector: x.selectorOf(h), variant: h.variant, size: h.size(), used: used, uses: uses, tenure: h.tenure,
		doubted: h.is(isDoubted), local: h.is(isLocal), spare: h.is(isSpare), outdated: h.is(isOutdated), replaces: x.replaces[h.head],
	}
}

// rivals reports whether v and another document of its URL answer the same requests.
func (v view) rivals(head dsm.Addr, selector string, variant uint64) bool {
	return v.selector == selector && v.variant == variant || slices.Contains(v.replaces, head)
}

func newHolding(key uint64, head dsm.Addr, l *labelled, bodySize int64) *newcomer {
	h := &newcomer{selector: l.Selector}
	h.facts = facts{holdingID: holdingID{key, head}, variant: l.Variant, kibibytes: kibibytes(int64(len(l.url)+len(l.head)) + max(bodySize, 0))}
	h.set(isLocal, l.Local)
	h.set(isWatched, !l.Local && (l.Coherence.Pull || l.Coherence.Model.isOrdered()))
	return h
}
