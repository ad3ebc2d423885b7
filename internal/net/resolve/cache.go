package resolve

import (
	"context"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"
)

const (
	// systemTimeout outlasts the five seconds for which Avahi waits. It includes the wait for a turn.
	systemTimeout = 6 * time.Second
	// maxQuestions bounds the processes that run at once.
	maxQuestions = 8
	// answerLifetime is short, because the system does not say how long its answers hold.
	answerLifetime = 5 * time.Second
	maxAnswers     = 1024
)

// A systemCache bounds the cost of asking the system, which takes a process for each question.
// Callers that want the same name share one question, and its answer is kept briefly, even if it is empty.
type systemCache struct {
	ask   func(ctx context.Context, name string) []netip.Addr
	turns chan struct{}

	mu      sync.Mutex
	answers map[string]*answer
}

type answer struct {
	ready chan struct{}
	// ips is valid once ready is closed.
	ips []netip.Addr
	// expires is zero until the answer has come. The cache's mutex guards it.
	expires time.Time
}

func (a *answer) hasExpired() bool {
	return !a.expires.IsZero() && time.Now().After(a.expires)
}

func newSystemCache(ask func(ctx context.Context, name string) []netip.Addr) *systemCache {
	return &systemCache{ask: ask, turns: make(chan struct{}, maxQuestions), answers: map[string]*answer{}}
}

// lookUp returns nothing if the system does not know the name, or does not answer in time.
func (c *systemCache) lookUp(ctx context.Context, name string) []netip.Addr {
	if ctx.Err() != nil {
		return nil
	}
	a := c.answerFor(strings.ToLower(name))
	select {
	case <-a.ready:
		return slices.Clone(a.ips)
	case <-ctx.Done():
		return nil
	}
}

// answerFor returns the answer that is kept or on its way, and otherwise asks for one.
func (c *systemCache) answerFor(name string) *answer {
	c.mu.Lock()
	defer c.mu.Unlock()
	a := c.answers[name]
	if a != nil && !a.hasExpired() {
		return a
	}
	if len(c.answers) >= maxAnswers {
		clear(c.answers)
	}
	a = &answer{ready: make(chan struct{})}
	c.answers[name] = a
	go c.fill(a, name)
	return a
}

// fill has a context of its own, so that a caller who gives up does not fail the others.
func (c *systemCache) fill(a *answer, name string) {
	ctx, cancel := context.WithTimeout(context.Background(), systemTimeout)
	defer cancel()
	select {
	case c.turns <- struct{}{}:
		a.ips = c.ask(ctx, name)
		<-c.turns
	case <-ctx.Done():
	}
	c.mu.Lock()
	a.expires = time.Now().Add(answerLifetime)
	c.mu.Unlock()
	close(a.ready)
}
