package simnet

import (
	"math"
	"time"
)

// A link is one direction of a host's cable. It carries one packet at a time, in order of arrival.
// A flow gives it one packet at a time, so flows take turns. It is guarded by the network's mu.
type link struct {
	network *Network
	// rate is in bytes a second, and zero is unlimited.
	rate int64
	// queue starts with the packet that is being carried, which is through at due.
	queue []crossing
	due   time.Time
	timer *time.Timer
}

// A crossing is a packet's turn on a link.
type crossing struct {
	size int
	done func()
}

// carry calls done once size bytes have crossed the link, and never before it returns.
func (l *link) carry(size int, done func()) {
	l.queue = append(l.queue, crossing{size, done})
	if len(l.queue) == 1 {
		l.schedule(float64(size))
	}
}

// schedule sets the timer for when so many more bytes are through.
func (l *link) schedule(bytes float64) {
	var takes time.Duration
	if l.rate > 0 {
		takes = time.Duration(math.Ceil(bytes * float64(time.Second) / float64(l.rate)))
	}
	l.due = time.Now().Add(takes)
	if l.timer == nil {
		l.timer = time.AfterFunc(takes, l.finish)
		return
	}
	l.timer.Reset(takes)
}

func (l *link) finish() {
	l.network.mu.Lock()
	defer l.network.mu.Unlock()
	first := l.queue[0]
	l.queue = l.queue[1:]
	if len(l.queue) > 0 {
		l.schedule(float64(l.queue[0].size))
	}
	first.done()
}

// setRate also applies to the rest of the packet that is being carried.
func (l *link) setRate(rate int64) {
	left := time.Until(l.due).Seconds() * float64(l.rate)
	l.rate = rate
	if l.timer != nil && l.timer.Stop() {
		l.schedule(left)
	}
}
