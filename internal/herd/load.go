package herd

import (
	"fmt"
	"os"
)

// processorTime is how the computer's processors have spent their time so far, in ticks.
type processorTime struct{ busy, idle float64 }

// readProcessors returns zeros if the system does not say. A load from those is not a number, which a report leaves out.
func readProcessors() processorTime {
	var user, nice, system, idle, waiting, interrupts, softInterrupts, stolen float64
	stat, _ := os.ReadFile("/proc/stat")
	_, _ = fmt.Sscan(string(stat), new(string), &user, &nice, &system, &idle, &waiting, &interrupts, &softInterrupts, &stolen)
	return processorTime{busy: user + nice + system + interrupts + softInterrupts + stolen, idle: idle + waiting}
}

// loadSince returns the share of the time since an earlier reading that was busy.
func (t processorTime) loadSince(earlier processorTime) float64 {
	busy, idle := t.busy-earlier.busy, t.idle-earlier.idle
	return busy / (busy + idle)
}
