package lrc

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/dcc-cache/dcc/internal/net/wire"
)

// A world is a set of nodes and the messages in flight between them. Every
// message goes through the codec, and a seed decides the order of delivery.
type world struct {
	t       *testing.T
	random  *rand.Rand
	nodes   map[NodeID]*Node
	flight  []*Message
	asleep  map[NodeID]bool
	resets  map[NodeID]int
	script  []string
	largest int // bytes in the largest message
}

const testLease = 16

func newWorld(t *testing.T, seed uint64, size int) *world {
	w := &world{t: t, random: rand.New(rand.NewPCG(seed, 0)), nodes: map[NodeID]*Node{}, asleep: map[NodeID]bool{}, resets: map[NodeID]int{}}
	var ids []NodeID
	for i := range size {
		ids = append(ids, NodeID(i+1))
	}
	for _, id := range ids {
		w.start(id, ids)
	}
	w.run()
	w.script = nil
	clear(w.resets)
	return w
}

func (w *world) start(id NodeID, live []NodeID) {
	w.nodes[id] = New(Config{
		Self: id, Live: live, LeaseTicks: testLease, CachedPages: 24,
		Random: w.random.Uint64, OnReset: func(uint8) { w.resets[id]++ },
	})
}

func (w *world) collect() {
	for _, id := range sorted(w.nodes) {
		for _, m := range w.nodes[id].Outbox() {
			c := wire.Encoder(nil)
			m.Visit(&c)
			w.largest = max(w.largest, len(c.Buffer()))
			c = wire.Decoder(c.Buffer())
			copied := &Message{From: m.From, To: m.To}
			copied.Visit(&c)
			if c.End() != nil {
				w.t.Fatalf("%s does not decode", describe(m))
			}
			w.flight = append(w.flight, copied)
		}
	}
}

func (w *world) deliver(i int) {
	m := w.flight[i]
	w.flight = slices.Delete(w.flight, i, i+1)
	if node := w.nodes[m.To]; node != nil && !w.asleep[m.To] {
		w.script = append(w.script, describe(m))
		node.Receive(m)
	}
	w.collect()
}

// run delivers in order until nothing is in flight.
func (w *world) run() {
	for w.collect(); len(w.flight) > 0; {
		w.deliver(0)
	}
}

func (w *world) tick(count int) {
	for range count {
		for _, id := range sorted(w.nodes) {
			if !w.asleep[id] {
				w.nodes[id].Tick()
			}
		}
		w.run()
	}
}

func (w *world) setLive(ids ...NodeID) {
	for _, id := range ids {
		w.nodes[id].SetLive(ids)
	}
}

// shardAt returns the nth shard whose home is node.
func (w *world) shardAt(node NodeID, nth int) uint8 {
	for shard := range Shards {
		if w.nodes[node].Home(uint8(shard)) == node {
			nth--
			if nth < 0 {
				return uint8(shard)
			}
		}
	}
	panic("too few shards")
}

var errPending = errors.New("still waiting")

// do starts an operation, runs the world, and returns where its outcome is or will be.
func (w *world) do(operation func(done func(error))) *error {
	outcome := errPending
	operation(func(err error) { outcome = err })
	w.run()
	return &outcome
}

func (w *world) want(outcome *error, want error) {
	w.t.Helper()
	if !errors.Is(*outcome, want) {
		w.t.Fatalf("got %v, want %v", *outcome, want)
	}
}

func (w *world) acquire(p *Proc, name Name, want ...uint32) *error {
	return w.do(func(done func(error)) { p.Acquire(name, want, done) })
}

func (w *world) release(p *Proc, name Name) *error {
	return w.do(func(done func(error)) { p.Release(name, then(done, func() { p.Settle(done) })) })
}

func (w *world) write(p *Proc, page Page, at int, value byte) {
	w.t.Helper()
	w.want(w.do(func(done func(error)) { p.Access(page, true, func(b []byte) { b[at] = value }, done) }), nil)
}

func (w *world) wantByte(p *Proc, page Page, at int, want byte) {
	w.t.Helper()
	var got byte
	w.want(w.do(func(done func(error)) { p.Access(page, false, func(b []byte) { got = patched(b, nil)[at] }, done) }), nil)
	if got != want {
		w.t.Fatalf("stale read: byte %d of page %v is %d, want %d", at, page, got, want)
	}
}

// locked runs body between an acquire and a release that both succeed.
func (w *world) locked(p *Proc, name Name, body func(), want ...uint32) {
	w.t.Helper()
	w.want(w.acquire(p, name, want...), nil)
	body()
	w.want(w.release(p, name), nil)
}

// wantScript compares the messages delivered since the last call.
func (w *world) wantScript(want ...string) {
	w.t.Helper()
	if !slices.Equal(w.script, want) {
		w.t.Fatalf("transcript:\n%s\nwant:\n%s", strings.Join(w.script, "\n"), strings.Join(want, "\n"))
	}
	w.script = nil
}

var kindNames = strings.Fields("? acquire renew release flush fault arrive cancel grant ack supply depart refuse ping pong solicit holding handover received tenures")

func describe(m *Message) string {
	line := fmt.Sprintf("%d>%d %s", m.From, m.To, kindNames[m.Kind])
	pages, notices := 0, 0
	for _, p := range m.Pages {
		if p.Data != nil {
			pages++
		}
	}
	for _, s := range m.History {
		notices += len(s.Notices)
	}
	for i, count := range []int{pages, len(m.Diffs), notices} {
		if count > 0 {
			line += fmt.Sprintf(" %s=%d", []string{"pages", "diffs", "notices"}[i], count)
		}
	}
	return line
}

func patched(page image, runs []byte) image { return patch(make(image, PageSize), page, runs) }
