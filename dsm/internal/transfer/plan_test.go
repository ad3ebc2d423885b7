package transfer

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/dsm/internal/spans"
)

// These tests are transcripts of single decisions. Package dsm has whole rooms in simulated time.

const (
	self     = 5
	fileSize = 100 << 20
	timeout  = 200 * time.Millisecond
)

var (
	epoch = time.Unix(1000, 0)
	whole = spans.Span{End: fileSize}
)

func newPlan(size int64) *Plan {
	up := func(uint64) bool { return true }
	return New(Config{Self: self, Size: size, Timeout: timeout, Capacity: 1 << 30, Rates: &Rates{}, Live: up, Usable: up}, epoch)
}

func wantWhole() *Want { return &Want{Span: whole, FromPeers: true, Outside: "origin"} }

// step checks what a plan does at some time after the epoch, with offsets in MiB.
func step(t *testing.T, p *Plan, after time.Duration, want string) Actions {
	t.Helper()
	actions := p.Step(epoch.Add(after))
	var lines []string
	for _, r := range actions.Stop {
		lines = append(lines, fmt.Sprint("stop ", sourceOf(r)))
	}
	for _, r := range actions.Start {
		lines = append(lines, fmt.Sprintf("get %d-%d from %s", r.Start>>20, r.End>>20, sourceOf(r)))
	}
	if actions.Relist {
		lines = append(lines, "relist")
	}
	if actions.Survey != nil {
		lines = append(lines, fmt.Sprint("survey ", actions.Survey))
	}
	if got := strings.Join(lines, "; "); got != want {
		t.Fatalf("after %v it does %q, want %q", after, got, want)
	}
	return actions
}

func sourceOf(r *Run) string {
	if r.Peer == 0 {
		return r.Outside
	}
	return fmt.Sprint(r.Peer)
}

func answer(p *Plan, id uint64, status Status) {
	p.Hear(id, status, p.now)
	p.Surveyed(id, true)
}

func receiving(place uint32, flow Flow) Status { return Status{Place: place, Flows: []Flow{flow}} }

func TestNodeWaitsForTheOneBeforeItToBegin(t *testing.T) {
	p := newPlan(fileSize)
	p.List([]uint64{1, 2})
	p.Hear(1, receiving(0, Flow{Span: whole, Outside: true, Sure: true}), epoch)
	p.Add(wantWhole())
	step(t, p, 0, "survey [2]")
	answer(p, 2, Idle(nil))
	step(t, p, 10*time.Millisecond, "survey [2]")
	answer(p, 2, receiving(1, Flow{Span: whole, From: 1, Sure: true}))
	step(t, p, 11*time.Millisecond, "get 0-100 from 2")
}

func TestNodeThatNeverBeginsCostsOneTimeout(t *testing.T) {
	p := newPlan(fileSize)
	p.List([]uint64{1, 2})
	p.Hear(1, Idle(spans.Set{whole}), epoch)
	p.Add(wantWhole())
	step(t, p, 0, "survey [2]")
	step(t, p, timeout-time.Millisecond, "")
	step(t, p, timeout, "get 0-100 from 1")
}

func TestOnlyTheEarlierOfTwoNodesGoesOutside(t *testing.T) {
	for holders, want := range map[[2]uint64]string{{self, 9}: "get 0-100 from origin", {9, self}: ""} {
		p := newPlan(fileSize)
		p.List(holders[:])
		p.Add(wantWhole())
		step(t, p, 0, "relist; survey [9]")
		p.Relisted(holders[:])
		answer(p, 9, receiving(1-p.Place(), Flow{Span: whole}))
		step(t, p, time.Millisecond, want)
	}
}

func TestWantIsReadyOnlyOnceTheOriginHasAgreedToTheGap(t *testing.T) {
	refusal := errors.New("another version")
	for _, outcome := range []error{nil, refusal} {
		p, w := newPlan(fileSize), &Want{Span: whole, Outside: "origin"}
		p.SetHeld(spans.Set{{End: 40 << 20}})
		p.Add(w)
		run := step(t, p, 0, "get 40-100 from origin").Start[0]
		if ready, _, _ := w.State(); ready {
			t.Fatal("it is ready too soon")
		}
		if outcome == nil {
			p.Opened(run)
		} else {
			p.Ended(run, outcome, epoch)
		}
		step(t, p, time.Millisecond, "")
		if ready, _, err := w.State(); ready != (outcome == nil) || !errors.Is(err, outcome) {
			t.Errorf("after %v it is ready: %v, with %v", outcome, ready, err)
		}
	}
}

func TestSourceThatExpiresIsAskedOnceForAllGapsOfALongDownload(t *testing.T) {
	for expiring, want := range map[bool]string{false: "get 0-100 from origin", true: "get 0-900 from origin"} {
		p := newPlan(900 << 20)
		p.SetHeld(spans.Set{{Start: 100 << 20, End: 200 << 20}})
		p.Add(&Want{Span: spans.Span{End: 900 << 20}, Outside: "origin", Expiring: expiring})
		step(t, p, 0, want)
	}
}

func TestBackgroundRunGivesWayToAUserOnce(t *testing.T) {
	p := newPlan(fileSize)
	p.List([]uint64{1})
	p.Hear(1, Idle(spans.Set{whole}), epoch)
	p.Add(&Want{Span: whole, FromPeers: true, Background: true})
	step(t, p, 0, "get 0-100 from 1")
	p.Add(wantWhole())
	if step(t, p, 1, "stop 1; get 0-100 from 1").Start[0].Background {
		t.Error("the user's run is in the background")
	}
	step(t, p, 2, "")
}

func TestPeerIsKeptWaitingOnlyWhereNoCycleCanForm(t *testing.T) {
	p := newPlan(fileSize)
	p.List([]uint64{1, self})
	p.Add(wantWhole())
	earlier, later := Rank{Place: 0, Node: 1}, Rank{Place: 2, Node: 9}
	if p.MayWait(earlier, 0) || !p.MayWait(later, 0) {
		t.Error("a node that follows others may keep only a later one waiting")
	}
	p.Adopt(&Run{Span: whole, Outside: "origin"}, epoch)
	if !p.MayWait(earlier, 0) {
		t.Error("a node that is fed from outside may keep any waiting")
	}
}
