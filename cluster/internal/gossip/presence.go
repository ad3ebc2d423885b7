package gossip

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// promptly is how soon a machine answers if no queue is full on the way.
	promptly = 100 * time.Millisecond
	// appealTime is the longest that a node stays up after memberlist has declared it dead.
	appealTime = 3 * time.Second
	// Full links still bring packets. After deafTime with none from anybody, the others really are gone.
	deafTime = 5 * time.Second
)

// presence is which nodes are up. It takes memberlist's word that a node has come, but checks that one has gone.
//
// Memberlist declares a node dead that has not refuted a suspicion within about 2 s. With full links, a round trip
// alone can take 1.6 s. Longer timeouts would slow the news of every death, so the node's port is tried first. If its
// machine refuses, or accepts promptly, no queue explains the silence. Otherwise the refutation gets appealTime more.
type presence struct {
	// knock returns once a node's machine has accepted or refused a connection, or with the error of its context.
	knock   func(context.Context, uint64) error
	changed func()
	// lastPacket is when any gossip last arrived.
	lastPacket atomic.Pointer[time.Time]

	mu      sync.Mutex
	since   map[uint64]time.Time          // when each live node came
	appeals map[uint64]context.CancelFunc // of the live nodes that memberlist has declared dead
	closed  bool
	hearing sync.WaitGroup
}

func newPresence(knock func(context.Context, uint64) error, changed func()) *presence {
	p := &presence{knock: knock, changed: changed, since: map[uint64]time.Time{}, appeals: map[uint64]context.CancelFunc{}}
	p.heardPacket()
	return p
}

func (p *presence) heardPacket() { p.lastPacket.Store(new(time.Now())) }

func (p *presence) upSince(id uint64) (time.Time, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	since, up := p.since[id]
	return since, up
}

func (p *presence) declaredAlive(id uint64) {
	p.mu.Lock()
	if _, up := p.since[id]; !up {
		p.since[id] = time.Now()
	}
	p.endAppeal(id)
	p.mu.Unlock()
	p.changed()
}

// declaredDead is also called for a node that has said goodbye, since memberlist does not tell the two apart.
func (p *presence) declaredDead(id uint64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed || p.appeals[id] != nil {
		return
	}
	ctx, cancel := context.WithCancel(context.Background())
	p.appeals[id] = cancel
	p.hearing.Go(func() {
		p.awaitRefutation(ctx, id)
		p.markDown(ctx, id)
	})
}

// awaitRefutation returns when ctx ends, or when full links can no longer explain a node's silence.
func (p *presence) awaitRefutation(ctx context.Context, id uint64) {
	began := time.Now()
	ctx, cancel := context.WithTimeout(ctx, min(appealTime, deafTime-time.Since(*p.lastPacket.Load())))
	defer cancel()
	err := p.knock(ctx, id)
	if err == nil && time.Since(began) > promptly {
		<-ctx.Done()
	}
}

// markDown does nothing once the appeal has been ended, since the node has then come back.
func (p *presence) markDown(appeal context.Context, id uint64) {
	p.mu.Lock()
	lost := appeal.Err() == nil
	if lost {
		delete(p.since, id)
		p.endAppeal(id)
	}
	p.mu.Unlock()
	if lost {
		p.changed()
	}
}

// endAppeal is called with mu held.
func (p *presence) endAppeal(id uint64) {
	if cancel := p.appeals[id]; cancel != nil {
		cancel()
		delete(p.appeals, id)
	}
}

func (p *presence) close() {
	p.mu.Lock()
	p.closed = true
	for id := range p.appeals {
		p.endAppeal(id)
	}
	p.mu.Unlock()
	p.hearing.Wait()
}
