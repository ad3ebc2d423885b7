package node

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"

	"github.com/dcc-cache/dcc/internal/loop"
)

// GovernHeap sets the garbage collector's headroom until ctx ends. Go's default
// doubles the live heap, which would turn --memory 256MiB into 512 MiB resident,
// and collects a small heap so often that hits slow down. A tight headroom on a
// large heap makes a burst of misses slow in turn, so it widens while that lasts.
func GovernHeap(ctx context.Context) {
	if os.Getenv("GOGC") != "" {
		return
	}
	const leastHeadroom, leastHeap, tight, wide = 16 << 20, 4 << 20, 7, 56
	debug.FreeOSMemory() // of the start
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/cpu/classes/gc/total:cpu-seconds"}}
	var current, least uint64 = 0, tight
	for collecting, calm := 0.0, 0; ; {
		metrics.Read(samples)
		share := samples[1].Value.Float64() - collecting // of one core
		collecting, calm = collecting+share, calm+1
		if share > 0.5 {
			least, calm = min(2*least, wide), 0
		} else if calm == 5 {
			least = tight
		}
		if percent := max(least, 100*leastHeadroom/max(samples[0].Value.Uint64(), leastHeap)); percent != current {
			debug.SetGCPercent(int(percent))
			if calm == 5 && percent < current {
				debug.FreeOSMemory()
			}
			current = percent
		}
		if !loop.Beat(ctx, time.Second) {
			return
		}
	}
}
