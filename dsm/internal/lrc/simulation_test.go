package lrc

import (
	"flag"
	"fmt"
	"slices"
	"testing"
)

var seeds = flag.Uint64("seeds", 120, "how many seeds the simulation runs")

// clock is a textbook vector clock, one entry per process. It is the naive
// twin that says which accesses are free of races.
type clock []int

func (c clock) join(other clock) {
	for i := range other {
		c[i] = max(c[i], other[i])
	}
}

// A cell is one byte of a sequentially consistent memory.
type cell struct {
	page     Page
	at       int
	value    byte
	writer   int
	written  int   // the writer's time
	lastRead clock // by process
}

type actor struct {
	proc     *Proc
	id       int
	clock    clock
	held     []int
	busy     bool
	steps    int // until the next barrier
	barriers int
}

// A program is made up as it runs: each process picks any access that
// happens-before orders with all conflicting ones. So it covers locks, nested
// locks, barriers, and causality through other processes and other locks.
type program struct {
	*world
	actors  []*actor
	cells   []*cell
	locks   []Name
	clocks  []clock // by lock
	holders []int   // by lock, 0 for none
	arrived clock
	rounds  int
	foreign int // reads of another process's write
}

func newProgram(t *testing.T, seed uint64, rounds int) *program {
	g := &program{world: newWorld(t, seed, 3+int(seed%3)), rounds: rounds}
	count := len(g.nodes) + 2
	g.arrived = make(clock, count)
	for i := range count {
		a := &actor{proc: g.nodes[NodeID(i%len(g.nodes)+1)].NewProc(), id: i, clock: make(clock, count), steps: 60}
		a.clock[i] = 1
		g.actors = append(g.actors, a)
	}
	// Few pages make for false sharing; many overflow the cache and the notices.
	pages := []uint32{1, 3, 90}[seed/3%3]
	for i := range 40 + 3*int(pages) {
		page := Page{uint8(g.random.IntN(3)), g.random.Uint32N(pages)}
		g.cells = append(g.cells, &cell{page: page, at: i, lastRead: make(clock, count)})
	}
	for i := range 4 {
		g.locks = append(g.locks, Name{uint8(g.random.IntN(5)), uint32(i)})
		g.clocks = append(g.clocks, make(clock, count))
	}
	g.holders = make([]int, len(g.locks))
	return g
}

func (g *program) finish(a *actor, next func()) func(error) {
	a.busy = true
	return func(err error) {
		if err != nil {
			g.t.Fatalf("process %d: %v", a.id, err)
		}
		a.busy = false
		next()
	}
}

func (g *program) step(a *actor) {
	a.steps--
	lock := g.random.IntN(len(g.locks))
	switch choice := g.random.IntN(10); {
	case a.steps <= 0 && len(a.held) == 0:
		g.barrier(a)
	case len(a.held) > 0 && (a.steps <= 0 || choice < 2):
		g.release(a)
	case choice < 4 && (len(a.held) == 0 || lock > slices.Max(a.held)):
		g.acquire(a, lock)
	default:
		g.access(a, choice%2 == 0)
	}
}

func (g *program) acquire(a *actor, lock int) {
	a.proc.Acquire(g.locks[lock], []uint32{0, 1}[:g.random.IntN(3)], g.finish(a, func() {
		if g.holders[lock] != 0 {
			g.t.Fatalf("lock %d has two holders", lock)
		}
		g.holders[lock], a.held = a.id+1, append(a.held, lock)
		a.clock.join(g.clocks[lock])
	}))
}

func (g *program) release(a *actor) {
	i := g.random.IntN(len(a.held))
	lock := a.held[i]
	g.holders[lock], a.held = 0, slices.Delete(a.held, i, i+1)
	g.clocks[lock].join(a.clock)
	a.clock[a.id]++
	a.proc.Release(g.locks[lock], g.finish(a, func() {}))
}

func (g *program) barrier(a *actor) {
	if !slices.ContainsFunc(g.actors, func(other *actor) bool { return other.steps == -1000 && other.barriers == a.barriers }) {
		g.arrived = make(clock, len(g.actors))
	}
	all := g.arrived
	all.join(a.clock)
	a.clock[a.id]++
	a.steps = -1000
	done := g.finish(a, func() {
		a.clock.join(all)
		a.steps, a.barriers = 60, a.barriers+1
	})
	a.proc.Barrier(Name{7, 0}, uint32(len(g.actors)), nil, func(_ []byte, err error) { done(err) })
}

func (g *program) access(a *actor, write bool) {
	c := g.cells[g.random.IntN(len(g.cells))]
	racy := c.written > a.clock[c.writer]
	for i, read := range c.lastRead {
		racy = racy || write && read > a.clock[i]
	}
	if racy {
		return
	}
	want, value := c.value, byte(g.random.UintN(4))
	if c.written > 0 && c.writer != a.id {
		g.foreign++
	}
	c.lastRead[a.id] = a.clock[a.id]
	if write {
		c.value, c.writer, c.written = value, a.id, a.clock[a.id]
	}
	a.proc.Access(c.page, write, func(page []byte) {
		if got := patched(page, nil)[c.at]; got != want {
			g.t.Fatalf("stale read: process %d got %d from byte %d of page %v, want %d", a.id, got, c.at, c.page, want)
		}
		if write {
			page[c.at] = value
		}
	}, g.finish(a, func() {}))
}

// play runs until every process has passed all its barriers. Any message in
// flight may be next, and now and then disturb runs.
func (g *program) play(disturb func()) {
	for idle := 0; ; {
		ready := slices.DeleteFunc(slices.Clone(g.actors), func(a *actor) bool { return a.busy || a.barriers == g.rounds })
		switch {
		case len(g.flight) > 0 && (len(ready) == 0 || g.random.IntN(2) == 0):
			g.deliver(g.random.IntN(len(g.flight)))
		case len(ready) > 0:
			idle = 0
			g.step(ready[g.random.IntN(len(ready))])
			g.collect()
		case !slices.ContainsFunc(g.actors, func(a *actor) bool { return a.busy }):
			return
		case idle > 8:
			g.t.Fatal("deadlock")
		default:
			idle++
			if disturb != nil {
				disturb()
			}
			g.tick(1)
		}
		g.script = nil
		if disturb != nil && g.random.IntN(200) == 0 {
			disturb()
		}
	}
}

func eachSeed(t *testing.T, count uint64, test func(*testing.T, uint64)) {
	if testing.Short() {
		count = (count + 3) / 4
	}
	for seed := range count {
		if !t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) { test(t, seed) }) {
			return
		}
	}
}

func TestRaceFreeProgramsAreSequentiallyConsistent(t *testing.T) {
	eachSeed(t, *seeds, func(t *testing.T, seed uint64) {
		g := newProgram(t, seed, 6)
		g.play(nil)
		if g.foreign < 50 {
			t.Errorf("only %d reads crossed processes", g.foreign)
		}
	})
}

// Nodes come and go cleanly under the program, and hear of it at different times.
func TestProgramsSurviveJoinsAndLeaves(t *testing.T) {
	eachSeed(t, *seeds/10, func(t *testing.T, seed uint64) {
		g := newProgram(t, seed, 6)
		members := sorted(g.nodes)
		guest, view := NodeID(100), members
		var unaware []NodeID
		changes := 0
		g.play(func() {
			switch {
			case len(unaware) > 0:
				g.nodes[unaware[0]].SetLive(view)
				unaware = unaware[1:]
			case slices.ContainsFunc(view, func(id NodeID) bool { return !g.nodes[id].Settled() }):
			case len(view) == len(members):
				guest++
				view, unaware = append(slices.Clone(members), guest), members
				g.start(guest, view)
				changes++
			case len(g.nodes[guest].held()) > 0:
				g.nodes[guest].Leave()
			default:
				view, unaware = members, members
			}
			for g.collect(); len(unaware) > 0 && g.random.IntN(2) == 0; unaware = unaware[1:] {
				g.nodes[unaware[0]].SetLive(view)
			}
			g.collect()
		})
		if changes == 0 {
			t.Error("no node joined")
		}
	})
}

func (h History) size() (size int) {
	for _, s := range h {
		size += 1 + len(s.Notices)
	}
	return size
}

// metadata counts every record that the protocol keeps.
func (g *program) metadata() (size int) {
	for _, n := range g.nodes {
		size += len(n.requests) + len(n.holds) + len(n.askedAt) + len(n.incoming)
		for shard, h := range n.homes {
			size += len(n.cache.shards[shard].pages)
			if h == nil {
				continue
			}
			size += len(h.log.Notices) + len(h.barriers)
			for _, l := range h.locks {
				size += 1 + l.History.size() + len(l.queue)
			}
		}
	}
	for _, a := range g.actors {
		size += a.proc.time.size() + len(a.proc.pages) + len(a.proc.requests)
	}
	return size
}

// With no barrier to collect garbage at, ten times the work leaves no more behind.
func TestMetadataStopsGrowing(t *testing.T) {
	measure := func(steps int) (records, message int) {
		g := newProgram(t, 6, 1)
		for _, a := range g.actors {
			a.steps = steps
		}
		g.play(func() { records = max(records, g.metadata()) })
		return records, g.largest
	}
	records, message := measure(4_000)
	laterRecords, laterMessage := measure(40_000)
	t.Logf("records %d then %d; largest message %d then %d bytes", records, laterRecords, message, laterMessage)
	if laterRecords > records*11/10 || laterMessage > message*3/2 {
		t.Error("metadata grows with the length of the run")
	}
}
