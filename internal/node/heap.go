package node

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

// GovernHeap sets the garbage collector's headroom until ctx ends. Go's default
// doubles the live heap, which would turn --memory 256MiB into 512 MiB resident,
// and collects a small heap so often that hits slow down.
func GovernHeap(ctx context.Context) {
	if os.Getenv("GOGC") != "" {
		return
	}
	const leastHeadroom, leastHeap = 16 << 20, 4 << 20
	debug.FreeOSMemory() // of the start
	sample := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	for current := uint64(0); ; {
		metrics.Read(sample)
		if percent := max(7, 100*leastHeadroom/max(sample[0].Value.Uint64(), leastHeap)); percent != current {
			current = percent
			debug.SetGCPercent(int(percent))
		}
		select {
		case <-time.After(time.Second):
		case <-ctx.Done():
			return
		}
	}
}
