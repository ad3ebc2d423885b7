package store

import (
	"errors"
	"fmt"
	"os"

	"github.com/dcc-cache/dcc/dsm/internal/spans"
)

var (
	errNotSparse = errors.New("dsm: the extent is written in order, and not at offsets")
	errScattered = fmt.Errorf("%w: it is in %d parts already", ErrNoRoom, maxSpans)
	errTooFar    = fmt.Errorf("%w: a file cannot be that long", ErrNoRoom)
	// errMustEvict says that a write would fit if other extents made room.
	errMustEvict = errors.New("dsm: the store is full")
)

// WriteAt stores those bytes of data that a sparse extent does not hold yet. The write that completes
// the extent seals it, and later ones do nothing. After ErrNoRoom the extent is still usable.
func (e *Extent) WriteAt(data []byte, offset int64) error {
	s := e.store
	for {
		p := e.lockSparse()
		if p == nil {
			return e.whyNotSparse()
		}
		err := p.write(data, offset)
		if err == nil && p.isComplete() {
			return p.sealAndUnlock()
		}
		p.io.Unlock()
		if !errors.Is(err, errMustEvict) {
			return err
		}
		if s.config.Evict == nil || !s.config.Evict() {
			return ErrNoRoom
		}
	}
}

// whyNotSparse returns nil for an extent that is sealed.
func (e *Extent) whyNotSparse() error {
	state := e.State()
	if state.Sealed || state.Err != nil {
		return state.Err
	}
	return errNotSparse
}

// write stores what is missing of data. The caller holds io.
func (p *sparse) write(data []byte, offset int64) error {
	if err := p.checkWrite(offset, int64(len(data))); err != nil {
		return err
	}
	whole := spans.Span{Start: offset, End: offset + int64(len(data))}
	if p.held.FirstGap(whole).IsEmpty() {
		return nil
	}
	if p.wouldScatter(whole) {
		return errScattered
	}
	err := p.prepare(whole)
	for gap := p.held.FirstGap(whole); err == nil && !gap.IsEmpty(); gap = p.held.FirstGap(whole) {
		err = p.fillGap(gap, data[gap.Start-offset:gap.End-offset])
	}
	if err != nil {
		p.release(whole)
		return err
	}
	p.settle()
	return nil
}

func (p *sparse) checkWrite(offset, length int64) error {
	s := p.e.store
	s.mu.Lock()
	failure, closed := p.e.fill.err, s.closed
	s.mu.Unlock()
	switch {
	case failure != nil:
		return failure
	case offset < 0 || offset > p.size-length:
		return fmt.Errorf("dsm: %d bytes at %d are outside the %d declared for the extent", length, offset, p.size)
	case offset+length > maxSparseOffset:
		return errTooFar
	case closed:
		return ErrNoRoom
	}
	return s.checkRoom()
}

// prepare charges for a write, and opens or creates the file.
func (p *sparse) prepare(written spans.Span) error {
	if err := p.open(); err != nil {
		return p.e.store.failure(err)
	}
	if err := p.occupy(written); err != nil || p.file != nil {
		return err
	}
	if err := p.create(); err != nil {
		return err
	}
	return p.occupy(written) // which takes more if the new file can have no holes
}

// fillGap writes bytes of which none is held, and only then lets readers know of them.
func (p *sparse) fillGap(gap spans.Span, data []byte) error {
	if err := p.writeFile(data, gap.Start); err != nil {
		return err
	}
	pieces := make([]piece, 0, SmallLimit/BlockSize+1)
	for part := range byBlock(gap) {
		pieces = append(pieces, piece{part, Checksum(0, data[part.Start-gap.Start:part.End-gap.Start])})
	}
	s := p.e.store
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, added := range pieces {
		p.add(added)
	}
	p.e.fill.notify()
	return nil
}

func (p *sparse) writeFile(data []byte, offset int64) error {
	p.active, p.unsaved = true, true
	err := p.change(func(file *os.File) error {
		_, err := file.WriteAt(data, offset)
		return err
	})
	if err == nil {
		return nil
	}
	if errors.Is(err, errFileTooLarge) { // which is no fault of the disk
		return errTooFar
	}
	p.closeFile() // the fault may be this descriptor's alone
	return p.e.store.failure(err)
}
