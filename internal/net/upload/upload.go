// Package upload bounds what a node sends on many connections together.
package upload

import (
	"net"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/dcc-cache/dcc/internal/net/wire"
)

const (
	// MinRate is the lowest rate, in bytes a second, at which a dozen readers can all be kept from taking the node for silent.
	MinRate = 100_000

	// round is the time in which every waiting writer sends one piece.
	round = 25 * time.Millisecond
	// minShares keeps the pieces of a lone writer small, so that newcomers do not wait long behind them.
	minShares = 8
	minPiece  = 64
	// smallWrite is the size of the largest write that may go ahead of the others.
	smallWrite = 4 << 10
)

// A Limiter shares one rate fairly among connections. It is safe for concurrent use.
type Limiter struct {
	perRound int
	// total is charged for every byte.
	total *rate.Limiter
	// express is the part of the rate that small writes may take without waiting.
	// Beyond it they take turns like the rest, so they neither break the bound nor starve large writes.
	express *rate.Limiter
	waiting atomic.Int64
}

// NewLimiter returns a Limiter for so many bytes a second, which must be MinRate or more.
func NewLimiter(bytesPerSecond int64) *Limiter {
	perRound := int(min(bytesPerSecond/int64(time.Second/round), 1<<30))
	burst := max(perRound, smallWrite)
	return &Limiter{
		perRound: perRound,
		total:    rate.NewLimiter(rate.Limit(bytesPerSecond), burst),
		express:  rate.NewLimiter(rate.Limit(bytesPerSecond/4), burst),
	}
}

// Wrap returns conn with its writes limited. They must not overlap.
func (l *Limiter) Wrap(conn net.Conn) net.Conn { return &limitedConn{conn, l} }

// admitSmall reports whether a write may go at once, and if so charges for it.
func (l *Limiter) admitSmall(size int) bool {
	now := time.Now()
	if size > smallWrite || !l.express.AllowN(now, size) {
		return false
	}
	l.total.ReserveN(now, size)
	return true
}

// awaitTurn waits for the writers that came earlier, and returns how many of size bytes may go.
// That takes about a round, so a deadline or a Close need not interrupt it.
func (l *Limiter) awaitTurn(size int) int {
	shares := max(int(l.waiting.Add(1)), minShares)
	defer l.waiting.Add(-1)
	piece := min(size, max(l.perRound/shares, minPiece))
	time.Sleep(l.total.ReserveN(time.Now(), piece).Delay())
	return piece
}

type limitedConn struct {
	net.Conn
	limiter *Limiter
}

func (c *limitedConn) Write(p []byte) (written int, err error) {
	if c.limiter.admitSmall(len(p)) {
		return c.Conn.Write(p)
	}
	for written < len(p) && err == nil {
		piece := c.limiter.awaitTurn(len(p) - written)
		var n int
		n, err = c.Conn.Write(p[written : written+piece])
		written += n
	}
	return written, err
}

// Level returns the feature level of the connection underneath.
func (c *limitedConn) Level() wire.Level {
	conn, hasLevel := c.Conn.(interface{ Level() wire.Level })
	if !hasLevel {
		return wire.FirstLevel
	}
	return conn.Level()
}
