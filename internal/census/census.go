package census

import (
	"context"
	"net"
	"sync"
	"time"
)

const (
	// A member is asked again after leastInterval, or in a large cluster after intervalPerMember for each. So a node makes at most 20 calls a second.
	leastInterval     = 3 * time.Second
	intervalPerMember = 50 * time.Millisecond
	// maxCalls bounds the calls that are open at once, and patience the time of each.
	maxCalls = 32
	patience = 3 * time.Second
	// firstWait is how long Look waits for members of which it knows nothing.
	firstWait = 300 * time.Millisecond
)

// A Census asks members for their counts, and remembers the answers for a few seconds. It is safe for concurrent use.
type Census struct {
	dial  func(ctx context.Context, member uint64) (net.Conn, error)
	calls chan struct{} // It holds one value for each open call.

	mu      sync.Mutex
	members map[uint64]*record
}

// A Result is what is known of one member. If it has neither field set, the member has yet to answer.
type Result struct {
	Counts *Counts
	// Silent says that the last call failed.
	Silent bool
}

type record struct {
	Result
	// ended is when the last call did, and calling says that the next is open or waits for its turn.
	ended   time.Time
	calling bool
}

// New returns a Census whose calls reach Serve on other members.
func New(dial func(ctx context.Context, member uint64) (net.Conn, error)) *Census {
	return &Census{dial: dial, calls: make(chan struct{}, maxCalls)}
}

// Look returns what is known of those members, and forgets all others. It calls those whose answers are
// getting old, for a later Look to return. No member can make it wait for more than a moment.
func (c *Census) Look(ctx context.Context, members []uint64) map[uint64]Result {
	ctx, cancel := context.WithTimeout(ctx, firstWait)
	defer cancel()
	for _, ended := range c.callThoseDue(members) {
		select {
		case <-ended:
		case <-ctx.Done():
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	results := map[uint64]Result{}
	for id, r := range c.members {
		results[id] = r.Result
	}
	return results
}

// callThoseDue returns a channel for each call that is worth waiting for. That is closed when the call ends.
func (c *Census) callThoseDue(members []uint64) (awaited []<-chan struct{}) {
	interval := max(leastInterval, time.Duration(len(members))*intervalPerMember)
	c.mu.Lock()
	defer c.mu.Unlock()
	kept := map[uint64]*record{}
	for _, id := range members {
		r := c.members[id]
		if r == nil {
			r = &record{}
		}
		kept[id] = r
		age := time.Since(r.ended)
		if age > 2*interval+patience { // Nobody has looked for a while.
			r.Result = Result{}
		}
		if r.calling || age < interval {
			continue
		}
		r.calling = true
		ended := make(chan struct{})
		if r.Result == (Result{}) {
			awaited = append(awaited, ended)
		}
		go c.call(id, r, ended)
	}
	c.members = kept
	return awaited
}

func (c *Census) call(id uint64, r *record, ended chan<- struct{}) {
	defer close(ended)
	c.calls <- struct{}{}
	counts, err := c.ask(id)
	<-c.calls
	result := Result{Counts: &counts}
	if err != nil {
		result = Result{Silent: true}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	*r = record{Result: result, ended: time.Now()}
}

func (c *Census) ask(id uint64) (Counts, error) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	conn, err := c.dial(ctx, id)
	if err != nil {
		return Counts{}, err
	}
	defer func() { _ = conn.Close() }()
	stop := context.AfterFunc(ctx, func() { _ = conn.Close() })
	defer stop()
	return readAnswer(conn)
}
