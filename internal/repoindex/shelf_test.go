package repoindex

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// shelve puts a table of that many files on a shelf, or a failure.
func shelve(t *testing.T, s *Shelf, key string, files int, failure error) {
	reading, _ := s.Add(key)
	_ = reading.Run(t.Context(), func(context.Context) (*Table, error) { return &Table{entries: make([]entry, files)}, failure })
}

func TestShelfKeepsWhatWasUsedLately(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var s Shelf
		want := func(key string, kept bool) {
			t.Helper()
			if got := s.Get(key) != nil; got != kept {
				t.Errorf("%q is kept: %t", key, got)
			}
		}
		shelve(t, &s, "first", maxShelvedFiles/2, nil)
		shelve(t, &s, "second", maxShelvedFiles/2, nil)
		want("first", true)
		shelve(t, &s, "third", 1, nil)
		want("second", false)

		shelve(t, &s, "malformed", 1, errMalformed)
		shelve(t, &s, "unavailable", 1, ErrUnavailable)
		want("malformed", true)
		want("unavailable", false)
		if s.Get("malformed").Wait(t.Context()) != nil {
			t.Error("a reading that has failed has a table")
		}

		time.Sleep(shelfLife - time.Second)
		want("first", true)
		time.Sleep(time.Minute)
		want("first", true)
		want("third", false)
	})
}

func TestShelfBoundsTheReadingsThatAreUnderWay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var s Shelf
		var running atomic.Int32
		for i := range maxReadings {
			reading, _ := s.Add(fmt.Sprint(i))
			go func() {
				_ = reading.Run(t.Context(), func(ctx context.Context) (*Table, error) {
					running.Add(1)
					<-ctx.Done()
					return nil, ctx.Err()
				})
			}()
		}
		synctest.Wait()
		_, isNew := s.Add("0")
		extra, _ := s.Add("extra")
		if isNew || extra != nil || running.Load() != maxRunning {
			t.Errorf("%d readings run; one is begun again: %t; one more is taken: %t", running.Load(), isNew, extra != nil)
		}
		time.Sleep(maxReadingTime + time.Second)
		if extra, _ = s.Add("extra"); extra == nil {
			t.Error("the readings never end")
		}
	})
}

func TestPanicEndsOnlyItsReading(t *testing.T) {
	var s Shelf
	reading, _ := s.Add("a")
	err := reading.Run(t.Context(), func(context.Context) (*Table, error) { panic("out of range") })
	if !errors.Is(err, errMalformed) || reading.Wait(t.Context()) != nil {
		t.Errorf("the reading ends with %v", err)
	}
}

func TestIndexesThatDoNotFitTogetherAreNotReadOverAndOver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var s Shelf
		shelve(t, &s, "first", maxShelvedFiles, nil)
		shelve(t, &s, "second", 1, nil)
		if reading, _ := s.Add("first"); reading != nil {
			t.Error("the index that has made room is read again at once")
		}
		time.Sleep(rereadPause)
		if _, isNew := s.Add("first"); !isNew {
			t.Error("it is never read again")
		}
	})
}
