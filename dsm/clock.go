package dsm

import (
	"sync/atomic"
	"time"
)

// A steadyClock is the wall clock, except that it is never set back. The
// monotonic clock would not do: it stops while the machine sleeps.
type steadyClock struct {
	wall  func() time.Time // nil for the real one
	start time.Time
	base  atomic.Int64 // the Unix nanoseconds of start, by the latest reckoning
}

func newSteadyClock(wall func() time.Time) *steadyClock {
	return &steadyClock{wall: wall, start: time.Now()}
}

// Now returns the time by which the node measures the ages of extents.
func (n *Node) Now() time.Time {
	c, now := n.clock, time.Now()
	elapsed := int64(now.Sub(c.start))
	if c.wall != nil {
		now = c.wall()
	}
	base := c.base.Load()
	if ahead := now.UnixNano() - elapsed; ahead > base+int64(time.Millisecond) {
		c.base.CompareAndSwap(base, ahead)
		base = ahead
	}
	return time.Unix(0, base+elapsed)
}

// ageOf is what travels in place of a time. If the clock was set back across a
// restart the true age is unknown, and the extent must not pass for young.
func (n *Node) ageOf(born time.Time) time.Duration {
	const unknown = 50 * 365 * 24 * time.Hour
	if age := n.Now().Sub(born); age > -time.Second {
		return max(age, 0)
	}
	return unknown
}
