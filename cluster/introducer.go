package cluster

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/cluster/internal/mesh"
	"github.com/dcc-cache/dcc/cluster/internal/roster"
	"github.com/dcc-cache/dcc/internal/loop"
	"github.com/dcc-cache/dcc/internal/net/peer"
)

// An introducer sends and answers introductions.
type introducer struct {
	self     *self
	replica  *replica
	liveness *liveness
	raft     *raftRunner
	admitter *admitter

	standing standing
	// callingBack allows one call back at a time, since any stranger can cause one.
	callingBack sync.Mutex
	calls       callWatch
}

func (i *introducer) ownRank() rank {
	return i.standing.rankOf(i.replica.current(), i.hasLeader(), time.Now())
}

func (i *introducer) hasLeader() bool { return i.raft.current().leader() != 0 }

// isSettling reports whether the node has just started, and would soon leave behind any node that it admitted.
func (i *introducer) isSettling() bool {
	return time.Since(i.self.started) < settlingTime && i.standing.mayMove(i.ownRank())
}

func (i *introducer) ownIntroduction() introduction {
	intro := newIntroduction(i.self)
	intro.Rank = new(i.ownRank())
	r := i.replica.current()
	intro.Revision = r.Revision
	if r.Open {
		intro.Secret = r.Invitation().Secret
	}
	return intro
}

// introduce calls the node at addrs, acts on its answer, and returns its ID. That is zero if it gave none.
func (i *introducer) introduce(ctx context.Context, addrs []netip.AddrPort) (uint64, error) {
	if i.self.ephemeral && i.replica.leaving.Load() {
		return 0, errLeft // An introduction would bring it back.
	}
	dialCtx, cancel := context.WithTimeout(ctx, raftTimeout)
	defer cancel()
	conn, addr, err := i.self.mesh.DialCluster(dialCtx, addrs, i.replica.current().Pin())
	if err != nil {
		return 0, err
	}
	ctx, cancel = context.WithTimeout(ctx, 2*changeTimeout)
	defer cancel()
	intro := i.ownIntroduction()
	answer, err := exchange[welcome](ctx, conn, intro)
	switch {
	case err != nil:
		return 0, err
	case answer.Clone:
		i.self.life.withdraw(ErrClone)
	case answer.Removed:
		i.replica.noteOwnRemoval()
	case answer.Refusal != "" && i.replica.current().Open && time.Since(i.self.started) > settlingTime:
		i.self.warnings.add(fmt.Sprintf("cannot join the node at %s yet: %.300q", addr, answer.Refusal))
	case answer.Refusal == roster.ErrUninvited.Error() && len(i.liveness.live()) == 1 && time.Since(i.self.started) > settlingTime:
		i.self.warnings.add(fmt.Sprintf("the member at %s does not know this node: run `dcc invite` there, and start this node with --join", addr))
	case answer.ID == 0 && answer.Refusal == "" && answer.Rank == nil && intro.Rank.Members == 1:
		i.calls.expect(i.self, addr)
	case answer.Roster.Check() == nil:
		i.calls.settle(i.self)
		i.self.mesh.Confirm(answer.ID, addr)
		i.adoptAnswer(answer.Roster, intro.Rank.Lineage)
		i.lookForClone(ctx, answer.Seen)
	}
	return answer.ID, nil
}

// adoptAnswer takes the roster of a welcome. If that is of another lineage, the other node has found that it
// outranks the lineage that this node named. The finding holds only while this node is still in that one:
//  1. This node, in lineage A, introduces itself to two others.
//  2. The first answers with lineage C, and this node adopts it.
//  3. The second answers with lineage B, which outranks A but was never compared with C.
func (i *introducer) adoptAnswer(offered *roster.Roster, named roster.Lineage) {
	i.replica.adoptIf(offered, func(current *roster.Roster) bool {
		outranked := current.Lineage.Is(named) && !offered.Lineage.Is(named)
		return outranked || offered.Supersedes(current)
	})
}

// lookForClone calls the addresses at which this node's key is said to be, but this node is not.
func (i *introducer) lookForClone(ctx context.Context, addrs []netip.AddrPort) {
	own := i.self.mesh.OwnAddrs()
	addrs = slices.Clone(addrs[:min(len(addrs), roster.MaxAddrs)])
	addrs = slices.DeleteFunc(addrs, func(addr netip.AddrPort) bool { return slices.Contains(own, addr) })
	if len(addrs) == 0 {
		return
	}
	if i.ask(ctx, addrs, time.Second/2).Clone {
		i.self.life.withdraw(ErrClone)
	}
}

// ask returns the answer to an introduction without acting on it. The answer is empty if none came.
func (i *introducer) ask(ctx context.Context, addrs []netip.AddrPort, timeout time.Duration) welcome {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	conn, _, err := i.self.mesh.DialCluster(ctx, addrs, i.replica.current().Pin())
	if err != nil {
		return welcome{}
	}
	answer, _ := exchange[welcome](ctx, conn, i.ownIntroduction())
	return answer
}

// answer serves one connection to the join service.
func (i *introducer) answer(ctx context.Context, _ uint64, conn *peer.Conn) {
	if err := conn.SetReadDeadline(time.Now().Add(raftTimeout)); err != nil {
		return
	}
	intro, err := receiveJSON[introduction](conn, maxIntroduction)
	caller, ok := conn.Conn.(*mesh.Conn)
	if err != nil || !ok || !caller.Key.Equal(intro.Member.Key) {
		return
	}
	if !caller.Key.Equal(i.self.key) {
		i.calls.noteCall(i.self)
	}
	answer := i.decide(ctx, intro)
	_ = sendJSON(conn, answer)

	callerMayKnowMore := intro.Rank != nil && answer.ID == 0 && !answer.Removed && answer.Rank == nil
	if callerMayKnowMore && len(intro.Member.Addrs) > 0 {
		from, _ := netip.ParseAddrPort(conn.RemoteAddr().String())
		_ = conn.Close()
		i.callBack(ctx, netip.AddrPortFrom(from.Addr().Unmap(), intro.Member.Addrs[0].Port()))
	}
}

// callBack introduces this node to a caller that may know more of the cluster, and that it has no other way to find.
// The caller must prove the cluster's identity before it is told anything.
func (i *introducer) callBack(ctx context.Context, addr netip.AddrPort) {
	free := i.callingBack.TryLock()
	if !free {
		return
	}
	defer i.callingBack.Unlock()
	_, _ = i.introduce(ctx, []netip.AddrPort{addr})
	loop.Sleep(ctx, time.Second/4)
}

// decide returns the answer to an introduction, and admits the caller if it is invited.
func (i *introducer) decide(ctx context.Context, intro introduction) welcome {
	r, id := i.replica.current(), intro.Member.ID()
	_, isMember := r.Member(intro.Member.Key)
	switch {
	case id == i.self.id:
		return i.answerOwnKey(intro)
	case slices.Contains(r.Removed, id):
		return welcome{Refusal: errRemoved.Error(), Removed: true}
	case !isMember && !r.MayReturn(intro.Member.Key) && !r.Invited(intro.Secret, time.Now()):
		return welcome{Refusal: roster.ErrUninvited.Error()}
	case intro.AsksRank:
		return welcome{Rank: new(i.ownRank())}
	case i.isBehind(r, intro, isMember):
		return welcome{}
	case !isMember && intro.Rank != nil && i.isSettling():
		return welcome{Rank: new(i.ownRank())}
	}
	if !isMember {
		wasMember := r.MayReturn(intro.Member.Key) || intro.Rank != nil && intro.Rank.Lineage.Is(r.Lineage)
		if err := i.admitter.admit(ctx, intro.Admission, wasMember); err != nil {
			return welcome{Refusal: err.Error()}
		}
	}
	answer := welcome{ID: i.self.id, Roster: i.replica.current()}
	if i.liveness.isLive(id) {
		answer.Seen = i.self.mesh.Addrs(id)
	}
	return answer
}

// isBehind reports whether this node should take the caller's roster, rather than give its own.
func (i *introducer) isBehind(r *roster.Roster, intro introduction, callerIsMember bool) bool {
	caller := intro.Rank
	if caller == nil {
		return false
	}
	if caller.Lineage.Is(r.Lineage) {
		// A caller of this lineage that is not in the roster has joined while this node was away, or else was forgotten.
		wasForgotten := r.MayReturn(intro.Member.Key)
		if intro.Revision != 0 {
			wasForgotten = intro.Revision < r.Revision
		}
		return !callerIsMember && !wasForgotten
	}
	return !i.ownRank().outranks(*caller)
}

// answerOwnKey answers a caller that has this node's key. Of two clones, the one that started later withdraws.
func (i *introducer) answerOwnKey(intro introduction) welcome {
	if intro.Run == i.self.run {
		return welcome{ID: i.self.id} // The node has called itself.
	}
	uptime := time.Since(i.self.started)
	if intro.Uptime > uptime+time.Second {
		i.self.life.withdraw(ErrClone)
	}
	return welcome{ID: i.self.id, Clone: intro.Uptime < uptime}
}
