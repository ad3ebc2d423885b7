package store

import (
	"cmp"
	"fmt"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/dsm/internal/spans"
	"github.com/dcc-cache/dcc/internal/net/rawio"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

// maxSparseOffset is where the parts of even the largest extent must end. File systems refuse offsets not far beyond it.
const maxSparseOffset = 8 << 40

// sparse is the state of an extent of known size, of which any bytes may be held. Each byte is at its own offset in a file with holes.
type sparse struct {
	e *Extent

	// io orders the changes to the extent and its files. It is taken before the store's disk, and is never held
	// during an eviction. A reader takes it only to open the file, or to look again after a read that went wrong.
	io sync.Mutex

	// Changing these takes both io and the store's mu. Reading them takes either.
	parts
	file *os.File // nil while the extent is idle

	// The rest is guarded by io.
	number   uint32    // of the files, or zero while there are none
	occupied spans.Set // the whole blocks that take room on the disk, held or not
	dense    bool      // the file can have no holes
	ended    bool      // the extent is sealed or removed
	// stamp is that of the file after the last change. If it is another before the next, the file is disturbed.
	stamp     rawio.Stamp
	disturbed bool
	active    bool // written since the store was last tended
	unsaved   bool // the sidecar is behind
	abandoned bool
	extra     wire.Extra // what a later release added to the sidecar

	nextSave time.Time // belongs to the worker that tends the store
}

// BeginSparse is used in place of Begin. It makes an extent that Extent.WriteAt fills in any order, and finishes the Writer.
// Like a sealed one, the extent then exists while it is open, kept or linked to.
func (w *Writer) BeginSparse(size int64, born time.Time) error {
	e, s := w.e, w.e.store
	if w.ended {
		return os.ErrClosed
	}
	if size <= 0 {
		return fmt.Errorf("dsm: a sparse extent cannot have %d bytes", size)
	}
	if s.checkRoom() != nil || !s.canMakeFiles() {
		return ErrNoRoom
	}
	_ = s.reserve(e, 0) // if nothing can be evicted, these few bytes are charged all the same
	w.ended = true
	s.mu.Lock()
	f := w.stop()
	e.size, e.born = size, born.UnixNano()
	f.begun = true
	f.sparse = &sparse{e: e, parts: newParts(size)}
	s.sparse[f.sparse] = true
	s.setCharge(e, charge(0))
	f.notify()
	e.unlockAndReap()
	return nil
}

func (s *Store) canMakeFiles() bool {
	s.disk.Lock()
	defer s.disk.Unlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.loaded && !s.closed && s.fault == nil
}

// sparseState returns nil unless e is sparse. The caller holds mu.
func (e *Extent) sparseState() *sparse {
	if e.fill == nil {
		return nil
	}
	return e.fill.sparse
}

// lockSparse returns e's sparse state with its io held, or nil if e is not sparse.
func (e *Extent) lockSparse() *sparse {
	e.store.mu.Lock()
	p := e.sparseState()
	e.store.mu.Unlock()
	if p == nil {
		return nil
	}
	p.io.Lock()
	if p.ended {
		p.io.Unlock()
		return nil
	}
	return p
}

// Held returns the bytes of the extent that this node has.
func (e *Extent) Held() spans.Set {
	e.store.mu.Lock()
	defer e.store.mu.Unlock()
	if p := e.sparseState(); p != nil {
		return slices.Clone(p.held)
	}
	var held spans.Set
	held.Add(spans.Span{End: e.state().Readable})
	return held
}

// Shed forgets the blocks and fragments of a sparse extent that lie wholly inside a span, and frees their disk.
// It does nothing to any other extent.
func (e *Extent) Shed(span spans.Span) {
	p := e.lockSparse()
	if p == nil {
		return
	}
	defer p.io.Unlock()
	if !e.store.isClosed() {
		p.drop(span)
	}
}

// drop forgets the pieces inside a span, and frees their disk. The caller holds io.
func (p *sparse) drop(span spans.Span) {
	span = span.Within(spans.Span{End: min(p.size, maxSparseOffset)})
	if span.IsEmpty() {
		return
	}
	s := p.e.store
	s.mu.Lock()
	p.forget(span)
	p.e.fill.notify()
	s.mu.Unlock()
	p.unsaved = true
	p.release(span)
}

// Abandon gives a sparse extent up. Its readers get what is held, and then cause. It does nothing to any other extent.
func (e *Extent) Abandon(cause error) {
	p := e.lockSparse()
	if p == nil {
		return
	}
	s := e.store
	s.mu.Lock()
	f, held := e.fill, p.heldBytes
	callbacks := f.ended
	f.ended = nil
	f.err = cmp.Or(f.err, cause, ErrGone)
	f.notify()
	e.kept = false
	if s.extents[e.addr] == e {
		delete(s.extents, e.addr)
	}
	s.mu.Unlock()
	p.abandoned = true
	if p.number != 0 {
		s.deleteSidecar(p.number)
	}
	p.io.Unlock()
	for _, ended := range callbacks {
		ended(held, false)
	}
}

// remove deletes the files of an extent that the store has removed.
func (p *sparse) remove() {
	p.io.Lock()
	defer p.io.Unlock()
	p.ended = true
	p.deleteFiles()
}

// rest closes the file until it is next needed.
func (p *sparse) rest() {
	p.io.Lock()
	defer p.io.Unlock()
	p.closeFile()
}
