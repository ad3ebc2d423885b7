package lrc

// A full link delays every message by as long as its queue takes, which can be more than the timeout.
// A peer behind one would be taken for silent at each request, and none would ever be answered.

const (
	// lateAllowance is how many ticks a peer may take that has been heard late, and lateMemory for how many ticks that holds.
	lateAllowance = 5 * TicksPerTimeout
	lateMemory    = 50 * TicksPerTimeout
)

// A lateness is what came of the last time that a peer ran out of time.
type lateness struct {
	overdueAt uint64
	// excusedUntil is set if it was heard soon after.
	excusedUntil uint64
}

// excuse follows a message from a peer that was taken for silent.
func (n *Node) excuse(peer NodeID) {
	l, wasOverdue := n.lateness[peer]
	delete(n.lateness, peer)
	if wasOverdue && l.excusedUntil == 0 && n.now-l.overdueAt < lateAllowance {
		n.lateness[peer] = lateness{excusedUntil: n.now + lateMemory}
	}
}

// allowance returns how many ticks a peer may owe a message. Each request still has its own deadline.
func (n *Node) allowance(peer NodeID) uint64 {
	if n.now < n.lateness[peer].excusedUntil {
		return lateAllowance
	}
	return TicksPerTimeout
}
