package store

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/dcc-cache/dcc/internal/safefile"
)

const (
	journalName = "journal"
	// journalMagic is followed by the format's version and a newline.
	journalMagic   = "dcc extents "
	journalVersion = "001\n"
	journalHeader  = journalMagic + journalVersion
	recordSize     = 48
	// deleted is the size in a record that ends an extent.
	deleted = -1
)

// A record says where an extent is. The last one for an address counts.
type record struct {
	addr, linkAddr Addr
	size           int64
	born           int64 // Unix nanoseconds
	file, offset   uint32
	sum            uint32
}

func (r record) encode() (b [recordSize]byte) {
	le := binary.LittleEndian
	for i, v := range [...]uint64{r.addr, r.linkAddr, uint64(r.size), uint64(r.born)} {
		le.PutUint64(b[8*i:], v)
	}
	for i, v := range [...]uint32{r.file, r.offset, r.sum} {
		le.PutUint32(b[32+4*i:], v)
	}
	le.PutUint32(b[44:], Checksum(0, b[:44]))
	return b
}

func decodeRecord(b *[recordSize]byte) (record, bool) {
	le := binary.LittleEndian
	r := record{
		addr: le.Uint64(b[0:]), linkAddr: le.Uint64(b[8:]), size: int64(le.Uint64(b[16:])), born: int64(le.Uint64(b[24:])),
		file: le.Uint32(b[32:]), offset: le.Uint32(b[36:]), sum: le.Uint32(b[40:]),
	}
	return r, le.Uint32(b[44:]) == Checksum(0, b[:44]) && r.size >= deleted
}

// A journal is guarded by the store's disk.
type journal struct {
	file    *os.File
	records int64
	behind  bool // a write failed, so only a rewrite can make it true again
	closed  bool
}

func (j *journal) close() error {
	j.closed = true
	if j.file == nil {
		return nil
	}
	return errors.Join(j.file.Sync(), j.file.Close())
}

// log appends r, which is already true of the store. The caller holds s.disk.
func (s *Store) log(r record) {
	j := s.journal
	if j.closed {
		return
	}
	s.mu.Lock()
	bloated := j.records > 2*int64(len(s.extents))+128
	s.mu.Unlock()
	if (bloated || j.behind) && s.rewriteJournal() == nil {
		return
	}
	b := r.encode()
	if _, err := j.file.WriteAt(b[:], int64(len(journalHeader))+j.records*recordSize); s.failure(err) != nil {
		// Without its deletions the journal would bring extents back.
		j.behind, j.records = true, 0
		_ = j.file.Truncate(int64(len(journalHeader)))
		return
	}
	j.records++
}

// rewriteJournal replaces the journal with one record for each extent.
func (s *Store) rewriteJournal() error {
	s.mu.Lock()
	data := append(make([]byte, 0, len(journalHeader)+len(s.extents)*recordSize), journalHeader...)
	for _, e := range s.extents {
		if e.journalled {
			b := e.encode()
			data = append(data, b[:]...)
		}
	}
	s.mu.Unlock()

	j, path := s.journal, filepath.Join(s.config.Dir, journalName)
	_ = j.file.Close() // Windows cannot replace an open file
	err := safefile.Write(path, data)
	if err == nil {
		j.records, j.behind = int64(len(data)-len(journalHeader))/recordSize, false
	}
	var openErr error
	j.file, openErr = os.OpenFile(path, os.O_RDWR, 0)
	return errors.Join(err, openErr)
}

var errLaterFormat = errors.New("its format is from a later release: upgrade dcc, or delete the folder to start empty")

// replay reads a journal. It skips damaged records, and takes a damaged header for an empty journal.
func replay(r io.Reader, visit func(record), damaged func()) (count int64, err error) {
	in := bufio.NewReaderSize(r, 1<<20)
	var header [len(journalHeader)]byte
	if _, err := io.ReadFull(in, header[:]); err != nil {
		return 0, nil //nolint:nilerr // a new or torn journal
	}
	version, ours := strings.CutPrefix(string(header[:]), journalMagic)
	if _, err := strconv.Atoi(version[:3]); !ours || err != nil {
		damaged()
		return 0, nil //nolint:nilerr // it starts empty
	}
	if version[:3] > journalVersion[:3] {
		return 0, errLaterFormat
	}
	for b := new([recordSize]byte); ; count++ {
		if _, err := io.ReadFull(in, b[:]); err != nil {
			return count, nil //nolint:nilerr // the end, or a torn last record
		}
		if r, ok := decodeRecord(b); ok {
			visit(r)
		} else {
			damaged()
		}
	}
}

func (s *Store) load() error {
	path := filepath.Join(s.config.Dir, journalName)
	if err := os.MkdirAll(s.config.Dir, 0o700); err != nil {
		return err
	}
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	s.journal = &journal{file: file}
	s.journal.records, err = replay(file, func(r record) {
		if s.lastFile = max(s.lastFile, r.file); r.size == deleted {
			delete(s.extents, r.addr)
		} else {
			s.extents[r.addr] = &Extent{store: s, record: r, large: r.size > SmallLimit, journalled: true, kept: true}
		}
	}, func() { s.damaged.Add(1) })
	if err == nil {
		err = s.loadFiles()
	}
	if err != nil {
		return errors.Join(fmt.Errorf("%s: %w", path, err), file.Close())
	}
	if s.journal.records == 0 || s.damaged.Load() > 0 {
		s.journal.behind = s.rewriteJournal() != nil
	}
	return nil
}

// loadFiles matches the journal with the files, and drops what only one of them has.
func (s *Store) loadFiles() error {
	entries, err := os.ReadDir(s.config.Dir)
	if err != nil {
		return err
	}
	large := map[uint32]bool{} // whether an extent claims the file
	for _, entry := range entries {
		suffix := filepath.Ext(entry.Name())
		number, err := strconv.ParseUint(strings.TrimSuffix(entry.Name(), suffix), 16, 32)
		if err != nil {
			continue
		}
		s.lastFile = max(s.lastFile, uint32(number))
		switch suffix {
		case largeSuffix:
			large[uint32(number)] = false
		case segmentSuffix:
			s.openSegment(uint32(number))
		}
	}
	for addr, e := range s.extents {
		_, present := large[e.file]
		if seg := s.segments[e.file]; !e.large {
			present = seg != nil && int64(e.offset)+e.size <= seg.size
		}
		if !present {
			s.damaged.Add(1)
			delete(s.extents, addr)
		}
	}
	s.linkUp()
	for addr, e := range s.extents {
		e.charged = charge(e.size)
		if s.used += e.charged; e.large {
			large[e.file] = true
			continue
		}
		seg := s.segments[e.file]
		seg.live, seg.addrs, s.garbage = seg.live+e.size, append(seg.addrs, addr), s.garbage-e.size
	}
	s.removeUnclaimed(large)
	return nil
}

func (s *Store) openSegment(number uint32) {
	file, err := os.Open(s.path(number, segmentSuffix))
	if err != nil {
		return
	}
	size, _ := file.Seek(0, io.SeekEnd)
	s.segments[number] = &segment{number: number, file: file, size: size}
	s.garbage += size
}

// linkUp restores the links, and drops the extents that link to a missing one.
func (s *Store) linkUp() {
	for addr, e := range s.extents {
		if e.linkAddr == 0 {
			continue
		}
		if e.link = s.extents[e.linkAddr]; e.link == nil || e.link.linkAddr != 0 {
			delete(s.extents, addr)
			s.journal.behind = true
			continue
		}
		e.link.links, e.link.kept = e.link.links+1, false
	}
}

func (s *Store) removeUnclaimed(large map[uint32]bool) {
	for number, claimed := range large {
		if !claimed {
			_ = os.Remove(s.path(number, largeSuffix))
		}
	}
	for number, seg := range s.segments {
		if len(seg.addrs) == 0 {
			delete(s.segments, number)
			s.garbage -= seg.size
			_ = seg.file.Close()
			_ = os.Remove(seg.file.Name())
		}
	}
}
