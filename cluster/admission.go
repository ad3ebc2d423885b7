package cluster

import (
	"context"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/cluster/internal/mesh"
	"github.com/dcc-cache/dcc/cluster/internal/roster"
	"github.com/dcc-cache/dcc/internal/loop"
)

// An admitter has the leader admit a node, in place of a namesake that is down if the node is a newcomer.
type admitter struct {
	self       *self
	replica    *replica
	liveness   *liveness
	attendance *attendance
	proposer   *proposer
	rescuer    *rescuer
}

// admit adds a node to the roster. One that returns replaces nobody, or machines
// that share a host name would push each other out whenever they were switched on.
//
// A newcomer that gets a numbered name looks for a predecessor once more. Otherwise:
//  1. A re-imaged machine asks to replace its old self, and is killed.
//  2. Its next image asks the same, before the first has been admitted.
//  3. The first gets the name, and the second a number.
func (a *admitter) admit(ctx context.Context, admission roster.Admission, wasMember bool) error {
	if wasMember {
		admission.Member.Returned = a.replica.current().Revision
		return a.proposer.propose(ctx, roster.Change{Admit: &admission})
	}
	newcomer := admission.Member
	if err := a.admitInPlaceOf(ctx, admission, a.findPredecessor(ctx, newcomer)); err != nil {
		return err
	}
	r := a.replica.current()
	if listed, _ := r.Member(newcomer.Key); listed.Name == newcomer.Name {
		return nil
	}
	for _, m := range r.Namesakes(newcomer) {
		if m.Name == newcomer.Name && a.hasAddressOf(newcomer, m.ID()) && a.isDown(ctx, m.ID()) {
			_ = a.admitInPlaceOf(ctx, admission, m.ID()) // It is a member either way.
		}
	}
	return nil
}

// admitInPlaceOf admits a newcomer, and has its predecessor forgotten unless that is zero.
func (a *admitter) admitInPlaceOf(ctx context.Context, admission roster.Admission, predecessor uint64) error {
	change := roster.Change{Admit: &admission}
	if predecessor == 0 {
		return a.proposer.propose(ctx, change)
	}
	change.Forget = []uint64{predecessor}
	if a.rescuer.noteClaim(predecessor, a.hasAddressOf(admission.Member, predecessor)) {
		// This node's list of voters may be out of date, so a leader gets time to show itself.
		// The newcomer may be asking every member, so all but one also leave time for that one's rescue.
		wait := 3 * electionTimeout
		if a.rescuer.isFirstLiveMachine(predecessor) {
			wait = 2 * electionTimeout
		}
		firstTry, cancel := context.WithTimeout(ctx, wait)
		defer cancel()
		if err := a.proposer.propose(firstTry, change); err == nil {
			return nil
		}
		a.rescuer.rescue(ctx)
	}
	return a.proposer.propose(ctx, change)
}

func (a *admitter) hasAddressOf(newcomer roster.Member, id uint64) bool {
	addrs := a.self.mesh.Addrs(id)
	return len(addrs) > 0 && len(newcomer.Addrs) > 0 && addrs[0] == newcomer.Addrs[0]
}

// findPredecessor returns the member that a newcomer replaces, or zero.
func (a *admitter) findPredecessor(ctx context.Context, newcomer roster.Member) uint64 {
	namesakes := a.replica.current().Namesakes(newcomer)
	down := make([]bool, len(namesakes))
	var calls sync.WaitGroup
	for i, m := range namesakes {
		calls.Go(func() { down[i] = a.isDown(ctx, m.ID()) })
	}
	calls.Wait()
	for i, m := range namesakes {
		if down[i] {
			return m.ID()
		}
	}
	return 0
}

// isDown calls a member for a while. Gossip cannot tell: a machine can be re-imaged
// before its death is noticed, and one that has only just joined has yet to be heard.
//
// A member that proves its key is up, even if it has since moved to another lineage. One whose
// address refuses, or has another node, is soon down. One that is silent may only be busy, so it gets longer.
func (a *admitter) isDown(ctx context.Context, id uint64) bool {
	if id == a.self.id {
		return false
	}
	refusedTime, silentTime := raftTimeout, 4*raftTimeout
	if a.attendance.isLongGone(id) {
		refusedTime, silentTime = 0, raftTimeout
	}
	began := time.Now()
	calling, cancel := context.WithTimeout(ctx, silentTime)
	defer cancel()
	for {
		conn, err := a.self.mesh.Service(mesh.ControlService).Dial(calling, id)
		if err == nil {
			_ = conn.Close()
			return false
		}
		if time.Since(began) >= refusedTime || !loop.Sleep(calling, 100*time.Millisecond) {
			return ctx.Err() == nil
		}
	}
}
