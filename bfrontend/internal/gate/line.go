package gate

import (
	"runtime"
	"slices"
	"sync"
)

// A Line has the requests of a busy server answered in the order in which they came.
//
// Go's poller wakes the connections that are ready newest first, so under load a
// request can wait for nearly two rounds of the others, which sets the p99. The
// first to wake therefore yields, the rest of its round line up, and it lets
// them go in reverse. Nothing but latency depends on that order.
type Line struct {
	mu      sync.Mutex
	forming bool
	waiting []chan struct{}
	// skip counts requests that need not line up, since the last line had nobody in it.
	skip int
}

// await returns when it is the caller's turn. turn is the caller's own, with room for one.
func (l *Line) await(turn chan struct{}) {
	l.mu.Lock()
	switch {
	case l.forming:
		l.waiting = append(l.waiting, turn)
		l.mu.Unlock()
		<-turn
	case l.skip > 0:
		l.skip--
		l.mu.Unlock()
	default:
		l.forming = true
		l.mu.Unlock()
		runtime.Gosched()
		if l.release() {
			runtime.Gosched()
		}
	}
}

// release reports whether anybody was waiting.
func (l *Line) release() bool {
	const skipWhenAlone = 8
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, turn := range slices.Backward(l.waiting) {
		turn <- struct{}{}
	}
	alone := len(l.waiting) == 0
	l.forming, l.waiting = false, l.waiting[:0]
	if alone {
		l.skip = skipWhenAlone
	}
	return !alone
}
