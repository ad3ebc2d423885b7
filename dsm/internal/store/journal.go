package store

import (
	"bufio"
	"encoding/binary"
	"errors"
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
// For a small extent only the address, size and place do: the rest is in its header.
type record struct {
	addr, linkAddr Addr
	size           int64
	born           int64 // Unix nanoseconds
	file, offset   uint32
	sum            uint32
}

func (r record) appendTo(buf []byte) []byte {
	le, start := binary.LittleEndian, len(buf)
	for _, v := range [...]uint64{r.addr, r.linkAddr, uint64(r.size), uint64(r.born)} {
		buf = le.AppendUint64(buf, v)
	}
	buf = le.AppendUint32(le.AppendUint32(le.AppendUint32(buf, r.file), r.offset), r.sum)
	return le.AppendUint32(buf, Checksum(0, buf[start:]))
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

// log appends records that are already true of the store. The caller holds s.disk.
func (s *Store) log(records ...record) {
	j := s.journal
	if j.closed || len(records) == 0 {
		return
	}
	s.mu.Lock()
	bloated := j.records > 2*int64(len(s.extents)+s.cold.count)+128
	s.mu.Unlock()
	if (bloated || j.behind) && s.rewriteJournal() == nil {
		return
	}
	buf := make([]byte, 0, len(records)*recordSize)
	for _, r := range records {
		buf = r.appendTo(buf)
	}
	if _, err := j.file.WriteAt(buf, int64(len(journalHeader))+j.records*recordSize); s.failure(err) != nil {
		// Without its deletions the journal would bring extents back.
		j.behind, j.records = true, 0
		_ = j.file.Truncate(int64(len(journalHeader)))
		return
	}
	j.records += int64(len(records))
}

// rewriteJournal replaces the journal with one record for each extent.
func (s *Store) rewriteJournal() error {
	s.mu.Lock()
	data := append(make([]byte, 0, len(journalHeader)+(len(s.extents)+s.cold.count)*recordSize), journalHeader...)
	for _, e := range s.extents {
		if e.journalled {
			data = e.appendTo(data)
		}
	}
	for addr, c := range s.cold.all() {
		data = c.record(addr).appendTo(data)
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
