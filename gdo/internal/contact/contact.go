// Package contact tells a silent peer from this node's own absence. A laptop that has just been opened
// elsewhere takes its peers for live for some seconds more, and those are when it meets a portal.
package contact

import (
	"context"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/notice"
	"github.com/dcc-cache/dcc/gdo/internal/tasks"
)

const (
	// quietAfter is how long after a peer was last heard that is no proof of contact.
	quietAfter = time.Second
	// witnesses is how many peers one check asks.
	witnesses = 4
)

// A Monitor is safe for concurrent use.
type Monitor struct {
	peers   notice.Peers
	tasks   *tasks.Group
	timeout time.Duration

	mu        sync.Mutex
	lastHeard time.Time
	// lost is set from when some peers are asked until any peer is heard.
	lost bool
	// asking is open while they are being asked, which began at asked.
	asking chan struct{}
	asked  time.Time
}

// New returns a monitor that gives peers the timeout to answer.
func New(peers notice.Peers, group *tasks.Group, timeout time.Duration) *Monitor {
	return &Monitor{peers: peers, tasks: group, timeout: timeout}
}

// Heard says that some peer has just spoken.
func (m *Monitor) Heard() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.lastHeard = time.Now()
	m.lost = false
	m.stopAsking()
}

// stopAsking needs mu.
func (m *Monitor) stopAsking() {
	if m.asking != nil {
		close(m.asking)
		m.asking = nil
	}
}

func (m *Monitor) isQuiet() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return time.Since(m.lastHeard) > quietAfter
}

// IsLost reports whether no peer has been heard since some were asked. It gives
// those that are being asked that long to answer, counted from when they were asked.
func (m *Monitor) IsLost(patience time.Duration) bool {
	m.mu.Lock()
	asking := m.asking
	left := patience - time.Since(m.asked)
	m.mu.Unlock()
	if asking != nil && left > 0 {
		select {
		case <-asking:
		case <-time.After(left):
		}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.lost
}

// startAsking returns the function that ends the round, or nil if one is under way.
func (m *Monitor) startAsking() (end func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.asking != nil {
		return nil
	}
	if !m.lost { // Nobody waits for a repeated round.
		m.asked = time.Now()
	}
	round := make(chan struct{})
	m.lost = true
	m.asking = round
	return func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		if m.asking == round {
			m.stopAsking()
		}
	}
}

// UsablePeers lists up to limit live peers that have not fallen silent, from a random one on.
func (m *Monitor) UsablePeers(limit int) []dsm.NodeID {
	var peers []dsm.NodeID
	live := m.peers.Live()
	first := rand.IntN(max(len(live), 1))
	for i := 0; i < len(live) && len(peers) < limit; i++ {
		id := live[(first+i)%len(live)]
		if m.peers.Usable(id) {
			peers = append(peers, id)
		}
	}
	return peers
}

// Check asks a few peers whether they are there, in the background.
func (m *Monitor) Check() {
	peers := m.UsablePeers(witnesses)
	if len(peers) == 0 {
		return
	}
	end := m.startAsking()
	if end == nil {
		return
	}
	m.tasks.Go(func() {
		defer end()
		ctx, cancel := context.WithTimeout(m.tasks.Context(), m.timeout)
		defer cancel()
		var calls sync.WaitGroup
		for _, id := range peers {
			calls.Go(func() {
				_, err := m.peers.Call(ctx, id, notice.Request{}, m.timeout)
				if err == nil {
					m.Heard()
				}
			})
		}
		calls.Wait()
	})
}

// Watch is called before a request goes to a peer, and what it returns is called with the outcome.
// If no peer has been heard lately and this one is slow or fails, Watch has others asked.
func (m *Monitor) Watch() (done func(answered bool)) {
	var slow *time.Timer
	if m.isQuiet() {
		slow = time.AfterFunc(m.timeout/4, m.Check)
	}
	return func(answered bool) {
		unchecked := false
		if slow != nil {
			unchecked = slow.Stop()
		}
		if answered {
			m.Heard()
		} else if unchecked {
			m.Check()
		}
	}
}
