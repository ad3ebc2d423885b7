package cluster

import (
	"cmp"
	"time"

	"github.com/dcc-cache/dcc/cluster/internal/roster"
)

const (
	defaultVoteAfter   = time.Hour
	defaultForgetAfter = 14 * 24 * time.Hour

	// voterGrace is how long a voter may be down, as for a restart, and keep its vote.
	voterGrace = 10 * time.Second
	// briefAbsence is how long a member is expected back at any moment. After
	// that an ephemeral one is forgotten, and any other is only seldom called.
	briefAbsence = 30 * time.Second
)

// patience says how long a member must be up to earn a vote, and how long it may be away.
type patience struct {
	voteAfter   time.Duration
	forgetAfter time.Duration
}

func patienceOf(config Config) patience {
	return patience{voteAfter: cmp.Or(config.VoteAfter, defaultVoteAfter), forgetAfter: cmp.Or(config.ForgetAfter, defaultForgetAfter)}
}

// record judges a member by its time up, and that of the node which has watched it. In a young cluster nobody
// has been up for long, and one voter would be the greater risk, so half of the watcher's time will do.
func (p patience) record(up, watched time.Duration) roster.Record {
	switch {
	case up >= p.voteAfter:
		return roster.LongRecord
	case up >= max(time.Minute, watched/2):
		return roster.ShortRecord
	}
	return roster.NoRecord
}

// steadyTime is how long a member must be up without a break before it gets a vote, whatever its record.
func (p patience) steadyTime() time.Duration { return min(p.voteAfter, 10*time.Second) }

// briefTime is how long a member must be missed before this node takes it for gone.
func (p patience) briefTime() time.Duration { return min(briefAbsence, p.forgetAfter) }

// isOverdue reports whether a member that is down should be forgotten. A node that has just started first gives it time to show.
func (p patience) isOverdue(s sighting, ephemeral bool) bool {
	if s.missed < p.briefTime() {
		return false
	}
	return ephemeral || s.Away >= p.forgetAfter
}
