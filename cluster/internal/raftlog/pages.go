package raftlog

import (
	"encoding/binary"
	"hash/fnv"
)

// bbolt follows its pages' pointers and counts unchecked. Where those are damaged it can loop for ever,
// or ask for more memory than there is, and no guard catches either. So they are checked here first.

// The layout of a bbolt file, whose numbers are in the machine's byte order.
const (
	pageHeaderSize   = 16 // its number, kind, count of elements, and count of further pages
	elementSize      = 16
	bucketHeaderSize = 16 // its root page, or zero if that follows inline, and a sequence

	branchPage   = 0x01
	leafPage     = 0x02
	freelistPage = 0x10
	// bucketElement marks a leaf's element whose value is a bucket.
	bucketElement = 0x01

	// These are offsets in a meta page.
	metaMagic    = pageHeaderSize
	metaVersion  = metaMagic + 4
	metaRoot     = pageHeaderSize + 16
	metaFreelist = metaRoot + 16
	metaTxID     = metaFreelist + 16
	metaChecksum = metaTxID + 8
	metaEnd      = metaChecksum + 8

	boltMagic   = 0xED0CDAED
	boltVersion = 2
)

var order = binary.NativeEndian

// hasSoundMetas reports whether both meta pages are intact. bbolt is content with one,
// and if that is the older, the log opens without its last entry or vote.
func hasSoundMetas(file []byte, pageSize int) bool {
	if pageSize < metaEnd || len(file) < 2*pageSize {
		return false
	}
	return isSoundMeta(file) && isSoundMeta(file[pageSize:])
}

func isSoundMeta(page []byte) bool {
	if order.Uint32(page[metaMagic:]) != boltMagic || order.Uint32(page[metaVersion:]) != boltVersion {
		return false
	}
	sum := fnv.New64a()
	_, _ = sum.Write(page[metaMagic:metaChecksum])
	return sum.Sum64() == order.Uint64(page[metaChecksum:])
}

// A pageWalk visits each page that a transaction can reach, at most once.
type pageWalk struct {
	file     []byte
	pageSize uint64
	visited  map[uint64]bool
}

// isSoundTree reports whether the pages of a transaction form a tree, with nothing that points out of its page.
func isSoundTree(file []byte, pageSize int, txID uint64) bool {
	if pageSize < metaTxID+8 || len(file) < 2*pageSize {
		return false
	}
	w := pageWalk{file: file, pageSize: uint64(pageSize), visited: map[uint64]bool{}}
	meta := file[txID%2*w.pageSize:] // transactions take turns on the two meta pages
	return order.Uint64(meta[metaTxID:]) == txID && w.freelistFits(order.Uint64(meta[metaFreelist:])) && w.isSound(w.page(order.Uint64(meta[metaRoot:])))
}

// page returns a page with those that continue it. It returns nil for one that is out of the file, misnumbered, or reached again.
func (w *pageWalk) page(number uint64) []byte {
	pages := uint64(len(w.file)) / w.pageSize
	if number < 2 || number >= pages || w.visited[number] {
		return nil
	}
	w.visited[number] = true
	page := w.file[number*w.pageSize:]
	span := 1 + uint64(order.Uint32(page[12:]))
	if order.Uint64(page) != number || span > pages-number {
		return nil
	}
	return page[:span*w.pageSize]
}

func (w *pageWalk) freelistFits(number uint64) bool {
	page := w.page(number)
	if page == nil || order.Uint16(page[8:]) != freelistPage {
		return false
	}
	room := uint64(len(page)-pageHeaderSize) / 8
	count := uint64(order.Uint16(page[10:]))
	if count == 0xffff { // the real count is then the first element
		return order.Uint64(page[pageHeaderSize:]) < room
	}
	return count <= room
}

func (w *pageWalk) isSound(page []byte) bool {
	if len(page) < pageHeaderSize {
		return false
	}
	kind, count := order.Uint16(page[8:]), int(order.Uint16(page[10:]))
	if kind != leafPage && (kind != branchPage || count == 0) || pageHeaderSize+count*elementSize > len(page) {
		return false
	}
	for i := range count {
		element := page[pageHeaderSize+i*elementSize:]
		if kind == branchPage && !w.isSoundBranch(element) || kind == leafPage && !w.isSoundLeaf(element) {
			return false
		}
	}
	return true
}

// The elements' offsets count from their own starts, so each is passed with the rest of its page.

func (w *pageWalk) isSoundBranch(element []byte) bool {
	keyEnd := uint64(order.Uint32(element)) + uint64(order.Uint32(element[4:]))
	return keyEnd <= uint64(len(element)) && w.isSound(w.page(order.Uint64(element[8:])))
}

func (w *pageWalk) isSoundLeaf(element []byte) bool {
	start := uint64(order.Uint32(element[4:])) + uint64(order.Uint32(element[8:]))
	end := start + uint64(order.Uint32(element[12:]))
	if end > uint64(len(element)) {
		return false
	}
	if order.Uint32(element)&bucketElement == 0 {
		return true
	}
	bucket := element[start:end]
	if len(bucket) < bucketHeaderSize {
		return false
	}
	if root := order.Uint64(bucket); root != 0 {
		return w.isSound(w.page(root))
	}
	inline := bucket[bucketHeaderSize:]
	return len(inline) >= pageHeaderSize && order.Uint16(inline[8:]) == leafPage && w.isSound(inline)
}
