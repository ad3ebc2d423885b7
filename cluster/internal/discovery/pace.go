package discovery

import (
	"math/rand/v2"
	"time"
)

const (
	// answerGap is the least time between two announcements on a link, however many ask (RFC 6762, section 6).
	answerGap = time.Second
	// openingRounds is how often a node announces itself and asks on a new link, at intervals that double from a second.
	openingRounds = 5
	// queryPeriod is how often some node on a link asks after that, and lonelyPeriod how often one that has found no member does.
	queryPeriod  = 30 * time.Second
	lonelyPeriod = 10 * time.Second
	longestLag   = 5 * time.Second
)

// answerDelay keeps the nodes on a link from all answering a query at the same instant (RFC 6762, section 6).
func answerDelay() time.Duration { return 20*time.Millisecond + rand.N(100*time.Millisecond) }

// A pace decides when a node sends on one link. Its zero value is that of a new link.
type pace struct {
	// lag is added to the period of queries. Nodes that have the same would all ask at once, before any had heard another.
	lag       time.Duration
	rounds    int
	nextRound time.Time
	// asked says that a query awaits an announcement.
	asked            bool
	lastAnnouncement time.Time
	// lastQuery is that of any node, since all hear the answers (RFC 6762, section 7.3).
	lastQuery time.Time
}

// due says what to send now, and counts it as sent.
func (p *pace) due(now time.Time, lonely bool) (announce, query bool) {
	period := queryPeriod
	if lonely {
		period = lonelyPeriod
	}
	query = now.Sub(p.lastQuery) >= period+p.lag
	if p.rounds < openingRounds && !now.Before(p.nextRound) {
		p.nextRound = now.Add(time.Second << p.rounds)
		p.rounds++
		p.asked = true
		query = true
	}
	announce = p.asked && now.Sub(p.lastAnnouncement) >= answerGap
	if announce {
		p.asked = false
		p.lastAnnouncement = now
	}
	if query {
		p.lastQuery = now
	}
	return announce, query
}
