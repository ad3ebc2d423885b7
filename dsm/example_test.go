package dsm_test

import (
	"context"
	"encoding/binary"
	"fmt"
	"log"
	"math"
	"net"
	"sync"

	"github.com/dcc-cache/dcc/dsm"
)

// Three nodes find the temperatures along a rod, whose ends are held at 0 and
// 100 degrees, by Jacobi iteration. The rod is on one page, which all three write at once.
func Example_jacobi() {
	ids := []dsm.NodeID{1, 2, 3}
	listeners, addrs := map[dsm.NodeID]net.Listener{}, map[dsm.NodeID]string{}
	for _, id := range ids {
		listeners[id] = must(net.Listen("tcp", "127.0.0.1:0"))
		addrs[id] = listeners[id].Addr().String()
	}
	var nodes []*dsm.Node
	var running sync.WaitGroup
	for _, id := range ids {
		node := must(dsm.Start(dsm.Config{Self: id, Live: ids, Transport: dsm.TCP(id, listeners[id], addrs)}))
		nodes = append(nodes, node)
		running.Go(func() { jacobi(context.Background(), node) })
	}
	running.Wait()
	for _, node := range nodes {
		check(node.Exit(context.Background()))
	}
	// Output: 0 10 20 30 40 50 60 70 80 90 100
}

// jacobi is what each node runs.
func jacobi(ctx context.Context, node *dsm.Node) {
	const points, barrier = 11, 0
	me, procs, p := node.ProcID(), len(node.Live()), node.NewProc()

	// Process 0 allocates the rod and tells the others where it is.
	var where []byte
	if me == 0 {
		rod := must(p.Malloc(ctx, 8*points))
		check(p.Store(ctx, rod+8*(points-1), math.Float64bits(100)))
		where = binary.LittleEndian.AppendUint64(nil, uint64(rod))
	}
	rod := dsm.Addr(binary.LittleEndian.Uint64(must(p.Distribute(ctx, barrier, procs, where))))
	at := func(i int) float64 { return math.Float64frombits(must(p.Load(ctx, rod+dsm.Addr(8*i)))) }

	for range 150 {
		next := map[int]float64{}
		for i := 1 + me; i < points-1; i += procs {
			next[i] = (at(i-1) + at(i+1)) / 2
		}
		check(p.Barrier(ctx, barrier, procs))
		for i, value := range next {
			check(p.Store(ctx, rod+dsm.Addr(8*i), math.Float64bits(value)))
		}
		check(p.Barrier(ctx, barrier, procs))
	}

	if me == 0 {
		for i := range points {
			fmt.Printf("%.0f ", at(i))
		}
		check(p.Free(ctx, rod))
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
