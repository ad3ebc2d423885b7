package store

import (
	"bytes"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/internal/testkit"
)

func beginSparse(s *Store, addr Addr, size int64) *Extent {
	e, w := s.Create(addr)
	testkit.Check(w.BeginSparse(size, time.Unix(1e9, 5)))
	return e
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
					testkit.Check(e.WriteAt(want[i*step:min((i+1)*step, size)], int64(i*step)))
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
		testkit.Check(s.Close())
	}
}
