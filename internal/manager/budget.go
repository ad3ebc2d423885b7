package manager

import (
	"sync"
	"time"

	"github.com/dcc-cache/dcc/internal/manager/deliver"
)

// burstTime is how much of its rate an allowance can save up. No larger document is prefetched.
const burstTime = 10 * time.Second

// An allowance is what prefetching may take from origins. It admits fetches and never
// slows one down, since a client may come to follow it.
type allowance struct {
	rate int64 // bytes a second

	mu     sync.Mutex
	paidAt time.Time // when all that was spent will have been earned
	spent  int64
}

func (a *allowance) hasAny() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.rate > 0 && time.Until(a.paidAt) < burstTime
}

// spend charges for some bytes, and reports whether it has. Unless forced, it does so only if they can be afforded.
func (a *allowance) spend(bytes int64, forced bool) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	from := time.Now()
	if a.paidAt.After(from) {
		from = a.paidAt
	}
	paidAt := from.Add(time.Duration(min(float64(bytes)/float64(a.rate), 1e6) * float64(time.Second)))
	if !forced && time.Until(paidAt) > burstTime {
		return false
	}
	a.spent += bytes
	a.paidAt = paidAt
	return true
}

// Prefetched returns the bytes that prefetching has taken from origins.
func (m *Manager) Prefetched() int64 {
	a := &m.prefetcher.allowance
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.spent
}

// A budget charges one prefetch to the allowance.
type budget struct {
	allowance *allowance
	// byPiece says that the body's size was not declared, so it is charged as it comes.
	byPiece bool
}

// budgetOf returns one with an allowance of its own, which affords about that many bytes.
func budgetOf(bytes int64) *budget {
	return &budget{allowance: &allowance{rate: bytes / int64(burstTime/time.Second)}}
}

// charge reports whether the origin's reply can be afforded. One that a client follows always can.
func (b *budget) charge(reply *originReply, followed bool) bool {
	const headSize = 512
	b.allowance.spend(headSize, true)
	b.byPiece = reply.size < 0
	return reply.size <= 0 || b.allowance.spend(reply.size, followed)
}

func (b *budget) chargePiece(size int) error {
	if !b.byPiece {
		return nil
	}
	afforded := b.allowance.spend(int64(size), false)
	if afforded {
		return nil
	}
	b.allowance.spend(int64(size), true) // it has come all the same
	return deliver.ErrOverflow
}
