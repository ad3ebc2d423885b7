package store

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"github.com/dcc-cache/dcc/dsm/internal/spans"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

// A sparseTwin does to an extent, and to a flag for each of its bytes, the same things.
type sparseTwin struct {
	t      *testing.T
	random *rand.Rand
	s      *Store
	e      *Extent
	r      *Reader
	want   []byte
	has    []byte // 1 for each byte that is held
}

// offset favours the bounds of blocks and of what is held.
func (w *sparseTwin) offset() int64 {
	size := int64(len(w.want))
	offset := w.random.Int64N(size + 1)
	switch w.random.IntN(4) {
	case 0:
		offset = blockStart(offset) + w.random.Int64N(3) - 1
	case 1:
		offset = w.e.Held().Reach(offset)
	}
	return max(0, min(offset, size))
}

func (w *sparseTwin) span() spans.Span {
	a, b := w.offset(), w.offset()
	if w.random.IntN(2) == 0 {
		b = min(a+w.random.Int64N(3000), int64(len(w.want)))
	}
	return spans.Span{Start: min(a, b), End: max(a, b)}
}

// runs returns the held stretches within a span.
func (w *sparseTwin) runs(within spans.Span) (runs spans.Set) {
	flags := append(slices.Clone(w.has[:within.End]), 0, 1)
	for at := int(within.Start); ; {
		start := at + bytes.IndexByte(flags[at:], 1)
		if start > int(within.End) {
			return runs
		}
		at = start + bytes.IndexByte(flags[start:], 0)
		runs = append(runs, spans.Span{Start: int64(start), End: int64(at)})
	}
}

func (w *sparseTwin) pieces() (pieces []spans.Span) {
	for block := range byBlock(spans.Span{End: int64(len(w.want))}) {
		pieces = append(pieces, w.runs(block)...)
	}
	return pieces
}

// write passes wrong bytes for those that are held, since they must be ignored.
func (w *sparseTwin) write(span spans.Span) {
	data := slices.Clone(w.want[span.Start:span.End])
	for _, run := range w.runs(span) {
		clear(data[run.Start-span.Start : run.End-span.Start])
	}
	Check(w.e.WriteAt(data, span.Start))
	copy(w.has[span.Start:], bytes.Repeat([]byte{1}, len(data)))
}

func (w *sparseTwin) shed(span spans.Span) {
	w.e.Shed(span)
	for _, piece := range w.pieces() {
		if piece.Within(span) == piece {
			clear(w.has[piece.Start:piece.End])
		}
	}
}

// read reads on from an offset for as long as bytes are held.
func (w *sparseTwin) read(offset int64) {
	for offset < int64(len(w.want)) {
		data, state := w.r.At(offset)
		if state.Err != nil || (len(data) > 0) != (w.has[offset] == 1) {
			w.t.Fatalf("read %d bytes at %d, with the state %+v", len(data), offset, state)
		}
		if len(data) == 0 {
			return
		}
		if !bytes.HasPrefix(w.want[offset:], data) || w.r.Sum(data) != Checksum(0, data) {
			w.t.Fatalf("the bytes at %d, or their sum, are wrong", offset)
		}
		offset += int64(len(data))
	}
}

// damage changes a held byte on disk, which must cost its piece and no more.
func (w *sparseTwin) damage() {
	pieces := w.pieces()
	if len(pieces) == 0 {
		return
	}
	piece := pieces[w.random.IntN(len(pieces))]
	offset := piece.Start + w.random.Int64N(piece.Len())
	file := Must(os.OpenFile(onlyFile(w.s, largeSuffix), os.O_WRONLY, 0))
	Must(file.WriteAt([]byte{^w.want[offset]}, offset))
	Check(file.Close())
	before := w.s.Usage().Damaged
	clear(w.has[piece.Start:piece.End])
	w.read(piece.Start)
	if got := w.s.Usage().Damaged; got != before+1 {
		w.t.Fatalf("the damage went from %d to %d", before, got)
	}
}

func (w *sparseTwin) restart() {
	w.r.Close()
	w.e.Close()
	used := w.s.Usage().Used
	Check(w.s.Close())
	w.s = open(w.t, w.s.config)
	w.e = w.s.Get(1)
	if w.e == nil { // as it may be only if nothing was held
		w.e = beginSparse(w.s, 1, int64(len(w.want)))
		w.e.Keep()
	}
	w.r = w.e.NewReader()
	if usage := w.s.Usage(); usage.Used != used || usage.Damaged != 0 {
		w.t.Fatalf("%d bytes were used before the restart, and now the usage is %+v", used, usage)
	}
}

func (w *sparseTwin) compare() {
	size := int64(len(w.want))
	held, state := w.runs(spans.Span{End: size}), w.e.State()
	if got := w.e.Held(); !slices.Equal(got, held) {
		w.t.Fatalf("it holds %v, want %v", got, held)
	}
	whole := held.Len() == size
	if state.Held != held.Len() || state.Readable != held.Reach(0) || state.Size != size || !state.Begun ||
		state.Sealed != whole || state.Sparse == whole || !state.Born.Equal(sampleBirth) {
		w.t.Fatalf("it holds %v, and its state is %+v", held, state)
	}
	if used := w.s.Usage().Used; used < held.Len() || w.s.filling != 0 || w.s.unwritten != 0 {
		w.t.Fatalf("%d bytes are used for %d, with %d filling and %d unwritten", used, held.Len(), w.s.filling, w.s.unwritten)
	}
}

func (w *sparseTwin) step() {
	switch choice := w.random.IntN(20); {
	case choice < 10:
		span := w.span()
		w.write(span)
		w.read(span.Start)
	case choice < 14:
		w.shed(w.span())
	case choice < 18:
		w.read(w.offset())
	case choice < 19:
		w.damage()
	default:
		w.restart()
	}
}

func TestSparseExtentMatchesItsTwin(t *testing.T) {
	sizes := []int{10, BlockSize, 2*BlockSize + 9, SmallLimit, SmallLimit + 1, 8 * BlockSize, largeSize}
	rounds := 4
	if testing.Short() {
		rounds = 2
	}
	for seed := range rounds * len(sizes) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			size, config := sizes[seed%len(sizes)], roomyConfig(t)
			config.noHoles = seed%6 == 5
			w := sparseTwin{t: t, random: rand.New(rand.NewPCG(uint64(seed), 1)), want: content(1, size), has: make([]byte, size)}
			w.s = open(t, config)
			w.e = beginSparse(w.s, 1, int64(size))
			w.e.Keep()
			w.r = w.e.NewReader()
			for i := 0; i < 100 && w.e.State().Sparse; i++ {
				w.step()
				w.compare()
			}
			w.write(spans.Span{End: int64(size)})
			w.compare()
			w.read(0)
			w.restart()
			wantExtent(t, w.s, 1, size)
			if sum := w.e.State().Sum; sum != Checksum(0, w.want) {
				t.Errorf("its sum is %x", sum)
			}
			w.r.Close()
			w.e.Close()
			w.s.Discard(1)
			wantEmpty(t, w.s)
			Check(w.s.Close())
		})
	}
}
