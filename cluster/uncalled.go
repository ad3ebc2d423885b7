package cluster

import (
	"fmt"
	"net/netip"
	"sync"
	"time"
)

// cannotBeJoined is the effect of a firewall that keeps out the first machine to come.
const cannotBeJoined = "other machines cannot join this node"

// A callWatch notices a firewall in front of a node that is still alone, and so has no member to call it back.
// When such a node introduces itself to one that should follow it, that one calls in return. The watch warns if no call ever comes.
type callWatch struct {
	mu sync.Mutex
	// since is when the node began to expect a call. It is zero while it expects none.
	since time.Time
	// lastCall is when another node last called.
	lastCall time.Time
}

// noteCall notes that another node has reached this one.
func (w *callWatch) noteCall(s *self) {
	w.mu.Lock()
	w.lastCall = time.Now()
	w.mu.Unlock()
	w.settle(s)
}

// isReachable reports whether a call has lately come in. One that is missing then shows a busy caller, and no firewall.
func (w *callWatch) isReachable() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return time.Since(w.lastCall) < time.Minute
}

// expect notes that the node at addr will call.
func (w *callWatch) expect(s *self, addr netip.AddrPort) {
	if w.isReachable() {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.since.IsZero() {
		w.since = time.Now()
	}
	if time.Since(w.since) > 2*raftTimeout {
		s.warnings.lasting.Set(cannotBeJoined, fmt.Errorf(
			"the calls of %s do not arrive: unless `dcc doctor` there finds a fault, this machine's firewall blocks inbound TCP on port %d",
			addr.Addr(), s.mesh.Addr().Port()))
	}
}

// settle notes that a call has come, or that none is needed.
func (w *callWatch) settle(s *self) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.since = time.Time{}
	s.warnings.lasting.Set(cannotBeJoined, nil)
}
