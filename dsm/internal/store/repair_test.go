package store

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

const (
	smallSize = 1000
	largeSize = 10*BlockSize + 5
)

func roomyConfig(t *testing.T) Config {
	return Config{Dir: filepath.Join(t.TempDir(), "cache"), Disk: 1 << 30, Memory: 1 << 20}
}

// tendFor does for a store what its node would, in simulated time.
func tendFor(s *Store, d time.Duration) {
	for range d / time.Second {
		time.Sleep(time.Second)
		s.MeasureDisk()
		s.Tend()
		synctest.Wait()
	}
}

func wantExtent(t *testing.T, s *Store, addr Addr, size int) {
	t.Helper()
	data, err := get(s, addr)
	if err != nil || !bytes.Equal(data, content(addr, size)) {
		t.Errorf("extent %d gave %d bytes and error %v, want its %d bytes", addr, len(data), err, size)
	}
}

func wantFault(t *testing.T, s *Store, want bool) {
	t.Helper()
	if fault := s.Usage().Fault; (fault != nil) != want {
		t.Errorf("the fault is %v, want one: %v", fault, want)
	}
}

// wantRecovery checks that the store is well again, and that a restart finds a small extent from before.
func wantRecovery(t *testing.T, s *Store, small Addr) {
	t.Helper()
	tendFor(s, surveyInterval+time.Second)
	wantFault(t, s, false)
	Check(put(s, 100, largeSize))
	Check(put(s, 101, smallSize))
	Check(s.Close())
	s = open(t, s.config)
	wantExtent(t, s, small, smallSize)
	wantExtent(t, s, 100, largeSize)
	wantExtent(t, s, 101, smallSize)
	Check(s.Close())
}

func onlyFile(s *Store, suffix string) string {
	return Must(filepath.Glob(filepath.Join(s.config.Dir, "*"+suffix)))[0]
}

func TestRecoversFromWhatIsDoneToItsFolder(t *testing.T) {
	for name, harm := range map[string]func(*Store) error{
		"folder deleted":  func(s *Store) error { return os.RemoveAll(s.config.Dir) },
		"journal deleted": func(s *Store) error { return os.Remove(s.journal.path) },
		"journal emptied": func(s *Store) error { return os.Truncate(s.journal.path, 0) },
		"journal replaced by a folder": func(s *Store) error {
			return errors.Join(os.Remove(s.journal.path), os.Mkdir(s.journal.path, 0o700))
		},
		"segment deleted": func(s *Store) error { return os.Remove(onlyFile(s, segmentSuffix)) },
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s := open(t, roomyConfig(t))
				Check(put(s, 1, smallSize))
				tendFor(s, time.Second)
				Need(t, "a system that deletes open files", harm(s))
				wantExtent(t, s, 1, smallSize)
				wantRecovery(t, s, 1)
			})
		})
	}
}

func TestDeletedFolderFreesTheSpaceOfItsLargeExtents(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := open(t, roomyConfig(t))
		defer func() { Check(s.Close()) }()
		Check(put(s, 1, largeSize))
		tendFor(s, time.Second)
		Need(t, "a system that deletes open files", os.RemoveAll(s.config.Dir))
		tendFor(s, time.Second)
		if used := s.Usage().Used; used != 0 {
			t.Errorf("%d bytes are still counted", used)
		}
	})
}

func TestServesFromMemoryUntilItsFolderCanBeMade(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		config := roomyConfig(t)
		Check(os.WriteFile(config.Dir, nil, 0o600))
		s := open(t, config)
		Check(put(s, 1, smallSize))
		tendFor(s, 10*time.Second)
		wantExtent(t, s, 1, smallSize)
		wantFault(t, s, true)
		Check(os.Remove(config.Dir))
		wantRecovery(t, s, 1)
	})
}

func TestRecoveryLeavesALaterFormatAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		config := roomyConfig(t)
		Check(os.WriteFile(config.Dir, nil, 0o600))
		s := open(t, config)
		later := []byte(journalMagic + "002\n")
		Check(os.Remove(config.Dir))
		Check(os.Mkdir(config.Dir, 0o700))
		Check(os.WriteFile(s.journal.path, later, 0o600))
		tendFor(s, 10*time.Second)
		wantFault(t, s, true)
		Check(s.Close())
		if !bytes.Equal(Must(os.ReadFile(s.journal.path)), later) {
			t.Error("the journal was replaced")
		}
	})
}

func TestServesFromMemoryWhileTheDiskIsFull(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var free atomic.Int64
		config := roomyConfig(t)
		config.Floor = 1 << 20
		config.space = func(string) (int64, int64, error) { return free.Load(), 1 << 30, nil }
		s := open(t, config)
		Check(put(s, 1, smallSize))
		for addr := Addr(2); addr <= 3; addr++ {
			if err := put(s, addr, largeSize); !errors.Is(err, ErrNoRoom) {
				t.Errorf("a large extent gave %v", err)
			}
		}
		tendFor(s, 10*time.Second)
		wantExtent(t, s, 1, smallSize)
		wantFault(t, s, true)
		if use := diskUse(t, config.Dir); use != int64(len(journalHeader)) {
			t.Errorf("it took %d bytes of the full disk", use)
		}
		free.Store(1 << 29)
		wantRecovery(t, s, 1)
	})
}

func TestRemovedLinkerStaysRemovedWhenTheJournalIsCut(t *testing.T) {
	config := roomyConfig(t)
	s := open(t, config)
	Check(put(s, 1, smallSize))
	body := s.Get(1)
	head, w := s.Create(2)
	Check(w.Begin(1, time.Now(), body))
	Must(w.Write([]byte{1}))
	Check(w.Seal())
	head.Keep()
	head.Close()
	body.Close()
	Check(s.Close())
	before := Must(os.ReadFile(s.journal.path))

	s = open(t, config)
	s.Discard(2)
	Check(s.Close())
	Check(os.WriteFile(s.journal.path, before, 0o600))
	s = open(t, config)
	if kept := s.Kept(true); len(kept) > 0 {
		t.Errorf("%v came back", kept)
	}
	Check(s.Close())
}

// This test fails only under the race detector.
func TestSavingALargeExtentDoesNotRaceWithItsReader(t *testing.T) {
	s := open(t, roomyConfig(t))
	defer func() { Check(s.Close()) }()
	Check(put(s, 1, largeSize))
	s.persist()
	e := s.Get(1)
	defer e.Close()
	s.mu.Lock()
	e.journalled = false
	s.mu.Unlock()
	path := make(chan string)
	go func() { path <- s.path(e.file, largeSuffix) }() // Reader.open does the same.
	s.disk.Lock()
	s.save([]*Extent{e})
	s.disk.Unlock()
	Must(os.Stat(<-path))
}

func TestSlowReaderOutlastsTheDeletedFolder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := open(t, roomyConfig(t))
		defer func() { Check(s.Close()) }()
		Check(put(s, 1, largeSize))
		tendFor(s, time.Second)
		e := s.Get(1)
		r := e.NewReader()
		Check(r.Open(0))
		Need(t, "a system that deletes open files", os.RemoveAll(s.config.Dir))
		tendFor(s, 5*time.Second)
		data, state := r.At(largeSize - 5)
		if !bytes.Equal(data, content(1, largeSize)[largeSize-5:]) {
			t.Errorf("the reader got %d bytes and error %v", len(data), state.Err)
		}
		r.Close()
		e.Close()
		tendFor(s, time.Second)
		if used := s.Usage().Used; used != 0 {
			t.Errorf("%d bytes are still counted", used)
		}
	})
}
