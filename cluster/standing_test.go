package cluster

import (
	"strings"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/cluster/internal/roster"
	"github.com/dcc-cache/dcc/internal/testkit"
)

func TestNewcomerDoesNotMoveBackBeforeItHearsItsLeader(t *testing.T) {
	older := &roster.Roster{Lineage: roster.Lineage{Started: 1}, Members: make([]roster.Member, 3)}
	left := rank{Lineage: roster.Lineage{Started: 2}, HasLeader: true, Members: 2}
	var s standing
	arrived := time.Now()
	if left.draws(s.rankOf(older, false, arrived)) {
		t.Error("the node moves back at once")
	}
	if !left.draws(s.rankOf(older, false, arrived.Add(leaderGrace))) {
		t.Error("the node stays for good in a lineage that has no leader")
	}
}

func TestNodeThatMayMoveAdmitsNobody(t *testing.T) {
	t.Parallel()
	config := func() Config {
		return Config{Dir: t.TempDir(), Name: "host", Listen: "127.0.0.1:0", Secret: []byte("secret")}
	}
	first, second := start(t, config()), start(t, config())
	addrs := first.self.mesh.OwnAddrs()
	theirs := testkit.Must(second.scout.askRank(t.Context(), addrs))
	if theirs == nil || !theirs.draws(second.introducer.ownRank()) {
		t.Fatalf("the rank of the older node is %+v", theirs)
	}
	first.introducer.standing.beginQuestion()
	testkit.Must(second.introducer.introduce(t.Context(), addrs))
	if first.introducer.isSettling() && len(first.Members()) != 1 {
		t.Error("a node was admitted by a question, or by a node that may move")
	}
	first.introducer.standing.endQuestion()
	testkit.Must(second.introducer.introduce(t.Context(), addrs))
	await(t, []*Node{first, second}, 2, 2, 1)
}

func TestHostsAloneNeedACluster(t *testing.T) {
	config := configFor(t, "")
	config.Hosts = []string{"127.0.0.1:1"}
	wantError(t, config, "--hosts needs --secret-file or --join")
}

func TestJoinWaitsOutALostQuorumButNotARefusal(t *testing.T) {
	skipIfShort(t)
	nodes := startCluster(t, 2)
	expired := configFor(t, testkit.Must(nodes[0].Invite(t.Context(), -time.Second)))
	expired.Waiting = func(reason error) { t.Errorf("the node waits, because %v", reason) }
	wantError(t, expired, "expired")

	testkit.Check(nodes[0].Close())
	config := configFor(t, nodes[1].config.Join)
	config.Name = "newcomer"
	config.Hosts = []string{nodes[1].Addr().String()}
	restarted := false
	config.Waiting = func(reason error) {
		if !restarted && strings.Contains(reason.Error(), "quorum") {
			restarted = true
			nodes[0] = start(t, nodes[0].config)
		}
	}
	newcomer := start(t, config)
	if !restarted || len(newcomer.Members()) != 3 {
		t.Errorf("the newcomer has waited: %v, and is among %v", restarted, newcomer.Members())
	}
}
