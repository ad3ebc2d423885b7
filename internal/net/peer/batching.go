package peer

import (
	"errors"
	"os"
	"time"
)

// A stream on a slow link comes a few packets at a time, and to wake up for each takes most of what it costs to receive.

// maxBatchWait is how long bytes can wait for the rest of their batch.
const maxBatchWait = 20 * time.Millisecond

// ReadInBatches lets reads wait for about that many bytes at a time, where the transport can. Zero ends that.
// It needs Patience, and must be ended before the connection is used for anything else.
func (c *Conn) ReadInBatches(bytes int) {
	transport, ok := c.Conn.(interface{ SetLowWater(bytes int) bool })
	// A change takes a system call, so a small one is not made.
	isClose := bytes > c.batch/2 && bytes < c.batch*2
	if !ok || isClose || bytes == c.batch {
		return
	}
	if transport.SetLowWater(max(bytes, 1)) {
		c.batch = bytes
	}
}

// readBy reads until a deadline. Bytes that are too few for a batch wake nobody, so it looks for those every so often.
func (c *Conn) readBy(p []byte, deadline time.Time) (int, error) {
	for {
		next := deadline
		if c.batch > 0 && time.Until(deadline) > maxBatchWait {
			next = time.Now().Add(maxBatchWait)
		}
		if err := c.SetReadDeadline(next); err != nil {
			return 0, err
		}
		n, err := c.Read(p)
		if n > 0 || !errors.Is(err, os.ErrDeadlineExceeded) || next.Equal(deadline) {
			return n, err
		}
	}
}
