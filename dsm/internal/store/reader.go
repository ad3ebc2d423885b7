package store

import (
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"slices"
	"sync"

	"github.com/dcc-cache/dcc/internal/net/rawio"
)

// A span is the most that one read takes from a file.
type span [SmallLimit]byte

var spans = sync.Pool{New: func() any { return new(span) }}

// Bytes returns a sealed small extent, which the caller must not change, and
// reports false for any other.
func (e *Extent) Bytes() ([]byte, bool) {
	s := e.store
	for failedAt := (record{}); ; {
		s.mu.Lock()
		data, at, seg, unread := e.data, e.record, s.segments[e.file], e.unread
		usable := e.fill == nil && !e.large
		e.touched = true
		s.mu.Unlock()
		if !usable || data != nil || at.size == 0 && !unread {
			return data, usable
		}
		if at == failedAt {
			e.fail(fmt.Errorf("%w: its bytes on disk are damaged", ErrGone))
			return nil, false
		}
		if r, data, ok := seg.read(at); ok {
			s.mu.Lock()
			if e.unread {
				e.born, e.linkAddr, e.sum, e.unread = r.born, r.linkAddr, r.sum, false
			}
			if e.checked = e.size; !e.inHotSet && e.fill == nil {
				s.heat(e, data)
			}
			s.mu.Unlock()
			return data, true
		}
		failedAt = at // unless compaction has just moved it
	}
}

// A Reader reads an extent that its owner keeps open. It hands out no byte of
// a sealed extent before the byte's block has passed its checksum.
type Reader struct {
	e     *Extent
	small []byte
	file  *os.File
	span  *span
	// sum is of what At last returned, if summed is set.
	sum    uint32
	summed bool
}

// NewReader returns a Reader, which must be closed.
func (e *Extent) NewReader() *Reader { return &Reader{e: e} }

// Close releases the reader's file and buffer.
func (r *Reader) Close() {
	if r.file != nil {
		r.e.store.park(r.e, r.file)
	}
	if r.span != nil {
		spans.Put(r.span)
	}
	*r = Reader{}
}

// At returns some bytes from offset on, valid until the next call. If there
// are none, the state says why: the end, a failure, or not yet.
func (r *Reader) At(offset int64) ([]byte, State) {
	e := r.e
	e.store.mu.Lock()
	state, large, data := e.state(), e.large, e.data
	e.store.mu.Unlock()
	if r.summed = false; offset >= state.Readable {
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
			r.small, _ = e.Bytes()
		}
		if data = r.small; data == nil {
			return nil, e.State()
		}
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

func (r *Reader) failed(cause error) State {
	err := fmt.Errorf("%w: %w", ErrGone, cause)
	if r.e.State().Sealed {
		r.e.fail(err)
	}
	return State{Err: err}
}

func (r *Reader) open() (err error) {
	if r.file == nil {
		r.file = r.e.store.unpark(r.e)
	}
	if r.file == nil {
		r.file, err = os.Open(r.e.store.path(r.e.file, largeSuffix))
	}
	return err
}

func (r *Reader) readFile(offset int64, state State) ([]byte, error) {
	if err := r.open(); err != nil {
		return nil, err
	}
	if r.span == nil {
		r.span, _ = spans.Get().(*span)
	}
	start := offset - offset%BlockSize
	end := min(start+int64(len(r.span)), state.Readable)
	if !state.Sealed {
		_, err := r.file.ReadAt(r.span[:end-offset], offset)
		return r.span[:end-offset], err
	}
	data, sums := r.span[:end-start], make([]byte, (end-start+BlockSize-1)/BlockSize*sumSize)
	if _, err := r.file.ReadAt(data, start); err != nil {
		return nil, err
	}
	if _, err := r.file.ReadAt(sums, state.Size+start/BlockSize*sumSize); err != nil {
		return nil, err
	}
	r.sum, r.summed = 0, true
	for at := start; at < end; at, sums = at+BlockSize, sums[sumSize:] {
		block := data[at-start : min(at+BlockSize, end)-start]
		sum := Checksum(0, block)
		if Extend(blockSeed(r.e.addr, at), sum, len(block)) == binary.LittleEndian.Uint32(sums) {
			r.sum = Extend(r.sum, sum, len(block))
		} else if end = at; at == start {
			return nil, fmt.Errorf("the block at %d of %s fails its checksum", start, r.file.Name())
		}
	}
	if !state.Verified {
		r.e.store.mu.Lock()
		if r.e.checked == start {
			r.e.checked = end
		}
		r.e.store.mu.Unlock()
	}
	return data[offset-start : end-start], nil
}

// Send copies a readable part of a large extent, unchecked, to w, by sendfile where w allows it.
func (r *Reader) Send(w io.Writer, offset, length int64) (int64, error) {
	err := r.open()
	if err == nil {
		err = rawio.Seek(r.file, offset)
	}
	if err != nil {
		return 0, r.failed(err).Err
	}
	n, err := io.Copy(w, io.LimitReader(r.file, length))
	if n < length { // sendfile does not say which side failed
		if _, unreadable := r.file.ReadAt(make([]byte, 1), offset+n); unreadable != nil {
			err = r.failed(unreadable).Err
		}
	}
	return n, err
}

// A parked file is open for an extent's next reader. A few are kept, for the hottest large extents.
type parked struct {
	extent *Extent
	file   *os.File
}

const maxParked = 32

func (s *Store) park(e *Extent, file *os.File) {
	s.mu.Lock()
	if !s.closed {
		if s.parked, file = append(s.parked, parked{e, file}), nil; len(s.parked) > maxParked {
			file = s.parked[0].file
			s.parked = slices.Delete(s.parked, 0, 1)
		}
	}
	s.mu.Unlock()
	if file != nil {
		_ = file.Close()
	}
}

// unpark returns an open file of e, or if e is nil of any extent. It returns nil if there is none.
func (s *Store) unpark(e *Extent) *os.File {
	s.mu.Lock()
	defer s.mu.Unlock()
	for i, p := range s.parked {
		if p.extent == e || e == nil {
			s.parked = slices.Delete(s.parked, i, i+1)
			return p.file
		}
	}
	return nil
}

func (s *Store) closeParked(e *Extent) {
	for file := s.unpark(e); file != nil; file = s.unpark(e) {
		_ = file.Close()
	}
}
