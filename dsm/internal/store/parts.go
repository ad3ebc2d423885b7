package store

import (
	"iter"
	"maps"

	"github.com/dcc-cache/dcc/dsm/internal/spans"
)

const (
	// maxSpans is the most stretches that writes may scatter a sparse extent into.
	maxSpans = 4096
	// The sums of whole blocks are kept in pages, so that they take memory only where something is held.
	pageBlocks = 256
	pageBytes  = pageBlocks * BlockSize
)

// A piece is a stretch of bytes within one block, and their plain checksum.
type piece struct {
	spans.Span
	sum uint32
}

// parts says which bytes of an extent are held, and what their checksums are. It knows nothing of files.
//
// Each held stretch is cut into pieces at the bounds of blocks. A piece is a whole block, or else a fragment.
type parts struct {
	size      int64
	held      spans.Set
	heldBytes int64
	pages     map[int64]*[pageBlocks]uint32 // by offset / pageBytes
	fragments map[int64]uint32              // by the offset at which each starts
}

func newParts(size int64) parts {
	return parts{size: size, pages: map[int64]*[pageBlocks]uint32{}, fragments: map[int64]uint32{}}
}

func blockStart(offset int64) int64 { return offset - offset%BlockSize }

// blockEnd rounds an offset up to the bound of a block.
func blockEnd(offset int64) int64 { return blockStart(offset + BlockSize - 1) }

// byBlock cuts a span at the bounds of blocks.
func byBlock(whole spans.Span) iter.Seq[spans.Span] {
	return func(yield func(spans.Span) bool) {
		for at := whole.Start; at < whole.End; at = blockStart(at) + BlockSize {
			if !yield(spans.Span{Start: at, End: min(blockStart(at)+BlockSize, whole.End)}) {
				return
			}
		}
	}
}

// block returns the block that has an offset. The extent's last one may be short.
func (p *parts) block(offset int64) spans.Span {
	start := blockStart(offset)
	return spans.Span{Start: start, End: min(start+BlockSize, p.size)}
}

// pieceAt returns the piece that has an offset, which must be held.
func (p *parts) pieceAt(offset int64) piece {
	block := p.block(offset)
	found := p.held.From(offset)[0].Within(block)
	if found == block {
		return piece{found, p.pages[offset/pageBytes][offset%pageBytes/BlockSize]}
	}
	return piece{found, p.fragments[found.Start]}
}

// piecesFrom appends the piece that has an offset, and those that follow it without a gap, as far as one read goes.
func (p *parts) piecesFrom(offset int64, pieces []piece) []piece {
	end := min(p.held.Reach(offset), blockStart(offset)+SmallLimit)
	for offset < end {
		next := p.pieceAt(offset)
		pieces = append(pieces, next)
		offset = next.End
	}
	return pieces
}

// add takes in a piece of which no byte is held, and joins it to its neighbours in the block.
func (p *parts) add(added piece) {
	block := p.block(added.Start)
	joined := added
	if added.Start > block.Start && p.held.Has(added.Start-1) {
		before := p.pieceAt(added.Start - 1)
		delete(p.fragments, before.Start)
		joined.Start = before.Start
		joined.sum = Extend(before.sum, added.sum, int(added.Len()))
	}
	if added.End < block.End && p.held.Has(added.End) {
		after := p.pieceAt(added.End)
		delete(p.fragments, after.Start)
		joined.End = after.End
		joined.sum = Extend(joined.sum, after.sum, int(after.Len()))
	}
	p.held.Add(added.Span)
	p.heldBytes += added.Len()
	if joined.Span != block {
		p.fragments[joined.Start] = joined.sum
		return
	}
	page := p.pages[block.Start/pageBytes]
	if page == nil {
		page = new([pageBlocks]uint32)
		p.pages[block.Start/pageBytes] = page
	}
	page[block.Start%pageBytes/BlockSize] = joined.sum
}

// forget drops the pieces that lie wholly inside a span.
func (p *parts) forget(inside spans.Span) {
	if p.held.Has(inside.Start) && p.pieceAt(inside.Start).Start < inside.Start {
		inside.Start = p.pieceAt(inside.Start).End
	}
	if p.held.Has(inside.End) && p.pieceAt(inside.End).Start < inside.End {
		inside.End = p.pieceAt(inside.End).Start
	}
	if inside.IsEmpty() {
		return
	}
	p.held.Remove(inside)
	p.heldBytes = p.held.Len()
	maps.DeleteFunc(p.fragments, func(start int64, _ uint32) bool { return inside.Has(start) })
	for number := range p.pages {
		page := spans.Span{Start: number * pageBytes, End: (number + 1) * pageBytes}
		if !page.Within(inside).IsEmpty() && p.held.FirstGap(page) == page {
			delete(p.pages, number)
		}
	}
}

// wouldScatter reports whether adding a span would make more than maxSpans of them.
func (p *parts) wouldScatter(added spans.Span) bool {
	around := spans.Span{Start: added.Start - 1, End: added.End + 1}
	return len(p.held) >= maxSpans && p.held.FirstGap(around) == around
}

func (p *parts) isComplete() bool { return p.heldBytes == p.size }

// heldEnd returns the offset after the last byte that is held.
func (p *parts) heldEnd() int64 {
	if len(p.held) == 0 {
		return 0
	}
	return p.held[len(p.held)-1].End
}
