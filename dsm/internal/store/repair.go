package store

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/dcc-cache/dcc/internal/loop"
	"github.com/dcc-cache/dcc/internal/safefile"
)

const (
	// retryDelay is the rest after a repair that failed.
	retryDelay = 3 * time.Second
	// surveyInterval is how often all the segments are looked for. The journal is looked for each time.
	surveyInterval = 30 * time.Second
	probeName      = "probe"
)

// A tender is the state of the worker that looks after the folder.
type tender struct {
	nextRepair, nextSurvey time.Time
	scrubber               scrubber
	// lostButOpen has the large extents whose files are gone, and that somebody may still be reading.
	lostButOpen []record
}

// Tend has the store look after its folder in the background: it mends what
// has failed or gone, saves what sparse extents hold, and scrubs a little. Call it about once a second.
func (s *Store) Tend() { loop.Signal(s.untended) }

func (s *Store) tend() {
	t, now := &s.tender, time.Now()
	s.dropLostFiles(t.lostButOpen)
	if !now.Before(t.nextRepair) && s.isAiling() {
		if s.repair() != nil {
			t.nextRepair = now.Add(retryDelay)
		}
	}
	if !now.Before(t.nextSurvey) {
		t.nextSurvey = now.Add(surveyInterval)
		s.rescueSegments()
	}
	s.tendSparse(now)
	t.scrubber.step(s, now)
}

// failure notes an error of the disk, and makes it an ErrNoRoom.
func (s *Store) failure(err error) error {
	if err == nil {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.needsRepair = true
	if !isPassing(err) {
		s.errors.Add(1)
		s.fault = err
	}
	return fmt.Errorf("%w: %w", ErrNoRoom, err)
}

// isAiling reports whether there is something to repair, and room to try.
func (s *Store) isAiling() bool {
	s.disk.Lock()
	defer s.disk.Unlock()
	s.journal.check()
	s.mu.Lock()
	defer s.mu.Unlock()
	return (s.needsRepair || s.journal.behind) && !s.full && !s.keepOut
}

// repair makes the folder agree with the store again, and saves what only memory has.
func (s *Store) repair() error {
	if err := s.restoreFolder(); err != nil {
		return err
	}
	s.rescueSegments()
	s.dropLostFiles(s.largeRecords())
	s.repairSparse()
	s.saveRefused()
	if s.isAiling() {
		return ErrNoRoom
	}
	return nil
}

// restoreFolder ends the fault if the disk takes writes again.
func (s *Store) restoreFolder() error {
	s.disk.Lock()
	defer s.disk.Unlock()
	err := s.probe()
	if err == nil && !s.loaded {
		err = s.startOver()
	}
	if err == nil && s.journal.behind {
		err = s.rewriteJournal()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.needsRepair = err != nil
	if !isPassing(err) {
		s.fault = err
	}
	return err
}

// probe writes a file and removes it, which costs less than a journal that does not fit.
func (s *Store) probe() error {
	path := filepath.Join(s.config.Dir, probeName)
	if err := safefile.Restore(path, make([]byte, BlockSize)); err != nil {
		return err
	}
	_ = os.Remove(path) // or the next probe replaces it
	return nil
}

// startOver takes a folder that could not be read at the start. Its extents may have been
// superseded since, unknown to the store, so they are removed. The caller holds s.disk.
func (s *Store) startOver() error {
	err := s.journal.load(func(record) {}, func() {})
	s.journal.abandon()
	if errors.Is(err, errLaterFormat) || isPassing(err) {
		return err
	}
	files, err := s.listFiles()
	if err != nil {
		return err
	}
	for _, f := range files {
		_ = os.Remove(s.path(f.number, f.suffix)) // or at the next start
	}
	s.loaded = true
	return nil
}

// rescueSegments has compaction copy what it can still read of the segments that were deleted or cut short.
func (s *Store) rescueSegments() {
	s.mu.Lock()
	segments := slices.Collect(maps.Values(s.segments))
	s.mu.Unlock()
	for _, seg := range segments {
		s.disk.Lock()
		lost := seg.isLost()
		s.disk.Unlock()
		if lost {
			s.mu.Lock()
			seg.lost = true
			s.mu.Unlock()
			loop.Signal(s.untidy)
		}
	}
}

// isLost reports whether the next start would not find all of seg. The caller holds the store's disk.
func (seg *segment) isLost() bool {
	open, err := seg.file.Stat()
	if err != nil {
		return false
	}
	named, err := os.Stat(seg.file.Name())
	if err != nil {
		return !isPassing(err)
	}
	return !os.SameFile(open, named) || named.Size() < seg.size
}

// dropLostFiles ends those of the large extents whose files are gone, and so frees their space.
// It leaves one that is open for a later turn, since a reader's descriptor still has every byte.
func (s *Store) dropLostFiles(records []record) {
	s.tender.lostButOpen = nil
	for _, r := range records {
		_, err := os.Stat(s.path(r.file, largeSuffix))
		if !errors.Is(err, os.ErrNotExist) {
			continue
		}
		e := s.openLarge(r)
		if e == nil {
			continue
		}
		_, shared := e.Busy()
		if shared {
			s.tender.lostButOpen = append(s.tender.lostButOpen, r)
		} else {
			e.fail(fmt.Errorf("%w: %w", ErrGone, err))
		}
		e.Close()
	}
}

// largeRecords lists the sealed large extents.
func (s *Store) largeRecords() (records []record) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, e := range s.extents {
		if e.large && e.fill == nil {
			records = append(records, e.record)
		}
	}
	return records
}

// openLarge opens the extent that r describes. It returns nil if that has gone, even if another copy has come.
func (s *Store) openLarge(r record) *Extent {
	s.mu.Lock()
	defer s.mu.Unlock()
	e := s.extents[r.addr]
	if e == nil || !e.large || e.file != r.file {
		return nil
	}
	e.opens++
	return e
}

// saveRefused writes the small extents that the disk refused, and that are still in memory.
func (s *Store) saveRefused() {
	var refused []*Extent
	s.mu.Lock()
	for _, e := range s.extents {
		if e.inHotSet && !e.journalled {
			refused = append(refused, e)
		}
	}
	s.mu.Unlock()
	for batch := range slices.Chunk(refused, maxPending/BlockSize) {
		s.disk.Lock()
		s.save(batch)
		s.disk.Unlock()
	}
}
