package scenario

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

var largest = flag.Int("nodes", 24, "the size of the largest simulated cluster")

func (l *lab) bytesSent() (total int) {
	for _, i := range l.running() {
		total += l.node(i).wire.count() + l.node(i).notices.count()
	}
	return total
}

// For the figures in the manual: -run Grow -v -args -nodes 250
func TestCostOfAMissDoesNotGrowWithTheCluster(t *testing.T) {
	skipIfShort(t)
	for _, size := range []int{8, *largest} {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			inLabWith(t, options{nodes: size, together: true}, func(l *lab) {
				const misses = 500
				l.checked = size > 32 // every node reading the whole table would take long
				l.serve("*", "body", forAnHour)
				idle := l.bytesSent()
				l.settle()
				before, random := l.bytesSent(), rand.New(rand.NewPCG(1, 1))
				var waits []time.Duration
				for i := range misses {
					waits = append(waits, l.get(1+random.IntN(size), pathNumber(i)).is(200, "body", stored).took)
					time.Sleep(10 * roundTrip)
				}
				l.settle()
				missed := l.bytesSent()
				perMiss := (missed - before) / misses
				l.awaitStability()
				reclaiming := (l.bytesSent() - missed) / size

				l.stop(size)
				stayer := l.bytesSent()
				l.settle()
				l.Logf("%d nodes: at most %v round trips and %d bytes for a miss, %d more from each node to reclaim thresholds, %d bytes when idle, and %d KiB in all after a node stops",
					size, float64(slices.Max(waits))/float64(roundTrip), perMiss, reclaiming, before-idle, (l.bytesSent()-stayer)>>10)
				if slices.Max(waits) != roundTrip || perMiss > 1200 || reclaiming > 100*size+300*misses/size || before != idle {
					l.Error("a miss costs more than it should, or an idle directory talks")
				}
			})
		})
	}
}
