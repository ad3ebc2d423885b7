package store

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

// load reads the journal and matches it with the files. What only one of them has is dropped.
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
	s.cold.loading = true
	s.journal.records, err = replay(file, s.apply, func() { s.damaged.Add(1) })
	s.cold.fit()
	var large map[uint32]bool
	if err == nil {
		large, err = s.listFiles()
	}
	if err != nil {
		return errors.Join(fmt.Errorf("%s: %w", path, err), file.Close())
	}
	s.dropMissing(large)
	s.linkUp()
	s.count(large)
	if s.journal.records == 0 || s.journal.behind || s.damaged.Load() > 0 {
		s.journal.behind = s.rewriteJournal() != nil
	}
	return nil
}

func (s *Store) apply(r record) {
	switch s.lastFile = max(s.lastFile, r.file); {
	case r.size == deleted:
		delete(s.extents, r.addr)
		s.cold.delete(r.addr)
	case r.size > SmallLimit:
		s.extents[r.addr] = &Extent{store: s, record: r, large: true, journalled: true, kept: true, charged: charge(r.size)}
	default:
		s.cold.put(r.addr, slot{r.file, r.offset, uint32(r.size) | keptBit})
	}
}

// listFiles opens the segments, and returns the numbers of the large files.
func (s *Store) listFiles() (large map[uint32]bool, err error) {
	entries, err := os.ReadDir(s.config.Dir)
	large = map[uint32]bool{}
	for _, entry := range entries {
		suffix := filepath.Ext(entry.Name())
		parsed, err := strconv.ParseUint(strings.TrimSuffix(entry.Name(), suffix), 16, 32)
		if err != nil {
			continue
		}
		number := uint32(parsed)
		if s.lastFile = max(s.lastFile, number); suffix == largeSuffix {
			large[number] = true
		} else if file, err := os.Open(s.path(number, suffix)); err == nil {
			size, _ := file.Seek(0, io.SeekEnd)
			s.segments[number] = &segment{number: number, file: file, size: size, linkers: suffix == linkerSuffix}
		}
	}
	return large, err
}

func (s *Store) dropMissing(large map[uint32]bool) {
	for addr, e := range s.extents {
		if !large[e.file] {
			delete(s.extents, addr)
			s.damaged.Add(1)
		}
	}
	s.damaged.Add(s.cold.deleteFunc(func(c slot) bool {
		seg := s.segments[c.file]
		return seg == nil || int64(c.offset)+headerSize+int64(c.bits&sizeMask) > seg.size
	}))
}

// linkUp counts the links. An extent whose link was never sealed is dropped, and is no sign of damage.
func (s *Store) linkUp() {
	s.scanLinkers(func(r record, data []byte) {
		c := s.cold.get(r.addr)
		if c == nil || c.file != r.file || c.offset != r.offset || Checksum(0, data) != r.sum {
			return
		}
		c.bits |= linkerBit
		if link := s.cold.get(r.linkAddr); link != nil && link.bits>>linkShift < maxLinks {
			link.bits = link.bits&^keptBit + 1<<linkShift
		} else if link := s.extents[r.linkAddr]; link != nil {
			link.links, link.kept = link.links+1, false
		} else {
			s.cold.delete(r.addr)
			s.journal.behind = true
		}
	})
}

// count works out the space in use, and removes the files that nothing lives in.
func (s *Store) count(large map[uint32]bool) {
	for _, e := range s.extents {
		s.used += e.charged
		delete(large, e.file)
	}
	s.damaged.Add(s.cold.deleteFunc(func(c slot) bool {
		seg, size := s.segments[c.file], int64(c.bits&sizeMask)
		unreadable := seg.linkers && c.bits&linkerBit == 0
		if !unreadable {
			s.used, seg.live = s.used+charge(size), seg.live+headerSize+size
		}
		return unreadable
	}))
	for number := range large {
		_ = os.Remove(s.path(number, largeSuffix))
	}
	for number, seg := range s.segments {
		if seg.live > 0 {
			s.garbage += seg.size - seg.live
			continue
		}
		delete(s.segments, number)
		_ = seg.file.Close()
		_ = os.Remove(seg.file.Name())
	}
}
