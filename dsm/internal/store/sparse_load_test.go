package store

import (
	"bytes"
	"errors"
	"os"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dcc-cache/dcc/dsm/internal/spans"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

// afterCrash opens a copy of a running store's folder, which is what a kill would leave.
func afterCrash(t *testing.T, s *Store) *Store {
	config := s.config
	config.Dir = t.TempDir()
	Check(os.CopyFS(config.Dir, os.DirFS(s.config.Dir)))
	return open(t, config)
}

// readHeld checks all the bytes that an extent claims, and returns those that it still claims then.
func readHeld(t *testing.T, e *Extent) spans.Set {
	t.Helper()
	r, want := e.NewReader(), content(e.addr, int(e.size))
	defer r.Close()
	for _, span := range e.Held() {
		for part := range byBlock(span) {
			if data, state := r.At(part.Start); state.Err != nil || !bytes.HasPrefix(want[part.Start:], data) {
				t.Errorf("wrong bytes at %d: %v", part.Start, state.Err)
			}
		}
	}
	return e.Held()
}

func keepHead(s *Store, addr Addr, body *Extent) {
	head, w := s.Create(addr)
	Check(w.Begin(1, sampleBirth, body))
	Must(w.Write([]byte{1}))
	head.Keep()
	Check(w.Seal())
	head.Close()
}

func TestPartsAndTheirHeadsOutliveACrash(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := open(t, roomyConfig(t))
		body, empty, abandoned := beginSparse(s, 1, largeSize), beginSparse(s, 2, largeSize), beginSparse(s, 3, largeSize)
		for _, e := range []*Extent{body, empty, abandoned} {
			keepHead(s, e.addr+10, e)
		}
		Check(writeSpan(body, blocks(1, 3)))
		Check(writeSpan(abandoned, blocks(1, 3)))
		tendFor(s, time.Second)
		Check(writeSpan(body, blocks(5, 9))) // too late for the sidecar
		abandoned.Abandon(ErrGone)

		next := afterCrash(t, s)
		var linkers []Linker
		next.Linkers(func(l Linker) { linkers = append(linkers, l) })
		if len(linkers) != 1 || linkers[0].Link != 1 || linkers[0].LinkSize != 2*BlockSize || len(next.Kept(false)) != 0 {
			t.Fatalf("the linkers are %+v, and %v are kept", linkers, next.Kept(false))
		}
		e := next.Get(1)
		if held := readHeld(t, e); !slices.Equal(held, spans.Set{blocks(1, 3)}) || next.Usage().Damaged != 0 {
			t.Errorf("it holds %v, and the usage is %+v", held, next.Usage())
		}
		Check(writeSpan(e, spans.Span{End: largeSize}))
		if state := e.State(); !state.Sealed || state.Verified {
			t.Errorf("the state is %+v", state)
		}
		e.Close()
		wantExtent(t, next, 1, largeSize)
		next.Discard(11)
		wantEmpty(t, next)
		Check(next.Close())
		Check(s.Close())
	})
}

func TestSidecarThatOutlivedTheSealIsRemoved(t *testing.T) {
	config, path := sampleSparse(t)
	old := Must(os.ReadFile(path))
	s := open(t, config)
	e := s.Get(largeAddr)
	Check(writeSpan(e, spans.Span{End: largeSize}))
	e.Close()
	Check(s.Close())
	Check(os.WriteFile(path, old, 0o600))
	Check(os.WriteFile(s.path(1, draftSuffix), old, 0o600))
	s = open(t, config)
	wantExtent(t, s, largeAddr, largeSize)
	s.Discard(largeAddr)
	wantEmpty(t, s)
	Check(s.Close())
}

var harms = map[string]func(path string) error{
	"emptied": func(path string) error { return os.Truncate(path, 0) },
	"cut":     func(path string) error { return os.Truncate(path, Must(os.Stat(path)).Size()/4) },
	"zeroed":  func(path string) error { return os.WriteFile(path, make([]byte, Must(os.Stat(path)).Size()), 0o600) },
	"missing": os.Remove,
	"folder":  func(path string) error { return errors.Join(os.Remove(path), os.Mkdir(path, 0o700)) },
}

func TestDamageToASparseExtentsFilesCostsOnlyParts(t *testing.T) {
	for name, harm := range harms {
		for _, suffix := range []string{largeSuffix, sidecarSuffix} {
			t.Run(suffix+" "+name+" while stopped", func(t *testing.T) { testHarm(t, suffix, harm, false) })
			t.Run(suffix+" "+name+" while running", func(t *testing.T) { testHarm(t, suffix, harm, true) })
		}
	}
}

func testHarm(t *testing.T, suffix string, harm func(string) error, running bool) {
	config, _ := sampleSparse(t)
	s := open(t, config)
	Check(put(s, 5, smallSize))
	if !running {
		Check(s.Close())
	}
	Check(harm(s.path(1, suffix)))
	if !running {
		s = open(t, config)
	}
	e := s.Get(largeAddr)
	if e == nil {
		e = beginSparse(s, largeAddr, largeSize)
		e.Keep()
	}
	held := readHeld(t, e)
	if spared := running && suffix == sidecarSuffix; slices.Equal(held, sampleParts) != spared {
		t.Errorf("it holds %v", held)
	}
	Check(writeSpan(e, blocks(0, 10)))
	e.Close()
	Check(s.Close())

	s = open(t, config)
	e = s.Get(largeAddr)
	if held := readHeld(t, e); held.Reach(0) < 10*BlockSize {
		t.Errorf("after it was written again, it holds %v", held)
	}
	Check(writeSpan(e, spans.Span{End: largeSize}))
	e.Close()
	wantExtent(t, s, largeAddr, largeSize)
	wantExtent(t, s, 5, smallSize)
	Check(s.Close())
}

func TestDeletedFolderFreesTheSpaceOfItsParts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		config, _ := sampleSparse(t)
		s := open(t, config)
		Check(os.RemoveAll(config.Dir))
		tendFor(s, 2*time.Second)
		if used := s.Usage().Used; used != charge(0) {
			t.Errorf("%d bytes are charged", used)
		}
		e := s.Get(largeAddr)
		Check(writeSpan(e, spans.Span{End: largeSize}))
		e.Close()
		wantExtent(t, s, largeAddr, largeSize)
		Check(s.Close())
	})
}

func TestSmallExtentIsNotSealedOverDamage(t *testing.T) {
	s := open(t, roomyConfig(t))
	e := beginSparse(s, 1, 3*BlockSize)
	Check(writeSpan(e, blocks(0, 2)))
	overwrite(onlyFile(s, largeSuffix), 10)
	Check(writeSpan(e, blocks(2, 3)))
	if held := e.Held(); !slices.Equal(held, spans.Set{blocks(1, 3)}) {
		t.Errorf("it holds %v", held)
	}
	Check(writeSpan(e, blocks(0, 1)))
	if data, ok := e.Bytes(); !ok || !bytes.Equal(data, content(1, 3*BlockSize)) {
		t.Error("its bytes are wrong")
	}
	e.Close()
	wantEmpty(t, s)
	Check(s.Close())
}

func TestIdleSparseExtentKeepsNoFileOpen(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := open(t, roomyConfig(t))
		closed, idle := beginSparse(s, 1, largeSize), beginSparse(s, 2, largeSize)
		Check(writeSpan(closed, blocks(0, 1)))
		Check(writeSpan(idle, blocks(0, 1)))
		closed.Keep()
		closed.Close()
		if closed.fill.sparse.file != nil {
			t.Error("an extent that nobody has open keeps its file open")
		}
		tendFor(s, 2*time.Second)
		if idle.fill.sparse.file != nil {
			t.Error("an extent that nobody uses keeps its file open")
		}
		Check(writeSpan(idle, spans.Span{End: largeSize}))
		if !idle.State().Verified {
			t.Error("the rest made it unverified")
		}
		idle.Close()
		Check(s.Close())
	})
}
