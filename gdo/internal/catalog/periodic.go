package catalog

import (
	"sync"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/notice"
)

// periodicNotices are those that wait for the end of a period. Each is sent once, however many changes it has seen.
type periodicNotices struct {
	mu      sync.Mutex
	waiting map[addressedNotice]bool
}

type addressedNotice struct {
	to dsm.NodeID
	notice.Notice
}

// add reports whether the notice is new.
func (p *periodicNotices) add(n addressedNotice) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.waiting[n] {
		return false
	}
	if p.waiting == nil {
		p.waiting = map[addressedNotice]bool{}
	}
	p.waiting[n] = true
	return true
}

func (p *periodicNotices) remove(n addressedNotice) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.waiting, n)
}

func (c *Catalog) tellAtEndOfPeriod(nodes []dsm.NodeID, n notice.Notice, period time.Duration) {
	// Periods end at the same moments for all documents, so their notices travel together.
	end := time.Now().Truncate(period).Add(period)
	for _, id := range nodes {
		addressed := addressedNotice{id, n}
		isNew := c.periodic.add(addressed)
		if !isNew {
			continue
		}
		time.AfterFunc(time.Until(end), func() {
			c.periodic.remove(addressed)
			c.config.Tell([]dsm.NodeID{id}, n)
		})
	}
}
