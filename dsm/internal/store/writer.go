package store

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"slices"
	"time"

	"github.com/dcc-cache/dcc/internal/loop"
	"github.com/dcc-cache/dcc/internal/net/rawio"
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
	// stamp is that of the file after the last write. If it is another before
	// the next, the file is disturbed, and is read back before anyone trusts it.
	stamp     rawio.Stamp
	disturbed bool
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
	if size > SmallLimit && s.checkRoom() != nil {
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
		w.takeStamp()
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
	} else if err := w.writeFile(p); err != nil {
		return 0, err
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
	case end > SmallLimit && w.file == nil && s.checkRoom() != nil:
		return ErrNoRoom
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
	w.takeStamp()
	s.mu.Lock()
	defer s.mu.Unlock()
	e.file, e.large, e.data = number, true, nil
	return nil
}

// writeFile writes p after what is written so far.
func (w *Writer) writeFile(p []byte) error {
	w.compareStamp()
	_, err := w.file.WriteAt(p, w.written)
	w.takeStamp()
	return w.e.store.failure(err)
}

func (w *Writer) takeStamp() {
	w.stamp, _ = rawio.StampOf(w.file) // a zero stamp differs from the next
}

func (w *Writer) compareStamp() {
	now, err := rawio.StampOf(w.file)
	w.disturbed = w.disturbed || err != nil || now != w.stamp
}

// verify fails with ErrCorrupt if the file was disturbed, and no longer has what was written.
func (w *Writer) verify() error {
	w.compareStamp()
	if !w.disturbed {
		return nil
	}
	hash := crc32.New(castagnoli)
	_, err := io.Copy(hash, io.NewSectionReader(w.file, 0, w.written))
	if err == nil && hash.Sum32() == w.sum {
		return nil
	}
	w.e.store.damaged.Add(1)
	return fmt.Errorf("%w: %s was changed while it was written", ErrCorrupt, w.file.Name())
}

func (w *Writer) checksum(p []byte) {
	for len(p) > 0 {
		if w.written%BlockSize == 0 {
			w.blockSum = blockSeed(w.e.addr, w.written)
		}
		n := min(int64(len(p)), BlockSize-w.written%BlockSize)
		sum := Checksum(0, p[:n])
		w.sum, w.blockSum, p = Extend(w.sum, sum, int(n)), Extend(w.blockSum, sum, int(n)), p[n:]
		w.written += n
		if w.written%BlockSize == 0 {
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
	large := w.file != nil
	if err := w.closeFile(); err != nil {
		w.Abort(err)
		return err
	}
	if e.size < 0 && !large {
		w.buf = slices.Clone(w.buf)
	}
	w.ended = true
	s.mu.Lock()
	f := w.stop()
	f.notify()
	e.fill, e.size, e.sum, e.checked, e.data = nil, w.written, w.sum, w.written, w.buf
	if large {
		e.stamp = new(w.stamp)
	}
	s.pending, s.pendingBytes = append(s.pending, e), s.pendingBytes+len(w.buf)+slotCost
	backlog := s.pendingBytes > maxPending
	e.unlockAndReap()
	loop.Signal(s.unsaved)
	if backlog {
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
	err := w.writeFile(w.sums)
	if corrupt := w.verify(); corrupt != nil {
		err = corrupt
	}
	closeErr := w.e.store.failure(w.file.Close())
	w.file = nil
	return cmp.Or(err, closeErr)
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
		cause = cmp.Or(w.verify(), cause) // or readers would go on from wrong bytes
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
