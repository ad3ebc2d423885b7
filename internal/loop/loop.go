// Package loop has the ways in which background loops rest and are woken.
package loop

import (
	"context"
	"time"
)

// Sleep reports false if ctx ends first.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

// Beat sleeps until the clock shows a multiple of period. Waking the process is
// most of what an idle loop costs, and loops on the beat share that.
func Beat(ctx context.Context, period time.Duration) bool {
	now := time.Now()
	return Sleep(ctx, now.Truncate(period).Add(period).Sub(now))
}

// Signal wakes the loop that receives from c, which has room for one, unless that is already due.
func Signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
