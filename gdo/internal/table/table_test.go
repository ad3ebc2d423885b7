package table

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/internal/net/simnet"
	"github.com/dcc-cache/dcc/internal/testkit"
)

func startTables(t testing.TB, size int, delay func(_, _ uint64) time.Duration) (tables []*Table) {
	network := simnet.New(delay)
	var ids []dsm.NodeID
	var ports []*simnet.Port
	for id := range dsm.NodeID(size) {
		ids, ports = append(ids, id+1), append(ports, network.Listen(id+1, "dsm"))
	}
	for i, id := range ids {
		node := testkit.Must(dsm.Start(dsm.Config{Self: id, Live: ids, Transport: ports[i]}))
		t.Cleanup(func() { testkit.Check(node.Exit(context.Background())) })
		tables = append(tables, New(node))
	}
	return tables
}

// An operation returns a key's value, and replaces it if write is set.
type operation struct {
	key   uint64
	write bool
	value string
}

func (o operation) run(t testing.TB, table *Table) string {
	tx := testkit.Must(table.Begin(t.Context(), o.key))
	old := string(tx.Get(o.key))
	if o.write {
		tx.Put(o.key, []byte(o.value))
	}
	if err := tx.Commit(); err != nil {
		t.Errorf("stale read or lost lock: %v", err)
	}
	return old
}

var registers = porcupine.Model{
	Partition: func(history []porcupine.Operation) (parts [][]porcupine.Operation) {
		byKey := map[uint64][]porcupine.Operation{}
		for _, op := range history {
			o, _ := op.Input.(operation)
			byKey[o.key] = append(byKey[o.key], op)
		}
		for _, part := range byKey {
			parts = append(parts, part)
		}
		return parts
	},
	Init: func() any { return "" },
	Step: func(state, input, output any) (bool, any) {
		if o, _ := input.(operation); o.write {
			return output == state, o.value
		}
		return output == state, state
	},
}

func TestHistoriesAreLinearizableAcrossSplits(t *testing.T) {
	for seed := range uint64(4) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) { synctest.Test(t, func(t *testing.T) { checkHistory(t, seed) }) })
	}
}

func checkHistory(t *testing.T, seed uint64) {
	const clients = 6
	delays := rand.New(rand.NewPCG(seed, clients))
	tables := startTables(t, 3, func(_, _ uint64) time.Duration { return time.Duration(delays.IntN(3000)) * time.Microsecond })
	var history [clients * 250]porcupine.Operation
	var clock atomic.Int64
	var running sync.WaitGroup
	for client := range clients {
		running.Go(func() {
			random := rand.New(rand.NewPCG(seed, uint64(client)))
			for i := client; i < len(history); i += clients {
				o := operation{key: random.Uint64N(2)<<56 | random.Uint64N(150), write: random.IntN(3) > 0}
				if size := []int{0, 10, 40, 40, 40, 900}[random.IntN(6)]; o.write {
					o.value = string(bytes.Repeat(fmt.Appendf(nil, "%5d", i), size))
				}
				call := clock.Add(1)
				output := o.run(t, tables[client%3])
				history[i] = porcupine.Operation{ClientId: client, Input: o, Call: call, Output: output, Return: clock.Add(1)}
			}
		})
	}
	running.Wait()
	if !porcupine.CheckOperations(registers, history[:]) {
		t.Fatal("stale read: the history is not linearizable")
	}
	tx := testkit.Must(tables[0].Begin(t.Context(), 0))
	if tx.header.splits < 30 || tx.header.overflows == 0 {
		t.Errorf("the run was too tame: %+v", tx.header)
	}
	testkit.Check(tx.Commit())
}

// However large the table grows, the grant brings the right page nearly every time.
func TestLookupTakesOneRoundTrip(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tables := startTables(t, 3, func(_, _ uint64) time.Duration { return time.Millisecond })
		random := rand.New(rand.NewPCG(1, 1))
		var keys []uint64
		for range 50 {
			tx := testkit.Must(tables[0].Begin(t.Context(), 0))
			for range 100 {
				keys = append(keys, random.Uint64()>>8)
				tx.Put(keys[len(keys)-1], make([]byte, 60))
			}
			testkit.Check(tx.Commit())
		}
		for _, table := range tables {
			slow := 0
			for _, key := range keys[:300] {
				time.Sleep(time.Second / 10)
				start := time.Now()
				if len(operation{key: key}.run(t, table)) != 60 {
					t.Fatal("stale read: a key is missing")
				}
				if time.Since(start) > 2*time.Millisecond {
					slow++
				}
			}
			if slow > 9 {
				t.Errorf("%d of 300 lookups took more than one round trip", slow)
			}
		}
	})
}

// Whatever a faulty peer leaves in the pages, the table neither panics nor loops.
func FuzzPages(f *testing.F) {
	table := startTables(f, 1, nil)[0]
	f.Add([]byte{3}, []byte{1, 0, 0, 0, 13, 0, 0, 0, 7, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0, 9})
	f.Add(bytes.Repeat([]byte{255}, 40), []byte{})
	f.Fuzz(func(t *testing.T, header, bucket []byte) {
		p := table.node.NewProc()
		testkit.Check(p.Acquire(t.Context(), 0))
		for page, data := range [][]byte{header, bucket} {
			testkit.Check(p.Write(t.Context(), dsm.Addr(page*dsm.PageSize), append(bytes.Clone(data), make([]byte, dsm.PageSize)...)[:dsm.PageSize]))
		}
		testkit.Check(p.Release(t.Context(), 0))
		tx := testkit.Must(table.Begin(t.Context(), 0))
		tx.Put(0, append([]byte("x"), tx.Get(7)...))
		_ = tx.Commit()
	})
}

func TestArrangedKeysWriteFewerPages(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		table, random := startTables(t, 1, nil)[0], rand.New(rand.NewPCG(1, 2))
		var diffs [2]uint64
		for shard := range uint64(2) {
			keys := make([]uint64, 4000)
			for i := range keys {
				keys[i] = shard<<56 | random.Uint64()>>8
			}
			if shard == 1 {
				Arrange(keys)
			}
			before := table.node.Stats().Diffs
			for batch := range slices.Chunk(keys, 32) {
				tx := testkit.Must(table.Begin(t.Context(), batch...))
				for _, key := range batch {
					tx.Put(key, bytes.Repeat([]byte{1}, 36))
				}
				testkit.Check(tx.Commit())
			}
			diffs[shard] = table.node.Stats().Diffs - before
		}
		t.Log(diffs)
		if diffs[1] > diffs[0]/2 {
			t.Errorf("%d diffs for arranged keys, and %d for others", diffs[1], diffs[0])
		}
	})
}
