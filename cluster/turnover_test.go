package cluster

import (
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/cluster/internal/roster"
	"github.com/dcc-cache/dcc/internal/testkit"
)

func named(t *testing.T, name, join string) Config {
	config := configFor(t, join)
	config.Name = name
	return config
}

func ephemeral(t *testing.T, name, join string) Config {
	config := named(t, name, join)
	config.Ephemeral = true
	return config
}

func inviteOf(t *testing.T, n *Node) string { return testkit.Must(n.Invite(t.Context(), time.Hour)) }

// crash stops a node without a word to the others.
func crash(n *Node) {
	n.self.life.end(errLeft)
	testkit.Check(n.close())
}

// awaitRoster waits until a node lists those names, in alphabetical order. A voter has a star.
func awaitRoster(t *testing.T, n *Node, want string) {
	t.Helper()
	testkit.Until(t, want, func() string {
		var names []string
		for _, m := range n.Members() {
			if m.Voter {
				m.Name += "*"
			}
			names = append(names, m.Name)
		}
		slices.Sort(names)
		return strings.Join(names, " ")
	})
}

func TestEphemeralMembersNeverVoteAndAreForgotten(t *testing.T) {
	t.Parallel()
	config := named(t, "a", "")
	config.ForgetAfter = 5 * time.Second
	a := start(t, config)
	invite := inviteOf(t, a)
	var runners []*Node
	for _, name := range []string{"x", "y", "z"} {
		runners = append(runners, start(t, ephemeral(t, name, invite)))
	}
	start(t, named(t, "b", invite))
	start(t, named(t, "c", invite))
	awaitRoster(t, a, "a* b* c* x y z")

	await(t, runners, 6, 6, 3)
	testkit.Check(runners[0].Close())
	testkit.Check(runners[1].Leave(t.Context(), func() {}))
	if got := len(a.Members()); got != 4 {
		t.Errorf("after two clean stops there are %d members", got)
	}
	crash(runners[2])
	awaitRoster(t, a, "a* b* c*")
	start(t, ephemeral(t, "w", invite))
	awaitRoster(t, a, "a* b* c* w")
}

func TestEphemeralFounderPassesItsVoteOn(t *testing.T) {
	t.Parallel()
	config := ephemeral(t, "runner", "")
	config.VoteAfter = time.Hour
	runner := start(t, config)
	a := start(t, named(t, "a", inviteOf(t, runner)))
	awaitRoster(t, a, "a* runner")
	if err := a.Leave(t.Context(), func() {}); err == nil || !strings.Contains(err.Error(), "ephemeral") {
		t.Errorf("the only machine left with %v", err)
	}
}

func TestMachineLeadsOnceAnEphemeralOnlyVoterHasGone(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	runner := start(t, ephemeral(t, "runner", ""))
	config := ephemeral(t, "a", inviteOf(t, runner))
	a := start(t, config)
	awaitRoster(t, a, "a runner*")
	crash(runner)
	crash(a)
	config.Ephemeral = false
	config.ForgetAfter = time.Second
	// The roster still calls it ephemeral, and no leader can change that.
	awaitRoster(t, start(t, config), "a*")
}

func TestNewImageReplacesAVoterThatGossipStillCallsAlive(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	a := start(t, named(t, "a", ""))
	invite := inviteOf(t, a)
	start(t, named(t, "b", invite))
	c := start(t, named(t, "c", invite))
	awaitRoster(t, a, "a* b* c*")
	crash(c)
	start(t, named(t, "c", invite))
	awaitRoster(t, a, "a* b* c*")

	// The old disk comes back, with neither an invite nor a claim to the name.
	config := c.config
	config.Join = ""
	old := start(t, config)
	awaitRoster(t, old, "a* b* c* c-2")
	var returns atomic.Int32
	old.OnReturn(func() { returns.Add(1) })
	if old.ID() != c.ID() || returns.Load() != 1 {
		t.Errorf("it heard of %d returns", returns.Load())
	}
}

func TestNewImageReplacesTheOnlyVoter(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	a := start(t, named(t, "a", ""))
	b := start(t, named(t, "b", inviteOf(t, a)))
	await(t, []*Node{a, b}, 2, 2, 1)
	invite := inviteOf(t, b)
	crash(a)
	image := named(t, "a", invite)
	image.Listen = a.Addr().String()
	awaitRoster(t, start(t, image), "a b*")

	// If the voter was only switched off, it follows.
	awaitRoster(t, start(t, a.config), "a* a-2* b*")
}

func TestMachinesOfOneNameKeepTheirPlacesOverNight(t *testing.T) {
	skipIfShort(t)
	nodes := startCluster(t, 4)
	await(t, nodes, 4, 4, 3)
	for _, n := range nodes {
		testkit.Check(n.Close())
	}
	for i, n := range slices.Backward(nodes) {
		nodes[i] = start(t, n.config)
	}
	await(t, nodes, 4, 4, 3)
	if former := nodes[0].Forgotten(); len(former) > 0 {
		t.Errorf("it has forgotten %v", former)
	}
}

func TestForgottenMemberRejoinsWhileItRunsOrWhenItStarts(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	config := named(t, "a", "")
	config.ForgetAfter = 3 * time.Second
	a := start(t, config)
	b := start(t, named(t, "b", inviteOf(t, a)))
	await(t, []*Node{a, b}, 2, 2, 1)
	// A removal ends the invite, and changes the gossip key.
	testkit.Check(a.Remove(t.Context(), 1))

	var returns atomic.Int32
	b.OnReturn(func() { returns.Add(1) })
	testkit.Check(a.Forget(t.Context(), []uint64{b.ID()}))
	testkit.Until(t, 1, returns.Load)
	await(t, []*Node{a, b}, 2, 2, 1)

	testkit.Check(b.Close())
	awaitRoster(t, a, "a*")
	b = start(t, b.config)
	await(t, []*Node{a, b}, 2, 2, 1)

	testkit.Check(b.Close())
	awaitRoster(t, a, "a*")
	testkit.Check(a.Remove(t.Context(), b.ID()))
	testkit.Until(t, errRemoved, start(t, b.config).Aside)
}

func TestEphemeralMemberGetsNoVoteBesideAnOlderVoter(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	a := start(t, named(t, "a", ""))
	invite := inviteOf(t, a)
	start(t, named(t, "b", invite))
	startOlder(t, named(t, "older", invite))
	awaitRoster(t, a, "a* b* older*")
	runner := start(t, ephemeral(t, "runner", invite))
	await(t, []*Node{a, runner}, 4, 4, 3)
	if viewOf(a, runner).Ephemeral || a.leader.promote(a.raft.current(), runner.ID()) {
		t.Error("the roster has a field that a voter would drop, or the runner votes")
	}
	if err := a.Forget(t.Context(), []uint64{runner.ID()}); err == nil || !strings.Contains(err.Error(), "upgrade older") {
		t.Errorf("got %v", err)
	}
}

// The schedule is that of admitter.admit.
func TestImageThatWasKilledWhileJoiningLeavesNoGhost(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	a := start(t, named(t, "a", ""))
	invite := inviteOf(t, a)
	b := start(t, named(t, "b", invite))
	crash(b)
	killed := roster.Admission{Member: b.self.member(), Secret: b.self.invite.Secret}
	killed.Member.Key = newIdentity().publicKey()
	var admitting sync.WaitGroup
	admitting.Go(func() { testkit.Check(a.admitter.admit(t.Context(), killed, false)) })
	time.Sleep(raftTimeout / 2) // The first is still calling the old member.
	image := named(t, "b", invite)
	image.Listen = b.Addr().String()
	start(t, image)
	admitting.Wait()
	awaitRoster(t, a, "a* b")
}
