package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/dcc-cache/dcc/internal/loop"
)

const (
	sumSize     = 4
	largeSuffix = ".ext"
)

// A Writer fills an extent: Begin, any number of Writes, then Seal or Abort.
// It is for one goroutine at a time.
type Writer struct {
	e        *Extent
	buf      []byte // until the extent outgrows SmallLimit
	file     *os.File
	written  int64
	sum      uint32
	blockSum uint32
	sums     []byte // of the finished blocks; the file's trailer
	ended    bool
}

// Create opens the extent at addr. If it is new, it comes with its Writer.
func (s *Store) Create(addr Addr) (*Extent, *Writer) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if e := s.find(addr); e != nil {
		e.opens++
		return e, nil
	}
	e := &Extent{store: s, record: record{addr: addr, size: -1}, fill: &fill{writing: true}, opens: 1}
	s.extents[addr] = e
	return e, &Writer{e: e}
}

// OnUnwanted sets what to call when nobody is left to read the extent.
func (w *Writer) OnUnwanted(f func()) {
	w.e.store.mu.Lock()
	defer w.e.store.mu.Unlock()
	if w.e.fill != nil {
		w.e.fill.unwanted = f
	}
}

// MarkCopy says that the bytes come from another node.
func (w *Writer) MarkCopy() {
	w.e.store.mu.Lock()
	defer w.e.store.mu.Unlock()
	w.e.fill.copying = true
}

// Begin declares the size, or -1, and the extent that this one links to, or nil.
func (w *Writer) Begin(size int64, born time.Time, link *Extent) error {
	e, s := w.e, w.e.store
	if size > s.config.Disk {
		return ErrNoRoom
	}
	if err := s.reserve(e, max(size, 0)); err != nil {
		return err
	}
	if size > SmallLimit {
		if err := w.spill(); err != nil {
			return err
		}
		preallocate(w.file, size)
	} else if size > 0 {
		w.buf = make([]byte, 0, size)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	e.size, e.born, e.fill.begun = size, born.UnixNano(), true
	if link != nil {
		e.linker, e.linkAddr = true, link.addr
		link.links++
	}
	e.fill.notify()
	return nil
}

// Write appends all of p or nothing.
func (w *Writer) Write(p []byte) (int, error) {
	e, s := w.e, w.e.store
	end := w.written + int64(len(p))
	if err := w.makeRoom(end); err != nil {
		return 0, err
	}
	if w.file == nil {
		w.buf = append(w.buf, p...)
	} else if _, err := w.file.WriteAt(p, w.written); err != nil {
		return 0, s.failure(err)
	}
	w.checksum(p)
	s.mu.Lock()
	defer s.mu.Unlock()
	e.fill.written, e.data, s.unwritten = end, w.buf, s.unwritten-int64(len(p))
	e.fill.notify()
	return len(p), nil
}

func (w *Writer) makeRoom(end int64) error {
	e, s := w.e, w.e.store
	switch {
	case w.ended:
		return os.ErrClosed
	case e.size >= 0 && end > e.size:
		return fmt.Errorf("dsm: more than the %d bytes declared for the extent", e.size)
	case e.size >= 0:
		return nil
	case end > s.config.Disk/2:
		return ErrNoRoom // or an endless stream would evict everything
	}
	if err := s.reserve(e, end); err != nil || end <= SmallLimit || w.file != nil {
		return err
	}
	return w.spill()
}

// spill moves the extent to a file of its own.
func (w *Writer) spill() error {
	e, s := w.e, w.e.store
	s.disk.Lock()
	number, file, err := s.createFile(largeSuffix)
	s.disk.Unlock()
	if err != nil {
		return err
	}
	if _, err := file.Write(w.buf); err != nil {
		return errors.Join(s.failure(err), file.Close(), os.Remove(file.Name()))
	}
	w.file, w.buf = file, nil
	s.mu.Lock()
	defer s.mu.Unlock()
	e.file, e.large, e.data = number, true, nil
	return nil
}

func (w *Writer) checksum(p []byte) {
	for len(p) > 0 {
		if w.written%BlockSize == 0 {
			w.blockSum = blockSeed(w.e.addr, w.written)
		}
		n := min(int64(len(p)), BlockSize-w.written%BlockSize)
		sum := Checksum(0, p[:n])
		w.sum, w.blockSum, p = Extend(w.sum, sum, int(n)), Extend(w.blockSum, sum, int(n)), p[n:]
		if w.written += n; w.written%BlockSize == 0 {
			w.sums = binary.LittleEndian.AppendUint32(w.sums, w.blockSum)
		}
	}
}

// blockSeed ties a block's checksum to its place.
func blockSeed(addr Addr, offset int64) uint32 { return uint32(addr) + uint32(offset/BlockSize) }

// Seal completes the extent. If the disk then fails, the extent only does not last.
func (w *Writer) Seal() error {
	e, s := w.e, w.e.store
	if w.ended {
		return os.ErrClosed
	}
	if e.size >= 0 && w.written != e.size {
		w.Abort(io.ErrUnexpectedEOF)
		return io.ErrUnexpectedEOF
	}
	if err := w.closeFile(); err != nil {
		w.Abort(err)
		return err
	}
	if e.size < 0 && w.file == nil {
		w.buf = slices.Clone(w.buf)
	}
	w.ended = true
	s.mu.Lock()
	f := w.stop()
	f.notify()
	e.fill, e.size, e.sum, e.checked, e.data = nil, w.written, w.sum, w.written, w.buf
	s.pending, s.pendingBytes = append(s.pending, e), s.pendingBytes+len(w.buf)+slotCost
	backlog := s.pendingBytes > maxPending
	e.unlockAndReap()
	if loop.Signal(s.unsaved); backlog {
		s.persist()
	}
	for _, ended := range f.ended {
		ended(w.written, true)
	}
	return nil
}

func (w *Writer) closeFile() error {
	if w.file == nil {
		return nil
	}
	if w.written%BlockSize != 0 {
		w.sums = binary.LittleEndian.AppendUint32(w.sums, w.blockSum)
	}
	_, err := w.file.WriteAt(w.sums, w.written)
	return w.e.store.failure(errors.Join(err, w.file.Close()))
}

// stop ends the writing. The caller holds mu.
func (w *Writer) stop() *fill {
	f := w.e.fill
	f.writing = false
	w.e.store.filling -= w.e.charged
	w.e.store.unwritten -= w.e.charged - w.written
	if f.idle != nil {
		f.idle.Stop()
	}
	return f
}

// Abort gives the extent up. Its readers get what was written, and then cause.
// After Seal it does nothing.
func (w *Writer) Abort(cause error) {
	if w.ended {
		return
	}
	w.ended = true
	if w.file != nil {
		_ = w.file.Close()
	}
	e, s := w.e, w.e.store
	s.mu.Lock()
	f := w.stop()
	f.err, e.kept = cause, false
	f.notify()
	delete(s.extents, e.addr)
	e.unlockAndReap()
	for _, ended := range f.ended {
		ended(w.written, false)
	}
}
