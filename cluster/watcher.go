package cluster

import (
	"slices"
	"sync"
)

// A watcher tells the caller of Node.Watch who is up.
type watcher struct {
	liveness *liveness

	mu       sync.Mutex // It is held during each call of callback, so that calls do not overlap.
	callback func(live []uint64)
	reported []uint64
}

func (w *watcher) set(callback func(live []uint64)) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.callback = callback
	w.reported = w.liveness.live()
	callback(w.reported)
}

// report calls the callback if the live members have changed since its last call.
func (w *watcher) report() {
	w.mu.Lock()
	defer w.mu.Unlock()
	live := w.liveness.live()
	if w.callback == nil || slices.Equal(live, w.reported) {
		return
	}
	w.reported = live
	w.callback(live)
}
