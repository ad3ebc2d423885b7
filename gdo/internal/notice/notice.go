// Package notice is how directories talk. Notices go to the nodes that hold a
// document: in order, acknowledged, and queued for a node that is away.
package notice

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/internal/net/ackqueue"
	"github.com/dcc-cache/dcc/internal/net/peer"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

const maxQueued = 4 * maxBatch

// DiskPatience is how long to wait for an answer that may need the peer's disk or the locks of its shards.
const DiskPatience = time.Second

// Peers is what the parts of the directory need of the other nodes.
type Peers interface {
	// Live returns the live nodes in order, this one included, in a new slice.
	Live() []dsm.NodeID
	// Usable reports whether another node is live and has not fallen silent.
	Usable(dsm.NodeID) bool
	// Call is Post.Call.
	Call(ctx context.Context, to dsm.NodeID, request Request, patience time.Duration) (Reply, error)
}

// Config sets up a Post.
type Config struct {
	Transport dsm.Transport
	Timeout   time.Duration
	IsLive    func(dsm.NodeID) bool
	// Answer acts on a request from a peer.
	Answer func(from dsm.NodeID, r *Request) Reply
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
	ackqueue.Queue[Notice]
	count   uint64
	receipt *Receipt // for the notices since the last try began
	// waiting counts the notices since the queue was last acknowledged.
	waiting int
	// skipped counts the notices that were left out, for an audit to make up for.
	skipped int
	// forgotten says that the node is no longer a member.
	forgotten bool
}

// New returns a Post, which then owns config.Transport. It can send at once, and answers after Serve.
func New(config Config) *Post {
	p := &Post{config: config, queues: map[dsm.NodeID]*queue{}}
	p.pool = peer.NewPool(peer.Dialer(config.Transport.Dial).Greeting(version, 'n'))
	p.ctx, p.stop = context.WithCancel(context.Background())
	return p
}

// Serve starts to answer the peers, in the background.
func (p *Post) Serve() {
	p.workers.Go(func() { peer.Serve(p.config.Transport.Accept, p.receive) })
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

func (p *Post) receive(_ context.Context, from dsm.NodeID, conn *peer.Conn) {
	greeting, err := conn.ReadGreeting()
	for err == nil && greeting[0] == version {
		var request Request
		err = conn.Receive(maxFrame, request.visit)
		if err != nil {
			return
		}
		reply := p.config.Answer(from, &request)
		err = conn.Send(reply.visit)
	}
}

// Call sends one request, unqueued, and waits that long for the reply.
func (p *Post) Call(ctx context.Context, to dsm.NodeID, request Request, patience time.Duration) (reply Reply, err error) {
	conn, err := p.pool.Call(ctx, to, wire.Frame(nil, request.visit), patience)
	if err != nil {
		return reply, err
	}
	conn.Patience = patience
	err = conn.Receive(maxFrame, reply.visit)
	if err != nil {
		return Reply{}, errors.Join(err, conn.Close())
	}
	p.pool.Put(to, conn)
	return reply, nil
}

// A Receipt is the fate of the first try to deliver a notice.
type Receipt struct {
	done      chan struct{}
	delivered bool
}

func newReceipt() *Receipt { return &Receipt{done: make(chan struct{})} }

// Wait reports whether the notice was acknowledged before ctx ended.
func (r *Receipt) Wait(ctx context.Context) bool {
	if r == nil {
		return false
	}
	select {
	case <-r.done:
		return r.delivered
	case <-ctx.Done():
		return false
	}
}

// Send queues a notice. The receipt is nil for a node that is known not to answer.
func (p *Post) Send(to dsm.NodeID, n Notice) *Receipt {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.ctx.Err() != nil {
		return nil
	}
	q := p.queues[to]
	if q == nil {
		q = &queue{receipt: newReceipt()}
		q.State = ackqueue.Connected
		q.Limit = maxQueued
		p.queues[to] = q
		p.workers.Go(func() { p.drain(to, q) })
	}
	q.forgotten = false
	// An overflow would cost a node that is away all its hits. It can read from the table what these notices say.
	if q.State == ackqueue.Disconnected && n.Kind != Invalidate && q.waiting >= maxQueued/2 {
		q.skipped++
		return nil
	}
	q.waiting++
	q.count++
	before := q.State
	q.Push(q.count, n)
	if q.State == ackqueue.Failed { // The heavyweight recovery is for the node to doubt everything.
		q.State = before
		q.Push(q.count, Notice{Kind: Overflow})
	}
	if q.State == ackqueue.Disconnected {
		return nil
	}
	return q.receipt
}

// Forget drops the notices and connections for a node that is no longer a member.
func (p *Post) Forget(to dsm.NodeID) {
	p.pool.Forget(to)
	p.mu.Lock()
	defer p.mu.Unlock()
	if q := p.queues[to]; q != nil {
		q.forgotten = true
	}
}

// Stuck reports whether a notice to a live node is overdue.
func (p *Post) Stuck() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	for to, q := range p.queues {
		if q.State == ackqueue.Disconnected && p.config.IsLive(to) {
			return true
		}
	}
	return false
}

func (p *Post) drain(to dsm.NodeID, q *queue) {
	for {
		p.mu.Lock()
		batch := q.Batch(maxQueued)
		receipt := q.receipt
		q.receipt = newReceipt()
		skipped := q.skipped
		if len(batch) == 0 && skipped == 0 || q.forgotten {
			delete(p.queues, to)
			p.mu.Unlock()
			close(receipt.done)
			return
		}
		p.mu.Unlock()

		receipt.delivered = p.deliver(to, batch, skipped > 0)
		p.mu.Lock()
		if receipt.delivered {
			q.acknowledge(batch, skipped)
		} else {
			q.Miss()
			close(q.receipt.done)
			q.receipt = newReceipt()
		}
		p.mu.Unlock()
		close(receipt.done)
		if receipt.delivered {
			continue
		}
		select {
		case <-time.After(p.config.Timeout):
		case <-p.ctx.Done():
			return
		}
	}
}

// acknowledge notes that a batch has been delivered, with word of so many skipped notices.
func (q *queue) acknowledge(batch []ackqueue.Stamped[Notice], skipped int) {
	if len(batch) > 0 {
		q.Ack(batch[len(batch)-1].Count)
	}
	q.waiting = 0
	q.skipped -= skipped
}

// deliver sends a batch, and then asks for an audit if one is needed.
func (p *Post) deliver(to dsm.NodeID, batch []ackqueue.Stamped[Notice], needsAudit bool) bool {
	if !p.config.IsLive(to) {
		p.pool.Forget(to)
		return false
	}
	for part := range slices.Chunk(batch, maxBatch) {
		var request Request
		for _, s := range part {
			request.Notices = append(request.Notices, s.Item)
		}
		_, err := p.Call(p.ctx, to, request, p.config.Timeout)
		if err != nil {
			return false
		}
	}
	if needsAudit {
		_, err := p.Call(p.ctx, to, Request{Started: true}, p.config.Timeout)
		return err == nil
	}
	return true
}
