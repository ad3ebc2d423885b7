package peer

import (
	"net"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// A countedConn takes itself off a count of open connections when it is closed.
type countedConn struct {
	net.Conn
	open *atomic.Int32
}

func (c countedConn) Close() error {
	c.open.Add(-1)
	return nil
}

func TestPoolKeepsABurstOfConnectionsOnlyForAWhile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var open atomic.Int32
		wantOpen := func(when string, want int32) {
			t.Helper()
			synctest.Wait()
			if got := open.Load(); got != want {
				t.Errorf("%s, %d connections are open; want %d", when, got, want)
			}
		}
		pool := NewPool(nil)
		for range 2 {
			for range 2 * burstIdle {
				open.Add(1)
				pool.Put(1, NewConn(countedConn{open: &open}))
			}
			wantOpen("right after a burst", burstIdle)
			time.Sleep(burstLife)
			wantOpen("a while after a burst", lastingIdle)
		}
		pool.Close()
		wantOpen("after Close", 0)
	})
}
