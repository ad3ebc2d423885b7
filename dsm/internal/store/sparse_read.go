package store

import (
	"cmp"
	"fmt"
	"os"

	"github.com/dcc-cache/dcc/dsm/internal/spans"
)

// readSparse is At for a sparse extent. It is called with mu held, which it releases.
//
// It reads with no lock, so the bytes may be shed, or the file closed, under it. What passes
// its checksum is right whatever has happened. Anything else is read again with io held.
func (r *Reader) readSparse(p *sparse, offset int64) ([]byte, State) {
	s := r.e.store
	state, file := r.e.state(), p.file
	if !p.held.Has(offset) {
		s.mu.Unlock()
		return nil, state
	}
	pieces := p.piecesFrom(offset, make([]piece, 0, SmallLimit/BlockSize))
	s.mu.Unlock()
	if file != nil {
		data, err := r.readHeld(file, pieces, offset)
		if err == nil {
			return data, state
		}
	}
	data, err := r.readAgain(offset)
	switch {
	case err != nil:
		return nil, State{Err: fmt.Errorf("%w: %w", ErrGone, err)}
	case data == nil:
		return r.At(offset)
	}
	return data, state
}

// readAgain reads while nothing can change, so that a failure means damage. It returns nil if
// the offset is no longer held or the extent no longer sparse, and fails only with a passing error.
func (r *Reader) readAgain(offset int64) ([]byte, error) {
	p := r.e.lockSparse()
	if p == nil {
		return nil, nil
	}
	defer p.io.Unlock()
	if err := p.open(); err != nil || !p.held.Has(offset) {
		return nil, err
	}
	r.checked = piece{}
	pieces := p.piecesFrom(offset, nil)
	data, err := r.readHeld(p.file, pieces, offset)
	if err == nil || isPassing(err) {
		return data, err
	}
	p.dropDamaged(pieces[0].Span)
	return nil, nil
}

// dropDamaged forgets a piece that cannot be read, and with it all that the file has become too short for. The caller holds io.
func (p *sparse) dropDamaged(damaged spans.Span) {
	p.e.store.damaged.Add(1)
	p.disturbed = true
	info, err := p.file.Stat()
	if err == nil {
		p.dropFrom(info.Size())
	}
	p.drop(damaged)
}

// dropFrom forgets the pieces that have any byte from an offset on. The caller holds io.
func (p *sparse) dropFrom(offset int64) {
	if p.held.Has(offset) {
		offset = p.pieceAt(offset).Start
	}
	p.drop(spans.Span{Start: offset, End: p.size})
}

// readHeld returns the bytes from offset on, of as many of the pieces as are sound. It fails if the first is not.
func (r *Reader) readHeld(file *os.File, pieces []piece, offset int64) ([]byte, error) {
	first, last := pieces[0], pieces[len(pieces)-1]
	known := r.checked
	if known.Start == first.Start && known.End == offset {
		// A reader that follows a writer need not read the start of a growing fragment again and again.
		rest := spans.Span{Start: offset, End: first.End}
		pieces[0] = piece{rest, first.sum ^ Extend(known.sum, 0, int(rest.Len()))}
	}
	start := pieces[0].Start
	data := r.buffer()[:]
	end, err := readPieces(file, pieces, data)
	if end == start {
		return nil, err
	}
	if end == last.End {
		r.checked = last
	}
	if end-offset == int64(len(data)) {
		r.sum, r.summed = 0, true
		for _, read := range pieces {
			r.sum = Extend(r.sum, read.sum, int(read.Len()))
		}
	}
	return data[offset-start : end-start], nil
}

// readPieces reads pieces that follow each other into buf. It returns where the sound ones end, and what is wrong with the next.
func readPieces(file *os.File, pieces []piece, buf []byte) (end int64, err error) {
	start := pieces[0].Start
	n, err := file.ReadAt(buf[:pieces[len(pieces)-1].End-start], start)
	for _, next := range pieces {
		if next.End-start > int64(n) || Checksum(0, buf[next.Start-start:next.End-start]) != next.sum {
			return next.Start, cmp.Or(err, errDamaged)
		}
	}
	return start + int64(n), nil
}
