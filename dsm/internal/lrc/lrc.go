// Package lrc is home-based lazy release consistency as a state machine.
//
// It has no sockets, clocks, goroutines or randomness of its own. The caller
// feeds a Node messages, ticks and views, one at a time, and sends what Outbox
// returns. Messages may be delayed, reordered or lost, but not duplicated.
//
// A shard's home numbers the intervals (releases with diffs) that it applies,
// so vector time has one entry per shard. Each Proc has its own vector, which
// names only the shards that it has heard of.
package lrc

import (
	"errors"
	"math/bits"
)

// The geometry of the mutable address space.
const (
	PageSize = 4096
	Shards   = 256
)

const (
	// TicksPerTimeout is how many ticks a peer may stay silent.
	TicksPerTimeout = 8
	// MaxPages is how many pages or diffs one message carries.
	MaxPages = 128
	// MaxValue is the most that a barrier distributes.
	MaxValue = 1 << 20
)

// NodeID names a node. Zero names none.
type NodeID = uint64

// A Tenure names one unbroken life of a shard. Tenures have no order.
type Tenure uint64

// disputed stands for two tenures of one shard that met in a vector time.
// It matches no real one, so the next access asks the home.
const disputed Tenure = 1

// Page names a page.
type Page struct {
	Shard uint8
	Index uint32
}

// Name names a lock or a barrier, which the shard's home manages.
type Name struct {
	Shard uint8
	Index uint32
}

// Errors that operations end with.
var (
	ErrReset       = errors.New("dsm: the shard lost its home and started again empty")
	ErrLeaseLost   = errors.New("dsm: the lease ran out and the lock went to another process")
	ErrUnreachable = errors.New("dsm: the node does not answer")
	ErrNotHeld     = errors.New("dsm: this process does not hold the lock")
	ErrHeld        = errors.New("dsm: this process already holds the lock")
	ErrParties     = errors.New("dsm: the processes at a barrier disagree on their number")
)

// Stats counts a node's work.
type Stats struct {
	LockAcquires, PageFaults, Diffs, WriteNotices, Messages uint64
}

// pickHome picks a shard's home from nodes by rendezvous hashing.
func pickHome(shard uint8, nodes []NodeID) NodeID {
	var home NodeID
	var best uint64
	for _, node := range nodes {
		if score := mix(mix(node) + uint64(shard)); home == 0 || score > best {
			home, best = node, score
		}
	}
	return home
}

// mix scatters x. Nodes must agree on it, so it is part of the wire format.
func mix(x uint64) uint64 {
	for range 3 {
		hi, lo := bits.Mul64(x^0xd6e8feb86659fd93, 0x9e3779b97f4a7c15)
		x = hi ^ lo
	}
	return x
}
