// Package ackqueue keeps what one partner has yet to acknowledge, in order. It is the queuing
// layer of Relais (§3.2.2), and serves both the notices inside a cluster and the links between clusters.
package ackqueue

import "slices"

// A State is how a partner is seen (Relais §3.4.1).
type State uint8

// The states. A partner starts as Failed.
const (
	// Failed has nothing kept for it, and needs a heavyweight recovery.
	Failed State = iota
	// Reconnecting is in the middle of a heavyweight recovery.
	Reconnecting
	// Connected acknowledges in time.
	Connected
	// Disconnected has not acknowledged in time. Its queue is kept, so that a lightweight recovery will do.
	Disconnected
)

func (s State) String() string {
	return [...]string{"failed", "reconnecting", "connected", "disconnected"}[s]
}

// A Queue has the items that one partner has yet to acknowledge. It is not safe for concurrent use.
type Queue[T any] struct {
	State State
	// Limit is the length at which the partner has failed.
	Limit int
	items []Stamped[T]
}

// Stamped is an item with its sender's count.
type Stamped[T any] struct {
	Count uint64
	Item  T
}

// Push adds an item, unless the partner has failed or does so now. Counts must rise.
func (q *Queue[T]) Push(count uint64, item T) {
	if len(q.items) >= q.Limit {
		q.Fail()
	}
	if q.State != Failed {
		q.items = append(q.items, Stamped[T]{count, item})
	}
}

// Batch returns the oldest items, which stay until they are acknowledged.
func (q *Queue[T]) Batch(most int) []Stamped[T] { return q.items[:min(len(q.items), most)] }

// Len returns the number of items.
func (q *Queue[T]) Len() int { return len(q.items) }

// Ack takes in word from the partner, which has all items up to count.
func (q *Queue[T]) Ack(count uint64) {
	first := slices.IndexFunc(q.items, func(s Stamped[T]) bool { return s.Count > count })
	if first < 0 {
		q.items = nil
	} else {
		q.items = q.items[first:]
	}
	if q.State == Disconnected {
		q.State = Connected
	}
}

// Miss says that an acknowledgement is overdue.
func (q *Queue[T]) Miss() {
	if q.State != Failed {
		q.State = Disconnected
	}
}

// Fail gives the partner up, and drops its items.
func (q *Queue[T]) Fail() {
	q.State = Failed
	q.items = nil
}
