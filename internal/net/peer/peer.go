// Package peer carries frames between nodes: one-way in a Mailbox, or as
// request and reply over a Pool of connections.
package peer

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dcc-cache/dcc/internal/net/wire"
)

// dialTimeout bounds a dial that no request is waiting for.
const dialTimeout = 5 * time.Second

// A Dialer connects to one service of a node.
type Dialer func(ctx context.Context, to uint64) (net.Conn, error)

// A Conn reads frames from a peer that may fall silent.
type Conn struct {
	net.Conn
	// Patience is how long one read may wait. Zero is for ever.
	Patience time.Duration
	// GreetingExtra has the fields that ReadGreeting found after the greeting.
	GreetingExtra wire.Extra

	in       *bufio.Reader
	received atomic.Int64
	batch    int
}

// NewConn wraps conn.
func NewConn(conn net.Conn) *Conn {
	c := &Conn{Conn: conn}
	c.in = bufio.NewReader(patientReader{c})
	return c
}

// Level returns the highest level that both ends have. It is the first if the transport does not say.
func (c *Conn) Level() wire.Level {
	if leveled, ok := c.Conn.(interface{ Level() wire.Level }); ok {
		return leveled.Level()
	}
	return wire.FirstLevel
}

// Received counts the bytes that have arrived, even of a frame that is not whole yet. It may be called from any goroutine.
func (c *Conn) Received() int64 { return c.received.Load() }

// Reader returns what is left to read, as bytes.
func (c *Conn) Reader() io.Reader { return c.in }

// ReadFrame returns the next frame, in buf if it fits there.
func (c *Conn) ReadFrame(buf []byte, limit int) ([]byte, error) {
	return wire.ReadFrame(c.in, buf, limit)
}

// Receive decodes the next frame.
func (c *Conn) Receive(limit int, visit func(*wire.Codec)) error {
	return wire.Receive(c.in, limit, visit)
}

// Send writes one frame.
func (c *Conn) Send(visit func(*wire.Codec)) error {
	_, err := c.Write(wire.Frame(nil, visit))
	return err
}

type patientReader struct{ c *Conn }

// Read looks once more after a timeout, since it may be this process that was stalled.
func (r patientReader) Read(p []byte) (n int, err error) {
	defer func() { r.c.received.Add(int64(n)) }()
	if r.c.Patience == 0 {
		return r.c.Read(p)
	}
	last := r.c.Patience / 32
	for _, wait := range [...]time.Duration{r.c.Patience - last, last} {
		n, err = r.c.readBy(p, time.Now().Add(wait))
		if n > 0 || !errors.Is(err, os.ErrDeadlineExceeded) {
			break
		}
	}
	return n, err
}

// Serve runs handle for each connection until accept fails. It then closes
// the connections and waits for their handlers.
func Serve(accept func() (uint64, net.Conn, error), handle func(ctx context.Context, from uint64, conn *Conn)) {
	var handlers sync.WaitGroup
	defer handlers.Wait()
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	for {
		from, conn, err := accept()
		if err != nil {
			return
		}
		handlers.Go(func() {
			stop := context.AfterFunc(ctx, func() { _ = conn.Close() })
			handle(ctx, from, NewConn(conn))
			stop()
			_ = conn.Close()
		})
	}
}
