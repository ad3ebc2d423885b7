package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"sync"

	"github.com/dcc-cache/dcc/internal/net/rawio"
)

// A span is the most that one read takes from a file.
type span [SmallLimit]byte

var buffers = sync.Pool{New: func() any { return new(span) }}

// Bytes returns a sealed small extent, which the caller must not change. It
// reports false for any other, and for one that cannot be read just now.
func (e *Extent) Bytes() ([]byte, bool) {
	data, err := e.readSmall()
	return data, err == nil
}

var errNotSmall = errors.New("dsm: the extent is not small and sealed")

func (e *Extent) readSmall() ([]byte, error) {
	s := e.store
	for failedAt := (record{}); ; {
		s.mu.Lock()
		data, at, seg, unread := e.data, e.record, s.segments[e.file], e.unread
		f, large := e.fill, e.large
		var failure error
		if f != nil {
			failure = f.err
		}
		e.touched = true
		s.mu.Unlock()
		switch {
		case failure != nil:
			return nil, failure
		case f != nil || large:
			return nil, errNotSmall
		case data != nil || at.size == 0 && !unread:
			return data, nil
		}
		r, data, err := seg.read(at)
		switch {
		case err == nil:
			e.warm(r, data)
			return data, nil
		case isPassing(err):
			return nil, fmt.Errorf("%w: %w", ErrGone, err)
		case at == failedAt:
			e.fail(fmt.Errorf("%w: %w", ErrGone, err))
		}
		failedAt = at // compaction may just have moved it
	}
}

// warm takes in what was read from e's segment.
func (e *Extent) warm(r record, data []byte) {
	s := e.store
	s.mu.Lock()
	defer s.mu.Unlock()
	if e.unread {
		e.born, e.linkAddr, e.sum, e.unread = r.born, r.linkAddr, r.sum, false
	}
	e.checked = e.size
	if !e.inHotSet && e.fill == nil {
		s.heat(e, data)
	}
}

// A Reader reads an extent that its owner keeps open. It hands out no byte of
// a sealed or sparse extent before the byte's block has passed its checksum.
type Reader struct {
	e     *Extent
	small []byte
	file  *os.File
	span  *span
	// sum is of what At last returned, if summed is set.
	sum    uint32
	summed bool
	// stamp is that of the file when the reader last looked.
	stamp rawio.Stamp
	// Send has sent this many bytes without reading them, up to unreadEnd.
	unread, unreadEnd int64
	// checked is the last piece of a sparse extent that passed its checksum.
	checked piece
}

// NewReader returns a Reader, which must be closed.
func (e *Extent) NewReader() *Reader { return &Reader{e: e} }

// Close releases the reader's file and buffer.
func (r *Reader) Close() {
	if r.file != nil {
		r.e.store.park(r.e, r.file)
	}
	if r.span != nil {
		buffers.Put(r.span)
	}
	*r = Reader{}
}

// At returns some bytes from offset on, valid until the next call. If there
// are none, the state says why: the end, a failure, or not held yet.
func (r *Reader) At(offset int64) ([]byte, State) {
	e := r.e
	r.summed = false
	e.store.mu.Lock()
	if p := e.sparseState(); p != nil {
		return r.readSparse(p, offset)
	}
	state, large, data := e.state(), e.large, e.data
	e.store.mu.Unlock()
	if offset >= state.Readable {
		return nil, state
	}
	if large {
		data, err := r.readFile(offset, state)
		if err != nil {
			return nil, r.failed(err)
		}
		return data, state
	}
	if state.Sealed {
		if r.small == nil {
			small, err := e.readSmall()
			if err != nil {
				return nil, State{Err: err}
			}
			r.small = small
		}
		data = r.small
	}
	return data[offset:min(state.Readable, offset+BlockSize)], state
}

// Sum returns the checksum of data, which is all or the start of what At last returned.
func (r *Reader) Sum(data []byte) uint32 {
	if r.summed && len(data) == len(r.span) {
		return r.sum
	}
	return Checksum(0, data)
}

// failed reports a read that went wrong. Unless the cause is passing, it ends a sealed extent.
func (r *Reader) failed(cause error) State {
	err := fmt.Errorf("%w: %w", ErrGone, cause)
	if !isPassing(cause) && r.e.isSealed() {
		r.e.fail(err)
	}
	return State{Err: err}
}

// Open opens the file of a sealed large extent, and checks the block at offset unless the extent is Verified.
// The caller so learns of a file that is gone or ruined before it has sent anything.
func (r *Reader) Open(offset int64) error {
	r.e.store.mu.Lock()
	hasFile := r.e.large && r.e.fill == nil
	r.e.store.mu.Unlock()
	if !hasFile {
		return nil
	}
	err := r.open()
	state := r.e.State()
	if err == nil && !state.Verified && offset < state.Size {
		_, err = r.readChecked(offset, BlockSize, state.Size)
	}
	if err != nil {
		return r.failed(err).Err
	}
	return nil
}

func (r *Reader) open() (err error) {
	s := r.e.store
	if r.file != nil {
		return nil
	}
	r.file = s.unpark(r.e)
	if r.file == nil {
		r.file, err = os.Open(s.path(r.e.file, largeSuffix))
	}
	if isPassing(err) { // the parked files may be what is in the way
		s.closeParked(nil)
		r.file, err = os.Open(s.path(r.e.file, largeSuffix))
	}
	if err != nil {
		return err
	}
	return r.look()
}

func (r *Reader) buffer() *span {
	if r.span == nil {
		r.span, _ = buffers.Get().(*span)
	}
	return r.span
}

func (r *Reader) readFile(offset int64, state State) ([]byte, error) {
	if err := r.open(); err != nil {
		return nil, err
	}
	if state.Sealed {
		return r.readChecked(offset, SmallLimit, state.Size)
	}
	end := min(offset-offset%BlockSize+SmallLimit, state.Readable)
	data := r.buffer()[:end-offset]
	_, err := r.file.ReadAt(data, offset)
	return data, err
}

// readChecked reads length bytes of a sealed extent of that size, from the start of the
// block at offset. It returns those from offset on, up to the first block that is damaged.
func (r *Reader) readChecked(offset, length, size int64) ([]byte, error) {
	start := offset - offset%BlockSize
	end := min(start+length, size)
	data, sums := r.buffer()[:end-start], make([]byte, (end-start+BlockSize-1)/BlockSize*sumSize)
	if _, err := r.file.ReadAt(data, start); err != nil {
		return nil, err
	}
	if _, err := r.file.ReadAt(sums, size+start/BlockSize*sumSize); err != nil {
		return nil, err
	}
	r.sum, r.summed = 0, true
	for at := start; at < end; at, sums = at+BlockSize, sums[sumSize:] {
		block := data[at-start : min(at+BlockSize, end)-start]
		sum := Checksum(0, block)
		if Extend(blockSeed(r.e.addr, at), sum, len(block)) == binary.LittleEndian.Uint32(sums) {
			r.sum = Extend(r.sum, sum, len(block))
			continue
		}
		if at == start {
			return nil, fmt.Errorf("the block at %d of %s fails its checksum", start, r.file.Name())
		}
		end = at // the sound blocks before it can still be sent
	}
	r.e.store.mu.Lock()
	defer r.e.store.mu.Unlock()
	if r.e.checked >= start && *r.e.stamp == r.stamp {
		r.e.checked = max(r.e.checked, end)
	}
	return data[offset-start : end-start], nil
}
