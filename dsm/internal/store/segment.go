package store

import (
	"encoding/binary"
	"io"
	"iter"
	"os"
	"slices"
	"time"

	"github.com/dcc-cache/dcc/internal/loop"
)

// Extents with links have segments of their own, so that a start can read them all without the rest.
const (
	segmentSuffix = ".seg"
	linkerSuffix  = ".lnk"
)

const (
	// A packed extent follows a header: address, link, birth, size, checksum, and the header's checksum.
	headerSize = 36
	// Sealed extents wait this long to be written together, off the path of the request that made them.
	persistDelay = 20 * time.Millisecond
	maxPending   = 4 << 20
)

// A segment is a file of small extents, end to end. It only grows, and is
// removed once compaction has moved its live extents to the newest one.
type segment struct {
	number     uint32
	file       *os.File
	size, live int64
	linkers    bool
}

func appendPacked(buf []byte, r record, data []byte) []byte {
	le, start := binary.LittleEndian, len(buf)
	buf = le.AppendUint64(le.AppendUint64(le.AppendUint64(buf, r.addr), r.linkAddr), uint64(r.born))
	buf = le.AppendUint32(le.AppendUint32(buf, uint32(r.size)), r.sum)
	return append(le.AppendUint32(buf, Checksum(0, buf[start:])), data...)
}

// unpack reads the extent at the start of buf. It checks the header, but not the data.
func unpack(buf []byte) (r record, data []byte, ok bool) {
	le := binary.LittleEndian
	if len(buf) < headerSize || le.Uint32(buf[32:]) != Checksum(0, buf[:32]) {
		return r, nil, false
	}
	r = record{addr: le.Uint64(buf), linkAddr: le.Uint64(buf[8:]), born: int64(le.Uint64(buf[16:])), size: int64(le.Uint32(buf[24:])), sum: le.Uint32(buf[28:])}
	if r.size > int64(len(buf)-headerSize) {
		return r, nil, false
	}
	return r, buf[headerSize:][:r.size], true
}

// read returns the extent that at points to, with its record filled in.
func (seg *segment) read(at record) (record, []byte, bool) {
	if seg == nil {
		return at, nil, false
	}
	buf := slices.Grow([]byte(nil), int(headerSize+at.size))[:headerSize+at.size] // so that its capacity is what it costs
	_, err := seg.file.ReadAt(buf, int64(at.offset))
	r, data, ok := unpack(buf)
	r.file, r.offset = at.file, at.offset
	return r, data, err == nil && ok && r.addr == at.addr && r.size == at.size && Checksum(0, data) == r.sum
}

// all yields what a segment holds, live or not, in pieces that are valid until the next. It steps over damage.
func (seg *segment) all(size int64) iter.Seq2[record, []byte] {
	return func(yield func(record, []byte) bool) {
		window := make([]byte, min(size, 4*SmallLimit))
		for at := int64(0); at < size; {
			n, err := seg.file.ReadAt(window[:min(size-at, int64(len(window)))], at)
			last := err != nil || at+int64(n) == size
			if err != nil && err != io.EOF {
				return
			}
			for buf := window[:n]; len(buf) > 0 && (last || len(buf) > headerSize+SmallLimit); {
				r, data, ok := unpack(buf)
				if r.file, r.offset = seg.number, uint32(at); ok && !yield(r, data) {
					return
				}
				step := 1
				if ok {
					step = headerSize + len(data)
				}
				buf, at = buf[step:], at+int64(step)
			}
			if last {
				return
			}
		}
	}
}

// A packing is an extent on its way into a segment.
type packing struct {
	record
	data []byte
}

// pack appends extents of one kind to the newest segment for it, and sets their places. The caller holds s.disk.
func (s *Store) pack(items []packing, linkers bool) bool {
	tail, suffix := &s.tails[0], segmentSuffix
	if linkers {
		tail, suffix = &s.tails[1], linkerSuffix
	}
	if *tail == nil || (*tail).size >= min(max(s.config.Disk/512, 16<<10), 256<<20) {
		number, file, err := s.createFile(suffix)
		if err != nil {
			return false
		}
		s.mu.Lock()
		*tail = &segment{number: number, file: file, linkers: linkers}
		s.segments[number] = *tail
		s.mu.Unlock()
	}
	seg, size := *tail, 0
	for _, item := range items {
		size += headerSize + len(item.data)
	}
	buf := make([]byte, 0, size)
	for i := range items {
		items[i].file, items[i].offset = seg.number, uint32(seg.size)+uint32(len(buf))
		buf = appendPacked(buf, items[i].record, items[i].data)
	}
	if _, err := seg.file.WriteAt(buf, seg.size); s.failure(err) != nil {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	seg.size, seg.live = seg.size+int64(size), seg.live+int64(size)
	return true
}

// persist makes the extents that were sealed lately outlive the process. One that the disk refuses lasts while it is hot.
func (s *Store) persist() {
	s.disk.Lock()
	defer s.disk.Unlock()
	var kinds [2][]packing
	var records []record
	s.mu.Lock()
	pending := s.pending
	s.pending, s.pendingBytes = nil, 0
	for _, e := range pending {
		switch {
		case s.extents[e.addr] != e:
		case e.large:
			records = append(records, e.record)
		default:
			kind := min(e.linkAddr, 1)
			kinds[kind] = append(kinds[kind], packing{e.record, e.data})
		}
	}
	s.mu.Unlock()
	for kind, items := range kinds {
		if len(items) > 0 && s.pack(items, kind == 1) {
			for _, item := range items {
				records = append(records, item.record)
			}
		}
	}
	s.mu.Lock()
	for _, r := range records {
		e := s.extents[r.addr]
		e.file, e.offset, e.journalled = r.file, r.offset, true
	}
	for _, e := range pending {
		if !e.large && !e.removed {
			s.heat(e, e.data)
		}
	}
	s.mu.Unlock()
	s.log(records...)
}

// vacate turns a place in a segment into garbage. The caller holds s.mu.
func (s *Store) vacate(at record) {
	if seg := s.segments[at.file]; seg != nil {
		seg.live, s.garbage = seg.live-headerSize-at.size, s.garbage+headerSize+at.size
		if s.needsCompaction() {
			loop.Signal(s.untidy)
		}
	}
}

func (s *Store) needsCompaction() bool { return !s.closed && s.garbage > s.ceiling/20 }

// compact rewrites the segments with most garbage until little is left.
func (s *Store) compact() {
	for seg := s.dirtiest(); seg != nil; seg = s.dirtiest() {
		var batch []packing
		size := 0
		for r, data := range seg.all(seg.size) {
			s.mu.Lock()
			live := s.isAt(r)
			s.mu.Unlock()
			if live { // a damaged one moves too, and fails when it is read
				batch, size = append(batch, packing{r, append([]byte{}, data...)}), size+len(data)
			}
			if size > SmallLimit {
				if !s.move(batch, seg) {
					return // the disk is full or failing; the next removal tries again
				}
				batch, size = nil, 0
			}
		}
		if !s.move(batch, seg) {
			return
		}
		s.mu.Lock()
		delete(s.segments, seg.number)
		s.garbage -= seg.size - seg.live
		s.mu.Unlock()
		_ = seg.file.Close()
		_ = os.Remove(seg.file.Name()) // or at the next start
	}
}

// dirtiest returns a segment to compact, which takes no more writes, or nil.
func (s *Store) dirtiest() (worst *segment) {
	s.disk.Lock()
	defer s.disk.Unlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.needsCompaction() {
		return nil
	}
	var worstShare float64
	for _, seg := range s.segments {
		if share := float64(seg.size-seg.live) / float64(seg.size+1); share > worstShare {
			worst, worstShare = seg, share
		}
	}
	for i, tail := range s.tails {
		if tail == worst {
			s.tails[i] = nil
		}
	}
	return worst
}

// move copies extents out of a segment, if they still live there.
func (s *Store) move(items []packing, from *segment) bool {
	s.disk.Lock()
	defer s.disk.Unlock()
	s.mu.Lock()
	items = slices.DeleteFunc(items, func(item packing) bool { return !s.isAt(item.record) })
	s.mu.Unlock()
	if len(items) == 0 {
		return true
	}
	if !s.pack(items, from.linkers) {
		return false
	}
	records := make([]record, len(items))
	s.mu.Lock()
	for i, item := range items {
		s.vacate(record{file: from.number, size: item.size})
		s.relocate(item.record)
		records[i] = item.record
	}
	s.mu.Unlock()
	s.log(records...)
	return true
}
