package store

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/dsm/internal/spans"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

var sampleBirth = time.Unix(1e9, 5)

func beginSparse(s *Store, addr Addr, size int64) *Extent {
	e, w := s.Create(addr)
	Check(w.BeginSparse(size, sampleBirth))
	return e
}

func writeSpan(e *Extent, span spans.Span) error {
	return e.WriteAt(content(e.addr, int(span.End))[span.Start:], span.Start)
}

// blocks returns the span from the start of one block to the start of another.
func blocks(first, end int64) spans.Span {
	return spans.Span{Start: first * BlockSize, End: end * BlockSize}
}

// wantEmpty checks that nothing is charged, and that no large or sparse extent has left a file.
func wantEmpty(t *testing.T, s *Store) {
	t.Helper()
	var files []string
	for _, suffix := range []string{largeSuffix, sidecarSuffix, draftSuffix} {
		files = append(files, Must(filepath.Glob(filepath.Join(s.config.Dir, "*"+suffix)))...)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.used != 0 || s.filling != 0 || s.unwritten != 0 || len(s.sparse) > 0 || len(files) > 0 {
		t.Errorf("%d bytes are used, %d filling and %d unwritten, with %d sparse extents and the files %v",
			s.used, s.filling, s.unwritten, len(s.sparse), files)
	}
}

// follow reads all of an extent, and waits for what is not held yet.
func follow(e *Extent) (all []byte, err error) {
	r := e.NewReader()
	defer r.Close()
	for {
		data, state := r.At(int64(len(all)))
		all = append(all, data...)
		switch {
		case len(data) > 0:
		case state.Sealed || state.Err != nil:
			return all, state.Err
		default:
			<-state.Changed
		}
	}
}

func TestReadersFollowSeveralWritersAcrossTheSeal(t *testing.T) {
	for _, size := range []int{10, SmallLimit, SmallLimit + 1, 40*BlockSize + 7} {
		s := open(t, roomyConfig(t))
		want := content(1, size)
		e := beginSparse(s, 1, int64(size))
		var workers sync.WaitGroup
		for seed := range uint64(4) {
			workers.Go(func() {
				step := 3000 + 20_000*int(seed)
				for _, i := range rand.New(rand.NewPCG(seed, 1)).Perm(size/step + 1) {
					Check(e.WriteAt(want[i*step:min((i+1)*step, size)], int64(i*step)))
				}
			})
			workers.Go(func() {
				if got, err := follow(e); err != nil || !bytes.Equal(got, want) {
					t.Errorf("size %d: read %d bytes that are not the extent's: %v", size, len(got), err)
				}
			})
		}
		workers.Wait()
		if state := e.State(); !state.Verified || state.Sparse || state.Sum != Checksum(0, want) {
			t.Errorf("size %d: the state is %+v", size, state)
		}
		e.Close()
		if usage := s.Usage(); usage.Used != 0 || usage.Damaged != 0 {
			t.Errorf("size %d: the usage is %+v", size, usage)
		}
		Check(s.Close())
	}
}

func TestSheddingUnderReadersIsNoDamage(t *testing.T) {
	s := open(t, roomyConfig(t))
	want := content(1, largeSize)
	e := beginSparse(s, 1, largeSize+1)
	var workers sync.WaitGroup
	for seed := range uint64(6) {
		workers.Go(func() {
			random, r := rand.New(rand.NewPCG(seed, 2)), e.NewReader()
			defer r.Close()
			for range 500 {
				start := random.Int64N(largeSize)
				end := min(start+random.Int64N(SmallLimit), largeSize)
				switch random.IntN(5) {
				case 0:
					Check(e.WriteAt(want[start:end], start))
				case 1:
					e.Shed(spans.Span{Start: start, End: end})
					s.Tend()
				default:
					if data, state := r.At(start); state.Err != nil || !bytes.HasPrefix(want[start:], data) {
						t.Errorf("wrong bytes at %d: %v", start, state.Err)
					}
				}
			}
		})
	}
	workers.Wait()
	e.Close()
	Check(s.Close())
	wantEmpty(t, s)
	if usage := s.Usage(); usage.Damaged != 0 || usage.Errors != 0 {
		t.Errorf("the usage is %+v", usage)
	}
}

func TestSparseExtentIsSentOnlyOnceItIsSealedAndVerified(t *testing.T) {
	for _, disturbed := range []bool{false, true} {
		s := open(t, roomyConfig(t))
		e := beginSparse(s, 1, largeSize)
		var ends []bool
		e.OnEnd(func(size int64, sealed bool) { ends = append(ends, sealed && size == largeSize) })
		Check(writeSpan(e, blocks(0, 3)))
		r := e.NewReader()
		Check(r.Open(0))
		if _, err := r.Send(io.Discard, 0, 10); !errors.Is(err, ErrUnverified) {
			t.Errorf("while it is sparse, Send gives %v", err)
		}
		if disturbed {
			Check(os.Chtimes(onlyFile(s, largeSuffix), time.Time{}, time.Unix(1, 0)))
		}
		Check(writeSpan(e, spans.Span{End: largeSize}))
		if e.State().Verified == disturbed || !slices.Equal(ends, []bool{true}) {
			t.Errorf("disturbed: %v, the state is %+v, and the ends are %v", disturbed, e.State(), ends)
		}
		wantExtent(t, s, 1, largeSize)
		var sent bytes.Buffer
		if n, err := r.Send(&sent, 0, largeSize); err != nil || n == 0 || !bytes.HasPrefix(content(1, largeSize), sent.Bytes()) {
			t.Errorf("sent %d bytes: %v", n, err)
		}
		r.Close()
		e.Close()
		wantEmpty(t, s)
		Check(s.Close())
	}
}

func TestAbandonedExtentGivesWhatItHoldsAndThenItsCause(t *testing.T) {
	s := open(t, roomyConfig(t))
	e := beginSparse(s, 1, largeSize)
	e.Keep()
	var ends []bool
	e.OnEnd(func(_ int64, sealed bool) { ends = append(ends, sealed) })
	Check(writeSpan(e, spans.Span{End: 100}))
	changed := e.State().Changed
	e.Abandon(io.ErrClosedPipe)
	e.Abandon(io.ErrNoProgress)
	<-changed
	if data, err := follow(e); !bytes.Equal(data, content(1, 100)) || !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("read %d bytes, and then %v", len(data), err)
	}
	if err := writeSpan(e, blocks(0, 1)); !errors.Is(err, io.ErrClosedPipe) || !slices.Equal(ends, []bool{false}) || s.Get(1) != nil {
		t.Errorf("a write gives %v, and the ends are %v", err, ends)
	}
	e.Close()
	wantEmpty(t, s)
	Check(s.Close())
}

func TestSparseWritesEvictAndShedMakesRoom(t *testing.T) {
	config := roomyConfig(t)
	config.Disk = 16 * BlockSize
	var s *Store
	config.Evict = func() bool {
		kept := s.Kept(false)
		if len(kept) > 0 {
			s.Discard(kept[0])
		}
		return len(kept) > 0
	}
	s = open(t, config)
	other := beginSparse(s, 2, largeSize)
	Check(writeSpan(other, blocks(0, 8)))
	other.Keep()
	other.Close()
	e := beginSparse(s, 1, 1<<30)
	if err := writeSpan(e, blocks(0, 20)); !errors.Is(err, ErrNoRoom) || len(s.Kept(false)) != 1 {
		t.Errorf("a write that can never fit gave %v, and left %v", err, s.Kept(false))
	}
	Check(writeSpan(e, blocks(0, 12)))
	if err := writeSpan(e, blocks(12, 16)); !errors.Is(err, ErrNoRoom) || len(s.Kept(false)) != 0 {
		t.Errorf("a write above the limit gave %v, and left %v", err, s.Kept(false))
	}
	e.Shed(blocks(0, 4))
	Check(writeSpan(e, blocks(12, 16)))
	e.Close()
	wantEmpty(t, s)
	Check(s.Close())
}

func TestFileWithoutHolesIsChargedUpToItsEnd(t *testing.T) {
	config := roomyConfig(t)
	config.noHoles = true
	s := open(t, config)
	e := beginSparse(s, 1, 20<<30)
	if err := e.WriteAt([]byte{1}, 10<<30); !errors.Is(err, ErrNoRoom) || diskUse(t, config.Dir) > BlockSize {
		t.Errorf("a write far beyond the limit gave %v", err)
	}
	Check(writeSpan(e, blocks(8, 10)))
	e.Shed(blocks(0, 9))
	if used := s.Usage().Used; used < 10*BlockSize {
		t.Errorf("%d bytes are charged", used)
	}
	e.Shed(blocks(0, 10))
	if used := s.Usage().Used; used != charge(0) || diskUse(t, config.Dir) > BlockSize {
		t.Errorf("%d bytes are charged for nothing", used)
	}
	e.Close()
	Check(s.Close())
}

func TestSparseExtentRefusesTooManySpans(t *testing.T) {
	s := open(t, roomyConfig(t))
	e := beginSparse(s, 1, largeSize)
	want := content(1, largeSize)
	for i := range int64(maxSpans) {
		Check(e.WriteAt(want[3*i:3*i+1], 3*i))
	}
	if err := writeSpan(e, blocks(1, 2)); !errors.Is(err, ErrNoRoom) {
		t.Errorf("one more span gave %v", err)
	}
	Check(e.WriteAt(want[1:2], 1))
	Check(e.WriteAt(want, 0))
	wantExtent(t, s, 1, largeSize)
	e.Close()
	Check(s.Close())
}

func TestAbsurdSizesAndOffsetsCostNothing(t *testing.T) {
	for _, size := range []int64{1 << 60, 1<<63 - 1} {
		s := open(t, roomyConfig(t))
		e := beginSparse(s, 1, size)
		e.Keep()
		Check(writeSpan(e, spans.Span{End: 10}))
		for _, offset := range []int64{-1, size / 2, size - 2, size - 1, size} {
			if e.WriteAt([]byte{1, 2}, offset) == nil {
				t.Errorf("a write at %d of %d succeeded", offset, size)
			}
		}
		e.Shed(spans.Span{Start: 10, End: size})
		e.Close()
		wantFault(t, s, false)
		Check(s.Close())
		s = open(t, s.config)
		e = s.Get(1)
		if state := e.State(); state.Size != size || state.Held != 10 || s.Usage().Used > 2*BlockSize {
			t.Errorf("the state is %+v, and the usage %+v", state, s.Usage())
		}
		e.Shed(spans.Span{Start: -size, End: size})
		if held := e.Held(); len(held) > 0 {
			t.Errorf("it still holds %v", held)
		}
		e.Close()
		Check(s.Close())
	}
}

func TestSumsTakeMemoryOnlyWhereBytesAreHeld(t *testing.T) {
	const size = 20 << 30
	p := newParts(size)
	for block := range byBlock(spans.Span{End: size}) {
		p.add(piece{Span: spans.Span{Start: block.Start, End: block.Start + 1}})
		p.add(piece{Span: spans.Span{Start: block.Start + 1, End: block.End}})
	}
	if len(p.pages) != size/pageBytes || len(p.fragments) != 0 {
		t.Errorf("the whole takes %d pages and %d fragments", len(p.pages), len(p.fragments))
	}
	p.forget(spans.Span{End: size - 1})
	if len(p.pages) != 1 {
		t.Errorf("one block takes %d pages", len(p.pages))
	}
}

// BenchmarkFill writes an extent in order and in unaligned pieces, with a Writer and as a sparse extent.
func BenchmarkFill(b *testing.B) {
	const size, step = 2000 * 32_000, 32_000
	data := content(1, step)
	for name, fill := range map[string]func(*Extent, *Writer){
		"writer": func(_ *Extent, w *Writer) {
			Check(w.Begin(size, sampleBirth, nil))
			for range size / step {
				Must(w.Write(data))
			}
			Check(w.Seal())
		},
		"sparse": func(e *Extent, w *Writer) {
			Check(w.BeginSparse(size, sampleBirth))
			for i := range int64(size / step) {
				Check(e.WriteAt(data, i*step))
			}
		},
	} {
		b.Run(name, func(b *testing.B) {
			s := Must(Open(Config{Dir: b.TempDir(), Disk: 1 << 30}))
			b.SetBytes(size)
			for b.Loop() {
				e, w := s.Create(1)
				fill(e, w)
				e.Close()
			}
			Check(s.Close())
		})
	}
}
