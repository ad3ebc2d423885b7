package cluster

import (
	"net"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/cluster/internal/roster"
	"github.com/dcc-cache/dcc/internal/testkit"
)

// loneVoter returns a founder that gives no votes away, and members with those names.
func loneVoter(t *testing.T, names ...string) (*Node, []*Node) {
	skipIfShort(t)
	t.Parallel()
	config := named(t, "a", "")
	config.VoteAfter = time.Hour
	a := start(t, config)
	invite := inviteOf(t, a)
	var others []*Node
	for _, name := range names {
		others = append(others, start(t, named(t, name, invite)))
	}
	await(t, others, 1+len(names), 1+len(names), 1)
	return a, others
}

// isRescued has a new image at the voter's address claim its place, and reports whether n then starts a lineage.
func isRescued(t *testing.T, n, voter *Node) bool {
	testkit.Until(t, 0, n.raft.current().leader)
	before := n.replica.current()
	n.rescuer.noteClaim(voter.ID(), true)
	n.rescuer.rescue(t.Context())
	return !n.replica.current().Lineage.Is(before.Lineage)
}

func TestMemberThatWasOffDoesNotUndoItsRemoval(t *testing.T) {
	a, others := loneVoter(t, "b")
	b := others[0]
	testkit.Check(b.Close())
	testkit.Check(a.Remove(t.Context(), b.ID()))
	crash(a)
	if isRescued(t, start(t, b.config), a) {
		t.Error("the removed member leads")
	}
}

func TestRescueWaitsForEveryMachine(t *testing.T) {
	a, others := loneVoter(t, "b", "c")
	b, c := others[0], others[1]
	testkit.Check(c.Close())
	crash(a)
	if isRescued(t, b, a) {
		t.Fatal("b leads, though c may have been given the vote")
	}
	start(t, c.config)
	testkit.Until(t, true, func() bool { return isRescued(t, b, a) })
}

func TestSilentVoterHasNotLeftItsAddress(t *testing.T) {
	a, others := loneVoter(t, "b")
	b := others[0]
	crash(a)
	b.rescuer.noteClaim(a.ID(), false)
	if !b.rescuer.hasLeftAddress(t.Context(), a.ID()) {
		t.Error("its address refuses calls, so it has left")
	}
	silent := testkit.Must(net.Listen("tcp", a.Addr().String()))
	defer func() { _ = silent.Close() }()
	if b.rescuer.hasLeftAddress(t.Context(), a.ID()) {
		t.Error("a voter that says nothing counts as gone")
	}
}

func TestNewImagesReplaceTwoOfThreeVotersAtOnce(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	a := start(t, named(t, "a", ""))
	b := start(t, named(t, "b", inviteOf(t, a)))
	c := start(t, named(t, "c", inviteOf(t, a)))
	await(t, []*Node{a, b, c}, 3, 3, 3)
	invite := inviteOf(t, c)
	crash(a)
	crash(b)
	var joins sync.WaitGroup
	for _, old := range []*Node{a, b} {
		image := named(t, old.config.Name, invite)
		image.Listen = old.Addr().String()
		image.Waiting = func(error) {}
		joins.Go(func() { start(t, image) })
	}
	awaitRoster(t, c, "a* b* c*")
	joins.Wait()
}

func TestMistakenRecoveryUndoesNoRemovalAndShutsNobodyOut(t *testing.T) {
	a, others := loneVoter(t, "b", "removed")
	b, removed := others[0], others[1]
	testkit.Check(b.Close())
	testkit.Check(removed.Close())
	testkit.Check(a.Remove(t.Context(), removed.ID()))
	late := start(t, named(t, "late", inviteOf(t, a)))
	testkit.Check(late.Close())

	// The voter hears of b's recovery, and stops before it can tell b anything.
	mistaken := b.replica.current().Recovered(b.ID(), time.Now())
	testkit.Check(saveRoster(b.config.Dir, mistaken))
	a.replica.adopt(mistaken)
	crash(a)

	b = start(t, b.config)
	start(t, a.config)
	start(t, late.config)
	testkit.Until(t, true, func() bool {
		r := b.replica.current()
		_, isBack := r.Member(late.self.key)
		return isBack && slices.Contains(r.Removed, removed.ID())
	})
}

func TestRunnersGoOnWithoutTheirFounder(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	runner := func(name string, others ...*Node) *Node {
		config := ephemeral(t, name, "")
		config.Secret = []byte("a secret that the runners share")
		config.ForgetAfter = time.Second
		for _, other := range others {
			config.Hosts = append(config.Hosts, other.Addr().String())
		}
		return start(t, config)
	}
	x := runner("x")
	y := runner("y", x)
	awaitRoster(t, y, "x* y")
	z := runner("z", x)
	awaitRoster(t, z, "x* y z")
	first := x.replica.current().Lineage
	crash(x)
	testkit.Until(t, false, func() bool { return y.replica.current().Lineage.Is(first) })
	awaitRoster(t, y, "y* z")
	awaitRoster(t, runner("w", z), "w y* z")
	if lineage := y.replica.current().Lineage; lineage.Outranks(first) {
		t.Errorf("the runners' lineage %+v would draw older ones to it", lineage)
	}
}

func TestMemberThatIsNoLongerRememberedReturnsByItsInvite(t *testing.T) {
	a, others := loneVoter(t, "b")
	b := others[0]
	testkit.Check(b.Close())
	testkit.Check(a.Forget(t.Context(), []uint64{b.ID()}))
	var later []roster.Former
	for range 512 {
		later = append(later, roster.Former{Key: newIdentity().publicKey(), Name: "b"})
	}
	testkit.Check(a.proposer.propose(t.Context(), roster.Change{Remember: later}))
	if a.replica.current().Knows(b.self.key) {
		t.Fatal("it is still remembered")
	}
	b = start(t, b.config)
	await(t, []*Node{a, b}, 2, 2, 1)
	returns := make(chan struct{}, 2)
	b.OnReturn(func() { returns <- struct{}{} })
	testkit.Until(t, 1, func() int { return len(returns) })
}

func TestMemberThatRaftDoesNotReachStillFindsTheLeader(t *testing.T) {
	_, others := loneVoter(t, "b")
	b := others[0]
	deaf := b.raft.current()
	testkit.Check(deaf.Shutdown().Error())
	testkit.Until(t, 0, deaf.leader)
	inviteOf(t, b)
}
