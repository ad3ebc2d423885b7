package store

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
	"os"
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
	path string
	file *os.File // nil while it cannot be written
	// saved describes the file as the last write left it.
	saved   os.FileInfo
	records int64
	behind  bool // it lacks some records, so only a rewrite can make it true again
	closed  bool
	extras  journalExtras
}

// load replays the journal. One that is missing, or is not a file, is empty.
func (j *journal) load(visit func(record), damaged func()) error {
	j.records, j.behind, j.extras = 0, true, journalExtras{}
	info, err := os.Stat(j.path)
	if errors.Is(err, os.ErrNotExist) || err == nil && !info.Mode().IsRegular() {
		return nil
	}
	file, writable, err := openAsFarAsAllowed(j.path)
	if err != nil {
		return err
	}
	j.records, err = replay(file, &j.extras, visit, damaged)
	if err != nil || !writable {
		_ = file.Close()
		return err
	}
	j.file, j.saved, j.behind = file, info, false
	return nil
}

// check notices a journal that was deleted, or that another program has written to.
func (j *journal) check() {
	if j.file != nil && safefile.Changed(j.path, j.saved) {
		j.abandon()
	}
}

// abandon stops the writing until the next rewrite.
func (j *journal) abandon() {
	if j.file != nil {
		_ = j.file.Close()
	}
	j.file, j.behind = nil, true
}

func (j *journal) append(records []record) (err error) {
	buf := make([]byte, 0, len(records)*recordSize)
	for _, r := range records {
		buf = r.appendTo(buf)
	}
	_, err = j.file.WriteAt(buf, int64(len(journalHeader))+j.records*recordSize)
	if err != nil {
		return err
	}
	j.records += int64(len(records))
	j.saved, err = j.file.Stat()
	return err
}

func (j *journal) open() (err error) {
	j.file, err = os.OpenFile(j.path, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	j.saved, err = j.file.Stat()
	return err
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
	for _, r := range records {
		j.extras.follow(r)
	}
	j.check()
	s.mu.Lock()
	bloated := j.records > 2*int64(len(s.extents)+s.cold.count)+j.extras.pieces+128
	s.mu.Unlock()
	if bloated && !j.behind {
		err := s.failure(s.rewriteJournal())
		if err == nil {
			return
		}
	}
	if j.file == nil {
		return
	}
	err := s.failure(j.append(records))
	if err == nil {
		return
	}
	if !isPassing(err) {
		// Without its deletions the journal would bring extents back.
		_ = j.file.Truncate(int64(len(journalHeader)))
	}
	j.abandon()
}

// encodeJournal returns a journal with one record for each extent, and how many pieces of extra fields it has besides.
func (s *Store) encodeJournal() (data []byte, pieces int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	data = append(make([]byte, 0, len(journalHeader)+(len(s.extents)+s.cold.count)*recordSize), journalHeader...)
	add := func(r record) {
		data = r.appendTo(data)
		end := len(data)
		data = appendPieces(data, r.addr, s.journal.extras.byAddr[r.addr])
		pieces += int64(len(data)-end) / recordSize
	}
	for _, e := range s.extents {
		if e.journalled {
			add(e.record)
		}
	}
	for addr, c := range s.cold.all() {
		add(c.record(addr))
	}
	return data, pieces
}

// rewriteJournal drops the records that no longer count. The caller holds s.disk.
func (s *Store) rewriteJournal() error {
	data, pieces := s.encodeJournal()
	j := s.journal
	wasOpen := j.file != nil
	j.abandon() // Windows cannot replace an open file
	if err := safefile.Restore(j.path, data); err != nil {
		if wasOpen {
			_ = j.open() // the old one can go on taking records
		}
		return err
	}
	j.records = int64(len(data)-len(journalHeader)) / recordSize
	j.extras.pieces = pieces
	err := j.open()
	j.behind = err != nil
	return err
}

var errLaterFormat = errors.New("its format is from a later release: upgrade dcc, or delete the folder to start empty")

// replay reads a journal. It skips damaged records, and takes a damaged header for an empty journal.
func replay(r io.Reader, extras *journalExtras, visit func(record), damaged func()) (count int64, err error) {
	in := bufio.NewReaderSize(r, 1<<20)
	var header [len(journalHeader)]byte
	if _, err := io.ReadFull(in, header[:]); err != nil {
		return 0, ifPassing(err) // otherwise it is new or torn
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
			return count, ifPassing(err) // otherwise it is the end, or a torn last record
		}
		r, ok := decodeRecord(b)
		switch {
		case ok:
			extras.follow(r)
			visit(r)
		case isPiece(b):
			extras.addPiece(b)
		default:
			damaged()
		}
	}
}
