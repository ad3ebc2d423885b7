package dsm_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/internal/net/simnet"
	"github.com/dcc-cache/dcc/internal/testkit"
)

const timeout = 200 * time.Millisecond

type lab struct {
	network *simnet.Network
	nodes   []*dsm.Node
}

// inLab runs a test on three nodes, 1 ms apart, in simulated time.
func inLab(t *testing.T, test func(*testing.T, *lab)) {
	synctest.Test(t, func(t *testing.T) {
		l := &lab{network: simnet.New(func(_, _ uint64) time.Duration { return time.Millisecond })}
		ids := []dsm.NodeID{1, 2, 3}
		var ports []*simnet.Port
		for _, id := range ids {
			ports = append(ports, l.network.Listen(id, "dsm"))
		}
		for i, id := range ids {
			node := must(dsm.Start(dsm.Config{Self: id, Live: ids, Transport: ports[i], Timeout: timeout, DiskLimit: int64(id) * 8 << 20}))
			l.nodes = append(l.nodes, node)
			defer func() { check(node.Exit(context.Background())) }()
		}
		for _, node := range l.nodes {
			check(node.Ready(t.Context()))
		}
		test(t, l)
	})
}

func seal(node *dsm.Node, data []byte, link *dsm.Extent) *dsm.Extent {
	e, w := node.Allocate()
	check(w.Begin(int64(len(data)), link))
	must(w.Write(data))
	check(w.Seal())
	return e
}

func read(t *testing.T, e *dsm.Extent, offset, length int64) ([]byte, error) {
	r, err := e.NewReader(t.Context(), offset, length)
	if err != nil {
		return nil, err
	}
	defer func() { check(r.Close()) }()
	return io.ReadAll(r)
}

func from(holders ...dsm.NodeID) dsm.Fault { return dsm.Fault{Holders: holders} }

func TestLockedCounterLosesNoIncrement(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		ctx, counter := t.Context(), dsm.ShardBase(9)+dsm.PageSize-4 // across two pages, and not in the lock's shard
		add := func(p *dsm.Proc, n uint64) uint64 {
			check(p.Acquire(ctx, 5))
			sum := must(p.Load(ctx, counter)) + n
			check(p.Store(ctx, counter, sum))
			check(p.Release(ctx, 5))
			return sum
		}
		var running sync.WaitGroup
		for i := range 9 {
			running.Go(func() {
				for p, n := l.nodes[i%3].NewProc(), 0; n < 20; n++ {
					add(p, 1<<31)
				}
			})
		}
		running.Wait()
		if got := add(l.nodes[0].NewProc(), 0); got != 180<<31 {
			t.Errorf("counter is %d", got>>31)
		}
	})
}

func TestMallocGivesDisjointBlocksAndReusesThem(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		ctx, p := t.Context(), l.nodes[0].NewProc()
		blocks := map[dsm.Addr][]byte{}
		for i := range 60 {
			data := bytes.Repeat([]byte{byte(i)}, 1+i*i*3)
			addr := must(p.Malloc(ctx, len(data)))
			check(p.Write(ctx, addr, data))
			blocks[addr] = data
		}
		for addr, want := range blocks {
			got := make([]byte, len(want))
			check(p.Read(ctx, addr, got))
			if !bytes.Equal(got, want) {
				t.Fatalf("block %#x was overwritten", addr)
			}
			check(p.Free(ctx, addr))
			if p.Free(ctx, addr) == nil || p.Free(ctx, 64) == nil {
				t.Fatal("a bad Free passed")
			}
		}
		seen := map[dsm.Addr]bool{}
		for range 50 {
			addr := must(p.Malloc(ctx, 100))
			seen[addr] = true
			check(p.Free(ctx, addr))
		}
		if len(seen) > 8 {
			t.Errorf("%d addresses for one block at a time", len(seen))
		}
	})
}

func TestExtentsOfEverySizeReachAPeer(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		// The last is too large for node 1, which reads it without a copy.
		for _, size := range []int{0, 1, 64 << 10, 256 << 10, 256<<10 + 1, 1 << 20, 9 << 20} {
			data := testkit.Noise(0, size)
			body := seal(l.nodes[2], data, nil)
			head := seal(l.nodes[2], []byte("head"), body)
			copied := must(l.nodes[0].Open(t.Context(), head.Addr(), from(2, 3)))
			link := copied.Linked()
			if got, _ := copied.Bytes(); string(got) != "head" || !bytes.Equal(must(read(t, link, 0, -1)), data) {
				t.Fatalf("size %d: wrong bytes", size)
			}
			if part := must(read(t, link, int64(size/3), int64(size/2))); !bytes.Equal(part, data[size/3:][:size/2]) {
				t.Fatalf("size %d: wrong range", size)
			}
			synctest.Wait()
			if link.Intact() != (size < 8<<20) {
				t.Errorf("size %d: intact is %v", size, link.Intact())
			}
			for _, e := range []*dsm.Extent{body, head, copied, link} {
				e.Close()
			}
		}
		synctest.Wait()
		if used := l.nodes[0].Stats().ExtentBytes + l.nodes[2].Stats().ExtentBytes; used != 0 {
			t.Errorf("%d bytes stay though nothing was kept", used)
		}
	})
}

func TestFollowerWaitsForASlowWriterAndSeesItsAbort(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		e, w := l.nodes[0].Allocate()
		defer e.Close()
		go func() {
			time.Sleep(20 * timeout)
			check(w.Begin(5, nil))
			must(w.Write([]byte("whole")))
			time.Sleep(20 * timeout)
			w.Abort(io.EOF)
		}()
		copied := must(l.nodes[1].Open(t.Context(), e.Addr(), from(1)))
		defer copied.Close()
		if got, err := read(t, copied, 0, -1); string(got) != "whol" || !errors.Is(err, dsm.ErrGone) || !copied.Waited() {
			t.Errorf("got %q, %v", got, err)
		}
		if got, err := read(t, e, 0, -1); err == nil {
			t.Errorf("the writer's node read %q as whole", got)
		}
	})
}

func TestSilentHolderCostsOneTimeoutOnce(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		e := seal(l.nodes[0], []byte("x"), nil)
		defer e.Close()
		l.network.Cut(func(from, to uint64) bool { return from == 1 || to == 1 })
		defer l.network.Cut(nil)
		for _, want := range []time.Duration{timeout, 0} {
			start := time.Now()
			if _, err := l.nodes[1].Open(t.Context(), e.Addr(), from(1)); !errors.Is(err, dsm.ErrUnreachable) || time.Since(start) != want {
				t.Errorf("got %v after %v, want it after %v", err, time.Since(start), want)
			}
		}
	})
}

func TestStreamMovesToAnotherHolder(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		data := testkit.Noise(0, 1<<20)
		e, w := l.nodes[0].Allocate()
		defer e.Close()
		check(w.Begin(-1, nil))
		must(w.Write(data[:1000]))
		second := must(l.nodes[1].Open(t.Context(), e.Addr(), from(1)))
		defer second.Close()
		third := must(l.nodes[2].Open(t.Context(), e.Addr(), from(2, 1)))
		defer third.Close()
		must(read(t, third, 0, 1000))
		l.network.Crash(2)
		must(w.Write(data[1000:]))
		check(w.Seal())
		if !bytes.Equal(must(read(t, third, 0, -1)), data) {
			t.Error("wrong bytes")
		}
	})
}

func TestFollowersDoNotWaitForEachOther(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		e, w := l.nodes[0].Allocate()
		defer e.Close()
		check(w.Begin(10, nil))
		second := must(l.nodes[1].Open(t.Context(), e.Addr(), from(1, 3)))
		defer second.Close()
		third := must(l.nodes[2].Open(t.Context(), e.Addr(), from(1, 2)))
		defer third.Close()
		w.Abort(nil)
		if _, err := read(t, third, 0, -1); !errors.Is(err, dsm.ErrGone) {
			t.Errorf("got %v", err)
		}
	})
}

func TestImpatienceIsNotThePeersFault(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		e := seal(l.nodes[0], []byte("x"), nil)
		defer e.Close()
		if _, err := l.nodes[1].Open(t.Context(), e.Addr(), dsm.Fault{Holders: []dsm.NodeID{1}, Patience: new(time.Millisecond)}); err == nil || !l.nodes[1].Usable(1) {
			t.Errorf("got %v, and the peer is usable: %v", err, l.nodes[1].Usable(1))
		}
	})
}

func TestReplyLostWithItsConnectionFailsTheRequest(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		var waiting sync.WaitGroup
		for lock := range dsm.Lock(20) {
			waiting.Go(func() { _ = l.nodes[0].NewProc().Acquire(t.Context(), lock) })
		}
		time.Sleep(1500 * time.Microsecond) // the grants are on their way
		l.network.Break(func(from, to uint64) bool { return from == 2 && to == 1 })
		done := make(chan struct{})
		go func() {
			waiting.Wait()
			close(done)
		}()
		select {
		case <-done:
		case <-time.After(time.Minute):
			t.Error("a request hangs")
		}
	})
}
