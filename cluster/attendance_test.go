package cluster

import (
	"slices"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/cluster/internal/roster"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

// A register drives an attendance with a clock of its own.
type register struct {
	*attendance
	now time.Time
}

func newMember(name string) roster.Member {
	return roster.Member{Key: newIdentity().publicKey(), Name: name}
}

func newRegister(dir string, own roster.Member) *register {
	a := &attendance{self: &self{id: own.ID()}, patience: patienceOf(Config{ForgetAfter: 2 * time.Hour}), dir: dir}
	a.load()
	return &register{attendance: a, now: time.Now()}
}

// pass lets time go by while some members are up and others are down.
func (r *register) pass(d time.Duration, up []roster.Member, down ...roster.Member) {
	for range d/maxAttendanceStep + 1 {
		r.beat(maxAttendanceStep, up, down...)
	}
}

func (r *register) beat(elapsed time.Duration, up []roster.Member, down ...roster.Member) {
	r.now = r.now.Add(elapsed)
	r.count(slices.Concat(up, down), func(id uint64) wire.Level {
		if slices.ContainsFunc(up, func(m roster.Member) bool { return m.ID() == id }) {
			return wire.OwnLevel
		}
		return 0
	}, elapsed, r.now)
}

func (r *register) wantRecord(t *testing.T, m roster.Member, want roster.Record) {
	t.Helper()
	if got := r.record(m.ID()); got != want {
		t.Errorf("%s has record %d, want %d: %+v", m.Name, got, want, r.of(m.ID()))
	}
}

func TestVotesAreEarnedByStayingUp(t *testing.T) {
	own, early, late := newMember("own"), newMember("early"), newMember("late")
	r := newRegister(t.TempDir(), own)
	r.pass(50*time.Second, []roster.Member{own, early})
	r.wantRecord(t, early, roster.NoRecord)
	r.pass(10*time.Second, []roster.Member{own, early})
	r.wantRecord(t, early, roster.ShortRecord)
	r.pass(time.Hour, []roster.Member{own, early})
	r.wantRecord(t, early, roster.LongRecord)
	r.pass(50*time.Minute, []roster.Member{own, early, late})
	r.wantRecord(t, late, roster.NoRecord)

	// A restart costs the record only for a moment, and so does a new image.
	r.pass(time.Minute, []roster.Member{own}, early)
	r.pass(2*time.Second, []roster.Member{own, early})
	r.wantRecord(t, early, roster.NoRecord)
	reimaged := newMember("early")
	r.pass(10*time.Second, []roster.Member{own, reimaged})
	r.wantRecord(t, reimaged, roster.LongRecord)

	for range 4 {
		runner := newMember("runner")
		r.pass(20*time.Minute, []roster.Member{own, runner})
		r.wantRecord(t, runner, roster.NoRecord)
	}
}

func TestOnlyTimeThatTheNodeRunsCountsAsAbsence(t *testing.T) {
	own, absent := newMember("own"), newMember("absent")
	dir := t.TempDir()
	r := newRegister(dir, own)
	wantOverdue := func(when string, want bool) {
		t.Helper()
		if s := r.of(absent.ID()); r.patience.isOverdue(s, false) != want {
			t.Errorf("%s, it has seen %+v", when, s)
		}
	}
	r.pass(time.Minute, []roster.Member{own, absent})
	lastSeen := r.now
	r.pass(90*time.Minute, []roster.Member{own}, absent)
	r.beat(1000*time.Hour, []roster.Member{own}, absent)
	wantOverdue("after a sleep", false)

	r.save()
	r = newRegister(dir, own)
	r.now = r.now.AddDate(1, 0, 0)
	r.pass(time.Minute, []roster.Member{own}, absent)
	wantOverdue("after a year off", false)
	r.pass(30*time.Minute, []roster.Member{own}, absent)
	wantOverdue("after two hours in all", true)
	if got := r.of(absent.ID()).LastSeen; !got.Equal(lastSeen) {
		t.Errorf("it was last seen at %v, want %v", got, lastSeen)
	}

	r.save()
	r = newRegister(dir, own)
	wantOverdue("at the start", false)
	if got := newRegister(dir, newMember("copy")).of(own.ID()).Up; got != 0 {
		t.Errorf("a new node took over a record of %v", got)
	}
}

func TestUnchangedRosterIsSeldomGossiped(t *testing.T) {
	var r rumor
	current := roster.Found(newMember("own"), nil, time.Now())
	told := 0
	for range 100 {
		if r.tell(current, false) != nil {
			told++
		}
	}
	if told != 7 || r.tell(current, true) == nil || r.tell(new(*current), false) == nil {
		t.Errorf("it was told %d times in 100, or not at a meeting, or not when new", told)
	}
}
