package store

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dcc-cache/dcc/internal/net/rawio"
)

// A start that meets a passing error tries this often, with this rest between.
const (
	loadAttempts = 10
	loadDelay    = 100 * time.Millisecond
)

// load fills the store from its folder, or leaves it empty if that cannot be read. It fails only for a later format.
func (s *Store) load() error {
	err := s.tryLoad()
	for attempt := 1; attempt < loadAttempts && isPassing(err); attempt++ {
		time.Sleep(loadDelay)
		err = s.tryLoad()
	}
	switch {
	case errors.Is(err, errLaterFormat):
		return err
	case isPassing(err): // the extents are intact, and only a start can take them in
		s.keepOut = true
		s.fault = fmt.Errorf("%w, so the folder is unused until the next start", err)
	case err != nil:
		_ = s.failure(err)
	case s.journal.behind:
		_ = s.failure(s.rewriteJournal())
	}
	return nil
}

// tryLoad reads the journal and matches it with the files. What only one of them has is dropped.
// After an error the store is empty, and the folder is as it was.
func (s *Store) tryLoad() error {
	unclaimed, err := s.readFolder()
	if err != nil {
		for _, seg := range s.segments {
			_ = seg.file.Close()
		}
		clear(s.segments)
		clear(s.extents)
		clear(s.sparse)
		s.cold = slots{}
		s.damaged.Store(0)
		s.journal.abandon()
		return err
	}
	s.count(unclaimed)
	for p := range s.sparse {
		p.matchFile()
	}
	s.loaded = true
	if s.journal.records == 0 || s.damaged.Load() > 0 {
		s.journal.behind = true
	}
	return nil
}

// readFolder changes no file. It returns the files, other than segments, that belong to no extent.
func (s *Store) readFolder() (unclaimed map[storedFile]bool, err error) {
	if err := os.MkdirAll(s.config.Dir, 0o700); err != nil {
		return nil, err
	}
	s.cold.loading = true
	err = s.journal.load(s.apply, func() { s.damaged.Add(1) })
	s.cold.fit()
	if err != nil {
		return nil, fmt.Errorf("%s: %w", s.journal.path, err)
	}
	files, err := s.listFiles()
	if err != nil {
		return nil, err
	}
	unclaimed = map[storedFile]bool{}
	for _, f := range files {
		if f.suffix != segmentSuffix && f.suffix != linkerSuffix {
			unclaimed[f] = true
			continue
		}
		if err := s.openSegment(f); isPassing(err) { // after any other error it counts as missing
			return nil, err
		}
	}
	s.dropMissing(unclaimed)
	for _, e := range s.extents {
		delete(unclaimed, storedFile{e.file, largeSuffix})
	}
	if err := s.loadSparse(files, unclaimed); err != nil {
		return nil, err
	}
	return unclaimed, s.linkUp()
}

func (s *Store) apply(r record) {
	s.lastFile = max(s.lastFile, r.file)
	switch {
	case r.size == deleted:
		delete(s.extents, r.addr)
		s.cold.delete(r.addr)
	case r.size > SmallLimit:
		s.extents[r.addr] = &Extent{store: s, record: r, large: true, journalled: true, kept: true, stamp: new(rawio.Stamp), charged: charge(r.size)}
	default:
		s.cold.put(r.addr, slot{r.file, r.offset, uint32(r.size) | keptBit})
	}
}

var storedSuffixes = []string{segmentSuffix, linkerSuffix, largeSuffix, sidecarSuffix, draftSuffix}

// A storedFile is a segment, or a file of a large or sparse extent.
type storedFile struct {
	number uint32
	suffix string
}

// listFiles returns the folder's files of extents, and makes sure that no new file gets the number of one.
func (s *Store) listFiles() (files []storedFile, err error) {
	entries, err := os.ReadDir(s.config.Dir)
	for _, entry := range entries {
		suffix := filepath.Ext(entry.Name())
		number, err := strconv.ParseUint(strings.TrimSuffix(entry.Name(), suffix), 16, 32)
		if err != nil || !slices.Contains(storedSuffixes, suffix) {
			continue
		}
		s.lastFile = max(s.lastFile, uint32(number))
		if entry.Type().IsRegular() {
			files = append(files, storedFile{uint32(number), suffix})
		}
	}
	return files, err
}

func (s *Store) openSegment(f storedFile) error {
	file, _, err := openAsFarAsAllowed(s.path(f.number, f.suffix))
	if err != nil {
		return err
	}
	info, err := file.Stat()
	if err != nil {
		return errors.Join(err, file.Close())
	}
	s.segments[f.number] = &segment{number: f.number, file: file, size: info.Size(), linkers: f.suffix == linkerSuffix}
	return nil
}

// openAsFarAsAllowed opens a file for writing too, unless the disk allows only reading.
func openAsFarAsAllowed(path string) (file *os.File, writable bool, err error) {
	file, err = os.OpenFile(path, os.O_RDWR, 0)
	if err == nil || isPassing(err) {
		return file, err == nil, err
	}
	file, err = os.Open(path)
	return file, false, err
}

func (s *Store) dropMissing(files map[storedFile]bool) {
	for addr, e := range s.extents {
		if !files[storedFile{e.file, largeSuffix}] {
			delete(s.extents, addr)
			s.damaged.Add(1)
		}
	}
	s.damaged.Add(s.cold.deleteFunc(func(c slot) bool {
		seg := s.segments[c.file]
		return seg == nil || int64(c.offset)+headerSize+int64(c.bits&sizeMask) > seg.size
	}))
}

// linkUp counts the links. An extent whose link never reached the disk is dropped, and is no sign of damage.
func (s *Store) linkUp() error {
	return s.scanLinkers(func(r record, data []byte) {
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
func (s *Store) count(unclaimed map[storedFile]bool) {
	for _, e := range s.extents {
		s.used += e.charged
	}
	s.damaged.Add(s.cold.deleteFunc(func(c slot) bool {
		seg, size := s.segments[c.file], int64(c.bits&sizeMask)
		unreadable := seg.linkers && c.bits&linkerBit == 0
		if !unreadable {
			s.used, seg.live = s.used+charge(size), seg.live+headerSize+size
		}
		return unreadable
	}))
	for f := range unclaimed {
		_ = os.Remove(s.path(f.number, f.suffix))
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
