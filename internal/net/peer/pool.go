package peer

import (
	"context"
	"errors"
	"net"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/internal/net/wire"
)

// A pool keeps up to burstIdle connections to each node, so that a client with many requests at once
// does not pay for a handshake with each. After burstLife, it closes all but lastingIdle of them.
const (
	lastingIdle = 8
	burstIdle   = 64
	burstLife   = 10 * time.Second
)

// A Pool lends out connections, one for each exchange, so that a long
// transfer holds up no other.
type Pool struct {
	dial Dialer

	mu     sync.Mutex
	idle   map[uint64][]*Conn
	trim   *time.Timer // set while a node has more than lastingIdle
	closed bool
}

// NewPool returns an empty Pool.
func NewPool(dial Dialer) *Pool { return &Pool{dial: dial, idle: map[uint64][]*Conn{}} }

// Call sends request and returns once the reply has begun, or patience has
// passed. The request must be safe to repeat. The caller reads the reply to
// its end and Puts the connection back, or else closes it.
func (p *Pool) Call(ctx context.Context, to uint64, request []byte, patience time.Duration) (*Conn, error) {
	return p.CallByLevel(ctx, to, func(wire.Level) []byte { return request }, patience)
}

// CallByLevel is Call for a request that depends on the peer's level.
func (p *Pool) CallByLevel(ctx context.Context, to uint64, request func(wire.Level) []byte, patience time.Duration) (*Conn, error) {
	deadline := time.Now().Add(patience)
	if c := p.take(to); c != nil {
		err := c.start(ctx, request(c.Level()), deadline)
		if err == nil || ctx.Err() != nil {
			return c, err
		}
		// The peer has restarted or moved, so its other connections are dead too.
		p.Forget(to)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			return nil, err
		}
	}
	dialCtx, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	conn, err := p.dial(dialCtx, to)
	if err != nil {
		return nil, err
	}
	c := NewConn(conn)
	return c, c.start(ctx, request(c.Level()), deadline)
}

func (c *Conn) start(ctx context.Context, request []byte, deadline time.Time) error {
	defer context.AfterFunc(ctx, func() { _ = c.Close() })()
	err := c.SetWriteDeadline(deadline)
	if err == nil {
		_, err = c.Write(request)
	}
	if err == nil {
		c.Patience = max(time.Until(deadline), time.Millisecond)
		_, err = c.in.Peek(1)
	}
	if err != nil {
		_ = c.Close()
	}
	return err
}

// Warm makes sure of an idle connection, so that the first Call pays for no handshake.
func (p *Pool) Warm(ctx context.Context, to uint64) {
	c := p.take(to)
	if c == nil {
		ctx, cancel := context.WithTimeout(ctx, dialTimeout)
		defer cancel()
		conn, err := p.dial(ctx, to)
		if err != nil {
			return
		}
		c = NewConn(conn)
	}
	p.Put(to, c)
}

func (p *Pool) take(to uint64) *Conn {
	p.mu.Lock()
	defer p.mu.Unlock()
	idle := p.idle[to]
	if len(idle) == 0 {
		delete(p.idle, to)
		return nil
	}
	p.idle[to] = idle[:len(idle)-1]
	return idle[len(idle)-1]
}

// Put returns a connection that has nothing left to read.
func (p *Pool) Put(to uint64, c *Conn) {
	c.ReadInBatches(0)
	p.mu.Lock()
	keep := !p.closed && len(p.idle[to]) < burstIdle
	if keep {
		p.idle[to] = append(p.idle[to], c)
	}
	if len(p.idle[to]) > lastingIdle && p.trim == nil {
		p.trim = time.AfterFunc(burstLife, p.closeSurplus)
	}
	p.mu.Unlock()
	if !keep {
		_ = c.Close()
	}
}

// closeSurplus closes each node's least recently used connections, and leaves it lastingIdle.
func (p *Pool) closeSurplus() {
	p.mu.Lock()
	var surplus []*Conn
	for to, idle := range p.idle {
		count := max(len(idle)-lastingIdle, 0)
		surplus = append(surplus, idle[:count]...)
		p.idle[to] = slices.Delete(idle, 0, count)
	}
	p.trim = nil
	p.mu.Unlock()
	for _, c := range surplus {
		_ = c.Close()
	}
}

// Forget closes the idle connections to a node.
func (p *Pool) Forget(to uint64) {
	for c := p.take(to); c != nil; c = p.take(to) {
		_ = c.Close()
	}
}

// Close closes the idle connections, and those that are put back later.
func (p *Pool) Close() {
	p.mu.Lock()
	var conns []net.Conn
	for _, idle := range p.idle {
		for _, c := range idle {
			conns = append(conns, c)
		}
	}
	clear(p.idle)
	p.closed = true
	if p.trim != nil {
		p.trim.Stop()
	}
	p.mu.Unlock()
	for _, c := range conns {
		_ = c.Close()
	}
}
