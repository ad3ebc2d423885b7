// Package notice carries changes to the nodes that hold a document: in order,
// acknowledged, and queued for a node that is away.
package notice

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/internal/peer"
	"github.com/dcc-cache/dcc/internal/wire"
)

// Kind says what a Notice asks for. The numbers are on the wire.
type Kind uint8

const (
	// Invalidate drops all that is held or being fetched for Key.
	Invalidate Kind = iota
	// Probe asks a node to compare what it holds for Key with the directory.
	// Until then, the document with that Head is in doubt.
	Probe
	// Overflow stands for notices that were dropped: everything is in doubt.
	Overflow
)

// A Notice is safe to deliver twice.
type Notice struct {
	Kind Kind
	Key  uint64
	Head dsm.Addr
}

const (
	version   = 1
	maxBatch  = 1024
	maxQueued = 4 * maxBatch
	maxFrame  = 32 * maxBatch
)

type batch []Notice

func (b *batch) visit(c *wire.Codec) {
	wire.List(c, b, maxBatch, func(n *Notice, c *wire.Codec) {
		wire.Uint(c, &n.Kind)
		c.Require(n.Kind <= Overflow)
		wire.Fixed(c, &n.Key)
		wire.Fixed(c, &n.Head)
	})
}

// Config sets up a Post.
type Config struct {
	Transport dsm.Transport
	Timeout   time.Duration
	IsLive    func(dsm.NodeID) bool
	// Deliver acts on a notice from a peer, which is acknowledged when it returns.
	Deliver func(Notice)
}

// A Post sends and receives one node's notices.
type Post struct {
	config  Config
	pool    *peer.Pool
	ctx     context.Context
	stop    context.CancelFunc
	workers sync.WaitGroup

	mu     sync.Mutex
	queues map[dsm.NodeID]*queue
}

// A queue exists while its node has notices to acknowledge.
type queue struct {
	notices batch
	sent    chan struct{} // closes once the waiting notices are acknowledged, or have failed
	failing bool
}

// Start starts a Post, which then owns config.Transport.
func Start(config Config) *Post {
	p := &Post{config: config, queues: map[dsm.NodeID]*queue{}}
	p.pool = peer.NewPool(peer.Dialer(config.Transport.Dial).Greeting(version, 'n'))
	p.ctx, p.stop = context.WithCancel(context.Background())
	p.workers.Go(func() { peer.Serve(config.Transport.Accept, p.receive) })
	return p
}

// Close drops what is queued.
func (p *Post) Close() error {
	p.mu.Lock()
	p.stop()
	p.mu.Unlock()
	err := p.config.Transport.Close()
	p.workers.Wait()
	p.pool.Close()
	return err
}

func (p *Post) receive(_ context.Context, _ dsm.NodeID, conn *peer.Conn) {
	greeting, err := conn.ReadGreeting()
	for err == nil && greeting[0] == version {
		var notices batch
		if conn.Receive(maxFrame, notices.visit) != nil {
			return
		}
		for _, n := range notices {
			p.config.Deliver(n)
		}
		err = conn.Send(func(*wire.Codec) {})
	}
}

// Send queues a notice. The channel closes when it has been acknowledged or is
// not worth waiting for. It is nil for a node that is known not to answer.
func (p *Post) Send(to dsm.NodeID, n Notice) <-chan struct{} {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.ctx.Err() != nil {
		return nil
	}
	q := p.queues[to]
	if q == nil {
		q = &queue{sent: make(chan struct{})}
		p.queues[to] = q
		p.workers.Go(func() { p.drain(to, q) })
	}
	if q.notices = append(q.notices, n); len(q.notices) > maxQueued {
		q.notices = batch{{Kind: Overflow}}
	}
	if q.failing {
		return nil
	}
	return q.sent
}

func (p *Post) drain(to dsm.NodeID, q *queue) {
	for {
		p.mu.Lock()
		notices, sent := q.notices, q.sent
		q.notices, q.sent = nil, make(chan struct{})
		if len(notices) == 0 {
			delete(p.queues, to)
			p.mu.Unlock()
			return
		}
		p.mu.Unlock()

		err := p.deliver(to, notices)
		p.mu.Lock()
		if q.failing = err != nil; q.failing {
			q.notices = append(notices, q.notices...)
			close(q.sent)
			q.sent = make(chan struct{})
		}
		p.mu.Unlock()
		if close(sent); err == nil {
			continue
		}
		select {
		case <-time.After(p.config.Timeout):
		case <-p.ctx.Done():
			return
		}
	}
}

func (p *Post) deliver(to dsm.NodeID, notices batch) error {
	if !p.config.IsLive(to) {
		p.pool.Forget(to)
		return dsm.ErrUnreachable
	}
	for part := range slices.Chunk(notices, maxBatch) {
		conn, err := p.pool.Call(p.ctx, to, wire.Frame(nil, part.visit), p.config.Timeout)
		if err != nil {
			return err
		}
		if _, err := conn.ReadFrame(nil, 0); err != nil {
			return errors.Join(err, conn.Close())
		}
		p.pool.Put(to, conn)
	}
	return nil
}
