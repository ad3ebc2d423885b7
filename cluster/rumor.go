package cluster

import (
	"sync"

	"github.com/dcc-cache/dcc/cluster/internal/roster"
)

// A rumor decides when gossip carries the roster. Members compare notes twice a minute, and the
// roster grows with each member that is away, so one that has not changed is seldom sent again.
type rumor struct {
	mu     sync.Mutex
	roster *roster.Roster
	// exchanges counts those since roster was new.
	exchanges int
}

// tell returns the encoded roster for one exchange, or nil. Two nodes that are meeting always get it.
func (r *rumor) tell(current *roster.Roster, meeting bool) []byte {
	const whileNew, thenEvery = 2, 20
	if meeting {
		return encodeRoster(current)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.roster != current {
		r.roster = current
		r.exchanges = 0
	}
	r.exchanges++
	if r.exchanges > whileNew && r.exchanges%thenEvery != 0 {
		return nil
	}
	return encodeRoster(current)
}
