package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dcc-cache/dcc/cluster/internal/roster"
	"github.com/dcc-cache/dcc/internal/loop"
)

// maxInviteAddrs keeps an invite short enough to paste.
const maxInviteAddrs = 4

// membership decides which changes of members this node proposes: those that people ask for, and those to its own record.
type membership struct {
	self       *self
	replica    *replica
	liveness   *liveness
	proposer   *proposer
	introducer *introducer
}

func (m *membership) inviteMember(ctx context.Context, validFor time.Duration) (string, error) {
	return m.invite(ctx, roster.Ticket{Expires: time.Now().Add(validFor)})
}

func (m *membership) inviteSite(ctx context.Context, validFor time.Duration, name string) (string, error) {
	if err := checkOptionalName(name); err != nil {
		return "", err
	}
	return m.invite(ctx, roster.Ticket{Expires: time.Now().Add(validFor), ForLink: true, Name: name})
}

func (m *membership) invite(ctx context.Context, ticket roster.Ticket) (string, error) {
	addrs := m.self.mesh.OwnAddrs()
	// The invite names other members too, in case this node is off when it is used.
	for _, id := range m.liveness.live() {
		if theirs := m.self.mesh.Addrs(id); id != m.self.id && len(theirs) > 0 {
			addrs = append(addrs, theirs[0])
		}
	}
	invite := m.replica.current().NewInvite(addrs[:min(len(addrs), maxInviteAddrs)], &ticket)
	if err := m.proposer.propose(ctx, roster.Change{Invite: &ticket}); err != nil {
		return "", err
	}
	return invite.String(), nil
}

func (m *membership) remove(ctx context.Context, id uint64) error {
	if id == m.self.id {
		return errors.New("that is this node: use `dcc leave`")
	}
	return m.proposer.propose(ctx, roster.Change{Remove: id})
}

// forget has members forgotten, which leaves them free to return.
func (m *membership) forget(ctx context.Context, ids []uint64) error {
	if slices.Contains(ids, m.self.id) {
		return errors.New("that is this node: use `dcc leave`")
	}
	if len(ids) == 0 {
		return nil
	}
	return m.proposer.propose(ctx, roster.Change{Forget: ids})
}

// signOff has an ephemeral node forgotten as it stops. If that fails, the leader forgets it a little later.
func (m *membership) signOff() {
	if !m.self.ephemeral || len(m.liveness.live()) == 1 {
		return
	}
	ctx, cancel := context.WithTimeout(m.self.life.ctx, raftTimeout)
	defer cancel()
	m.replica.leaving.Store(true)
	_ = m.proposer.propose(ctx, roster.Change{Forget: []uint64{m.self.id}})
}

// leave has this node removed from the roster, and ends its lifetime.
func (m *membership) leave(ctx context.Context, prepare func()) error {
	if err := m.self.life.err(); err != nil {
		return err
	}
	removal := roster.Change{Remove: m.self.id}
	if _, err := m.replica.current().Apply(removal, time.Now()); err != nil {
		return err
	}
	if err := m.proposer.proposeOwnRecord(ctx); err != nil {
		return err
	}
	prepare()
	m.replica.leaving.Store(true)
	defer m.replica.leaving.Store(false)
	if m.self.ephemeral {
		// A removal would end the invite that the next runner needs.
		m.signOff()
		m.self.life.withdraw(errLeft)
		return nil
	}
	err := m.proposer.propose(ctx, removal)
	if err != nil && !m.isRemoved(ctx) {
		return err
	}
	m.self.life.withdraw(errLeft)
	return nil
}

// isRemoved asks the other members whether they have removed this node. A proposal cannot tell:
//  1. The leader commits the removal, and gives this node's connections a second before it closes them.
//  2. A slow disk or a busy machine delays the leader's reply for longer than that.
//  3. This node proposes again and is refused as a stranger, which looks like a lost quorum.
func (m *membership) isRemoved(ctx context.Context) bool {
	var removed atomic.Bool
	var calls sync.WaitGroup
	for _, id := range m.self.mesh.Members() {
		if id == m.self.id {
			continue
		}
		calls.Go(func() {
			answer := m.introducer.ask(ctx, m.self.mesh.Addrs(id), raftTimeout)
			if answer.Removed {
				removed.Store(true)
			}
		})
	}
	calls.Wait()
	return removed.Load()
}

// recoverQuorum starts a new lineage, whose only voter is this node, unless guard objects.
func (m *membership) recoverQuorum(ctx context.Context, guard func(context.Context) error) error {
	probeCtx, cancel := context.WithTimeout(ctx, 3*raftTimeout)
	defer cancel()
	if err := m.proposer.proposeOwnRecord(probeCtx); err == nil {
		hasQuorum := errors.New("the cluster has a quorum, so there is nothing to recover: `dcc remove NAME` drops a member that is gone")
		if m.proposer.likelyLeader() == 0 {
			return cmp.Or(guard(ctx), hasQuorum) // The guard has advice for a node that the leader's calls do not reach.
		}
		return hasQuorum
	}
	if err := m.self.life.err(); err != nil {
		return err
	}
	if err := guard(ctx); err != nil {
		return err
	}
	m.replica.adopt(m.replica.current().Recovered(m.self.id, time.Now()))
	if err := m.proposer.proposeOwnRecord(ctx); err != nil {
		return fmt.Errorf("recovery failed: %w", err)
	}
	return nil
}

// updateOwnRecord tells the leader of this node's new name, kind or addresses.
func (m *membership) updateOwnRecord() {
	ctx := m.self.life.ctx
	// The roster may put a number after the name, so the node asks for its name only until that succeeds once.
	nameSettled := false
	// Beside a voter of the first release the roster cannot say that a node is ephemeral, so the node seldom asks again.
	var kindAsked time.Time
	for {
		m.markLineageStarted(ctx)

		wanted := m.self.member()
		listed, _ := m.replica.current().Member(m.self.key)
		if listed.Name == wanted.Name {
			nameSettled = true
		}
		askKind := listed.Ephemeral != wanted.Ephemeral && time.Since(kindAsked) > briefAbsence
		if !nameSettled || askKind || !slices.Equal(listed.Addrs, wanted.Addrs) {
			m.introducer.lookForClone(ctx, listed.Addrs)
			if err := m.proposer.proposeOwnRecord(ctx); err == nil {
				nameSettled = true
				kindAsked = time.Now()
			}
		}
		if !loop.Beat(ctx, 2*time.Second) {
			return
		}
	}
}

// carryOver has the cluster refuse the nodes that an earlier lineage of this node did, and let that lineage's machines return.
func (m *membership) carryOver() {
	ctx := m.self.life.ctx
	// A voter of the first release keeps the roster from remembering machines, so the node seldom asks again.
	var machinesTold time.Time
	for {
		removed, machines := m.replica.unheard()
		for _, id := range removed {
			if err := m.remove(ctx, id); err != nil {
				break
			}
		}
		if len(machines) > 0 && time.Since(machinesTold) > briefAbsence {
			machinesTold = time.Now()
			if err := m.proposer.propose(ctx, roster.Change{Remember: machines}); err == nil {
				m.replica.carryover.dropMachines(machines)
			}
		}
		if !loop.Beat(ctx, 2*time.Second) {
			return
		}
	}
}

// markLineageStarted makes the first change of a lineage that this node has founded.
// After that, a missing log can no longer be taken for one that has yet to start.
func (m *membership) markLineageStarted(ctx context.Context) {
	r := m.replica.current()
	if r.IsNewlyFoundedBy(m.self.id) && len(r.Members) > 1 {
		_ = m.proposer.proposeOwnRecord(ctx) // The next round tries again.
	}
}
