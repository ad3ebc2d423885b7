package lrc

import (
	"bytes"
	"testing"

	"pgregory.net/rapid"

	"github.com/dcc-cache/dcc/internal/net/wire"
	"github.com/dcc-cache/dcc/internal/testkit"
)

// trio is a world of three nodes with a process each, and a lock and a page at home on node 3.
func trio(t *testing.T) (w *world, p1, p2 *Proc, name Name, page Page) {
	w = newWorld(t, 1, 3)
	shard := w.shardAt(3, 0)
	return w, w.nodes[1].NewProc(), w.nodes[2].NewProc(), Name{shard, 0}, Page{shard, 0}
}

func TestCriticalSectionCostsOneRoundTrip(t *testing.T) {
	w, p1, p2, name, page := trio(t)
	w.want(w.acquire(p1, name, 0), nil)
	w.write(p1, page, 0, 7)
	w.wantScript("1>3 acquire", "3>1 grant pages=1")

	returned := false
	p1.Release(name, func(err error) { returned = err == nil })
	if !returned {
		t.Fatal("the release waited for its home")
	}
	w.run()
	w.wantScript("1>3 release diffs=1", "3>1 ack notices=1")

	w.locked(p1, name, func() { w.wantByte(p1, page, 0, 7) }, 0)
	w.wantScript("1>3 acquire", "3>1 grant", "1>3 release", "3>1 ack")
	w.locked(p2, name, func() { w.wantByte(p2, page, 0, 7) }, 0)
	w.wantScript("2>3 acquire", "3>2 grant pages=1 notices=1", "2>3 release", "3>2 ack")
}

func TestInvalidationWaitsForAcquire(t *testing.T) {
	w, p1, p2, name, page := trio(t)
	w.wantByte(p2, page, 0, 0)
	w.wantScript("2>3 fault", "3>2 supply pages=1")

	w.locked(p1, name, func() { w.write(p1, page, 0, 7) }, 0)
	w.wantByte(p2, page, 0, 0)
	w.wantScript("1>3 acquire", "3>1 grant pages=1", "1>3 release diffs=1", "3>1 ack notices=1")

	w.want(w.acquire(p2, name), nil)
	w.wantByte(p2, page, 0, 7)
	w.wantScript("2>3 acquire", "3>2 grant notices=1", "2>3 fault", "3>2 supply pages=1")
}

func TestNoticesTravelAcrossLocks(t *testing.T) {
	w := newWorld(t, 1, 4)
	p1, p2, p3 := w.nodes[1].NewProc(), w.nodes[2].NewProc(), w.nodes[3].NewProc()
	first, second := Name{w.shardAt(4, 0), 0}, Name{w.shardAt(4, 1), 0}
	changed, unchanged := Page{w.shardAt(4, 2), 0}, Page{w.shardAt(4, 2), 1}
	w.wantByte(p3, changed, 0, 0)
	w.wantByte(p3, unchanged, 0, 0)
	w.write(p1, changed, 0, 7)
	w.script = nil

	w.locked(p1, first, func() {})
	w.wantScript("1>4 acquire", "4>1 grant", "1>4 renew", "4>1 ack", "1>4 flush diffs=1", "4>1 ack notices=1", "1>4 release notices=1", "4>1 ack")
	w.locked(p2, first, func() {})
	w.locked(p2, second, func() {})
	w.script = nil

	w.want(w.acquire(p3, second), nil)
	w.wantByte(p3, unchanged, 0, 0)
	w.wantByte(p3, changed, 0, 7)
	w.wantScript("3>4 acquire", "4>3 grant notices=1", "3>4 fault", "4>3 supply pages=1")
}

func TestTwinsBelongToTheirProcess(t *testing.T) {
	w, p1, p2, name, page := trio(t)
	neighbour := w.nodes[1].NewProc()
	w.write(neighbour, page, 1, 9)
	w.locked(p1, name, func() { w.write(p1, page, 0, 7) })
	w.locked(p2, name, func() {
		w.wantByte(p2, page, 0, 7)
		w.wantByte(p2, page, 1, 0)
	})
	w.locked(neighbour, name, func() {
		w.wantByte(neighbour, page, 0, 7)
		w.wantByte(neighbour, page, 1, 9)
	})
	w.locked(p2, name, func() { w.wantByte(p2, page, 1, 9) })
}

func TestSleeperIsFenced(t *testing.T) {
	w, p1, p2, name, page := trio(t)
	elsewhere := Page{w.shardAt(2, 0), 0}
	w.want(w.acquire(p1, name), nil)
	w.write(p1, page, 0, 7)
	w.write(p1, elsewhere, 0, 7)
	waiter := w.acquire(p2, name)
	w.tick(4 * testLease)
	w.want(waiter, errPending) // an awake holder renews its lease

	w.asleep[1] = true
	w.tick(testLease + 1)
	w.want(waiter, nil)
	w.asleep[1] = false
	w.want(w.release(p1, name), ErrLeaseLost)
	w.want(w.release(p2, name), nil)
	w.locked(p1, name, func() {
		w.wantByte(p1, page, 0, 0)
		w.wantByte(p1, elsewhere, 0, 0)
	})
}

func TestSilentHomeIsSkippedUntilItAnswers(t *testing.T) {
	w, p1, _, name, _ := trio(t)
	w.asleep[3] = true
	first := w.acquire(p1, name)
	w.tick(TicksPerTimeout)
	w.want(first, ErrUnreachable)
	w.want(w.acquire(p1, name), ErrUnreachable)
	w.asleep[3] = false
	w.tick(TicksPerTimeout)
	w.want(w.acquire(p1, name), nil)
}

func TestCancelledAcquireLeavesTheLockFree(t *testing.T) {
	w, p1, p2, name, _ := trio(t)
	p1.Acquire(name, nil, func(error) { t.Error("a cancelled operation ended") })
	p1.Cancel()
	w.want(w.acquire(p2, name), nil)
}

func TestCrashStartsAnEmptyTenureAndSaysSo(t *testing.T) {
	w, p1, p2, name, page := trio(t)
	w.locked(p1, name, func() { w.write(p1, page, 0, 7) })
	delete(w.nodes, 3)
	w.setLive(1, 2)
	w.want(w.acquire(p1, name), ErrReset)
	w.locked(p1, name, func() { w.wantByte(p1, page, 0, 0) })
	w.locked(p2, name, func() {})
	if w.resets[1] == 0 || w.resets[2] == 0 {
		t.Errorf("resets heard: %v", w.resets)
	}
}

func TestTwoTenuresConvergeAfterAPartition(t *testing.T) {
	w, p1, _, name, page := trio(t)
	p3 := w.nodes[3].NewProc()
	w.setLive(1, 2)
	w.setLive(3)
	w.locked(p1, name, func() { w.write(p1, page, 0, 1) })
	w.locked(p3, name, func() { w.write(p3, page, 0, 3) })
	clear(w.resets)
	w.setLive(1, 2, 3)
	w.run()
	w.want(w.acquire(p1, name), ErrReset)
	w.locked(p1, name, func() { w.wantByte(p1, page, 0, 3) })
	if len(w.resets) != 3 {
		t.Errorf("resets heard: %v", w.resets)
	}
}

func TestLargeShardIsHandedOverInParts(t *testing.T) {
	w, p1, p2, name, page := trio(t)
	const pages = 3*MaxPages + 1
	w.locked(p1, name, func() {
		for page.Index = range pages {
			w.write(p1, page, 5, byte(page.Index|1))
		}
	})
	w.nodes[3].Leave()
	w.run()
	if !w.nodes[3].Settled() {
		t.Fatal("the handover was not acknowledged")
	}
	delete(w.nodes, 3)
	w.setLive(1, 2)
	w.locked(p2, name, func() {
		for page.Index = range pages {
			w.wantByte(p2, page, 5, byte(page.Index|1))
		}
	})
}

func TestDiffsOfTwoWritersCommute(t *testing.T) {
	testkit.Property(t, func(t *rapid.T) {
		twin, left, right, both := zeroPage, patched(nil, nil), patched(nil, nil), patched(nil, nil)
		for i, at := range rapid.SliceOfDistinct(rapid.IntRange(0, PageSize-1), rapid.ID).Draw(t, "offsets") {
			[]image{left, right}[i%2][at], both[at] = byte(i|1), byte(i|1)
		}
		if !bytes.Equal(patched(trimmed(patched(twin, diff(twin, right))), diff(twin, left)), both) {
			t.Fatal("a diff undid the other's bytes")
		}
	})
}

// No message from a peer can crash a node, and what decodes encodes the same again.
func FuzzMessage(f *testing.F) {
	encode := func(m *Message) []byte {
		c := wire.Encoder(nil)
		m.Visit(&c)
		return c.Buffer()
	}
	for kind := Acquire; kind < kinds; kind++ {
		f.Add(encode(&Message{
			Kind: kind, Tenure: 2, Request: 1, Count: 1, History: History{{Tenure: 2, To: 1, Notices: []Notice{{0, 1}}}},
			Pages: []PageCopy{{Data: image{1}}}, Diffs: []Diff{{Runs: []byte{0, 1, 9}}}, Locks: []LockState{{Holder: 2}},
		}))
	}
	f.Add(encode(new(laterMessage())))
	f.Fuzz(func(t *testing.T, data []byte) {
		m, c := &Message{From: 2}, wire.Decoder(data)
		m.Visit(&c)
		if c.End() != nil {
			return
		}
		again, c := &Message{}, wire.Decoder(encode(m))
		again.Visit(&c)
		if c.End() != nil || !bytes.Equal(encode(again), encode(m)) {
			t.Fatal("the encoding is not stable")
		}
		for _, live := range [][]NodeID{nil, {2}} {
			n := New(Config{Self: 1, Live: live, CachedPages: 1, Random: func() uint64 { return 2 }, OnReset: func(uint8) {}})
			n.NewProc().Acquire(Name{m.Shard, 0}, []uint32{0}, func(error) {})
			n.Receive(m)
			n.Tick()
			n.Outbox()
		}
	})
}

// The schedule: p1's diff for another shard is delayed; p1 gives up; p2 must not get the lock and write before it lands.
func TestCancelledReleaseKeepsTheLockUntilItsLeaseEnds(t *testing.T) {
	w, p1, p2, name, _ := trio(t)
	w.want(w.acquire(p1, name), nil)
	w.write(p1, Page{w.shardAt(2, 0), 0}, 0, 1)
	p1.Release(name, func(error) {})
	w.collect()
	w.deliver(0) // renew
	w.deliver(0) // its acknowledgement
	delayed := w.flight
	w.flight = nil
	p1.Cancel()
	waiter := w.acquire(p2, name)
	w.want(waiter, errPending)
	w.flight = delayed
	w.tick(testLease + 1)
	w.want(waiter, nil)
}

func TestLossIsReportedOnceThoughOthersStillCarryTheOldTenure(t *testing.T) {
	w, p1, p2, _, page := trio(t)
	name := Name{w.shardAt(1, 0), 0}
	w.locked(p1, name, func() { w.write(p1, page, 0, 7) })
	w.locked(p2, name, func() {})
	delete(w.nodes, 3)
	w.setLive(1, 2)
	w.run()
	w.want(w.do(func(done func(error)) { p1.Access(page, false, func([]byte) {}, done) }), ErrReset)
	for round := range byte(4) {
		w.locked(p1, name, func() {
			w.wantByte(p1, page, 0, round)
			w.write(p1, page, 0, round+1)
		})
		w.locked(p2, name, func() {})
	}
}

func TestTwoLeaversLoseNoShard(t *testing.T) {
	w := newWorld(t, 1, 3)
	w.nodes[1].Leave()
	w.nodes[2].Leave()
	w.run()
	if len(w.nodes[3].held()) != Shards || len(w.resets) > 0 {
		t.Errorf("the last node has %d shards, after resets %v", len(w.nodes[3].held()), w.resets)
	}
}
