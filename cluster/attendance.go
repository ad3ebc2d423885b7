package cluster

import (
	"errors"
	"maps"
	"path/filepath"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/cluster/internal/roster"
	"github.com/dcc-cache/dcc/internal/loop"
	"github.com/dcc-cache/dcc/internal/net/wire"
	"github.com/dcc-cache/dcc/internal/safefile"
)

const (
	attendanceFile   = "attendance.json"
	attendanceFormat = 1

	attendanceBeat      = time.Second / 2
	attendanceSaveEvery = 5 * time.Minute
	// maxAttendanceStep is the most that one beat counts for, so that a sleep of this machine counts for nothing.
	maxAttendanceStep = 2 * time.Second
)

// A sighting is what this node has seen of one member. Its durations count only
// the time for which this node was running, and no change of the clock affects them.
type sighting struct {
	// Up is the whole time for which the member has been up.
	Up time.Duration `json:"up"`
	// Away is the time since the member was last up.
	Away time.Duration `json:"away"`
	// LastSeen is when the member was last up, or else when it appeared in the roster. It is for people.
	LastSeen time.Time `json:"last_seen"`
	// Level is that of its release when it was last up, or zero.
	Level wire.Level `json:"level"`

	name string
	// steady is the time for which the member has been up without a break.
	steady time.Duration
	// missed is the part of Away since this node started.
	missed time.Duration
}

// savedAttendance is the content of attendanceFile.
type savedAttendance struct {
	// Node keeps a new node from taking over the record of the disk image that it came from.
	Node    uint64              `json:"node"`
	Members map[uint64]sighting `json:"members"`
}

// attendance knows how long each member has been up and away. Every node keeps its own, since any may come to lead.
type attendance struct {
	self     *self
	replica  *replica
	liveness *liveness
	patience patience
	dir      string

	mu        sync.Mutex
	sightings map[uint64]sighting
}

// load reads what earlier runs have seen. Without that, votes and forgetting merely take longer.
func (a *attendance) load() {
	saved, err := safefile.Load[savedAttendance](filepath.Join(a.dir, attendanceFile), attendanceFormat)
	if err == nil && saved.Node == a.self.id {
		a.mu.Lock()
		a.sightings = saved.Members
		a.mu.Unlock()
	}
}

func (a *attendance) save() {
	a.mu.Lock()
	saved := savedAttendance{Node: a.self.id, Members: maps.Clone(a.sightings)}
	a.mu.Unlock()
	_ = safefile.Save(filepath.Join(a.dir, attendanceFile), attendanceFormat, saved) // See load.
}

// run counts until the node's lifetime ends.
func (a *attendance) run() {
	counted, saved := time.Now(), time.Now()
	a.count(a.replica.current().Members, a.levelIfLive, 0, counted)
	for loop.Beat(a.self.life.ctx, attendanceBeat) {
		now := time.Now()
		a.count(a.replica.current().Members, a.levelIfLive, now.Sub(counted), now)
		counted = now
		if now.Sub(saved) > attendanceSaveEvery {
			a.save()
			saved = now
		}
	}
	if errors.Is(a.self.life.err(), errClosed) {
		a.save()
	}
}

// levelIfLive returns the level of a member's release, or zero if it is down.
func (a *attendance) levelIfLive(id uint64) wire.Level {
	if !a.liveness.isLive(id) {
		return 0
	}
	return a.liveness.release(id).Level
}

// count adds the time since the last beat to each member's sighting.
func (a *attendance) count(members []roster.Member, levelIfLive func(uint64) wire.Level, elapsed time.Duration, now time.Time) {
	elapsed = min(elapsed, maxAttendanceStep)
	a.mu.Lock()
	defer a.mu.Unlock()
	next := make(map[uint64]sighting, len(members))
	for _, m := range members {
		id := m.ID()
		s, known := a.sightings[id]
		level := levelIfLive(id)
		switch {
		case !known:
			s = sighting{Up: a.inheritance(m.Name), LastSeen: now}
		case level != 0:
			s = sighting{Up: s.Up + elapsed, LastSeen: now, Level: level, steady: s.steady + elapsed}
		default:
			s.Away += elapsed
			s.missed += elapsed
			s.steady = 0
		}
		s.name = m.Name
		next[id] = s
	}
	a.sightings = next
}

// inheritance returns the record of the member that had a newcomer's name until now, since a re-imaged machine stays up
// as it did before. Only a record that had earned a vote passes on, or short-lived runners of one name would add theirs up.
func (a *attendance) inheritance(name string) time.Duration {
	for _, s := range a.sightings {
		if s.name == name && a.patience.record(s.Up, a.sightings[a.self.id].Up) != roster.NoRecord {
			return s.Up
		}
	}
	return 0
}

// of returns what this node has seen of a member. One that has only just joined has been neither up nor away.
func (a *attendance) of(id uint64) sighting {
	a.mu.Lock()
	defer a.mu.Unlock()
	s, known := a.sightings[id]
	if !known {
		s.LastSeen = time.Now()
	}
	return s
}

// record returns how well a member is known to stay up. One that has only just come back has no record for the moment.
func (a *attendance) record(id uint64) roster.Record {
	s := a.of(id)
	if s.steady < a.patience.steadyTime() {
		return roster.NoRecord
	}
	return a.patience.record(s.Up, a.of(a.self.id).Up)
}

// isLongGone reports whether a member is down, and no longer expected back at any moment.
func (a *attendance) isLongGone(id uint64) bool {
	return !a.liveness.isLive(id) && a.of(id).missed > a.patience.briefTime()
}

// isOverdue reports whether a member has been away for long enough to be forgotten.
func (a *attendance) isOverdue(m roster.Member) bool {
	s := a.of(m.ID())
	return !a.liveness.isLive(m.ID()) && a.patience.isOverdue(s, m.Ephemeral)
}
