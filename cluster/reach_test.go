package cluster

import (
	"strings"
	"testing"

	"github.com/dcc-cache/dcc/cluster/internal/callback"
	"github.com/dcc-cache/dcc/cluster/internal/roster"
	"github.com/dcc-cache/dcc/internal/testkit"
)

func TestMembersCallBack(t *testing.T) {
	nodes := startCluster(t, 2)
	await(t, nodes, 2, 2, 1)
	open := Way{Open: true}
	want := Reach{Heard: true, HasLeader: true, TCPIn: open, UDPIn: open, TCPOut: open, UDPOut: open}
	testkit.Until(t, want, func() Reach { return nodes[1].CallBack(t.Context(), nodes[0].ID()) })

	// Knowing the key is not enough, since a member that was removed still does.
	stranger := callback.New(t.Context(), callback.Config{
		Self: 7, Mesh: nodes[1].self.mesh, Key: nodes[1].replica.current().Derive("call back"), HasLeader: func() bool { return false },
	})
	if outcome := stranger.Ask(t.Context(), nodes[0].ID()); outcome.Heard {
		t.Errorf("a node outside the roster got %+v", outcome)
	}
}

func TestStoppedNodeIsNotRecoveredBesideALeader(t *testing.T) {
	nodes := startCluster(t, 2)
	await(t, nodes, 2, 2, 1)
	testkit.Check(nodes[1].Close())
	folder := testkit.Must(OpenFolder(nodes[1].config.Dir))
	defer func() { testkit.Check(folder.Close()) }()
	if err := folder.Recover(); err == nil || !strings.Contains(err.Error(), "has a quorum") {
		t.Errorf("got %v", err)
	}
	testkit.Check(nodes[0].Close())
	testkit.Check(folder.Recover())
}

func TestRecoveryCountsTheVotersThatAnswer(t *testing.T) {
	var members []roster.Member
	var ids []uint64
	for range 5 {
		members = append(members, roster.Member{Key: newIdentity().publicKey(), Name: "host"})
		ids = append(ids, members[len(members)-1].ID())
	}
	says := func(i int, voters []uint64) testimony {
		return testimony{member: members[i], answers: true, isConnected: true, logIndex: uint64(len(voters)), quorumView: quorumView{Voters: voters}}
	}
	for name, c := range map[string]struct {
		testimonies     []testimony
		hasLog, refuses bool
	}{
		"nobody answers":              {[]testimony{{member: members[1]}}, true, false},
		"two of five":                 {[]testimony{says(1, ids)}, true, false},
		"three of five":               {[]testimony{says(1, ids), says(2, ids)}, true, true},
		"two of three":                {[]testimony{says(1, ids[:3])}, true, true},
		"this voter has lost its log": {[]testimony{says(1, ids[:3])}, false, false},
		"that voter has lost its log": {[]testimony{says(1, nil), says(3, ids[:3])}, true, false},
		"a firewall is in the way":    {[]testimony{{member: members[1], firewalled: true}}, true, true},
		"only of one that is gone":    {[]testimony{{member: members[1], firewalled: true}, says(4, ids[:3])}, true, false},
	} {
		err := recoveryGuard{own: members[0], hasLog: c.hasLog}.judge(c.testimonies)
		if (err != nil) != c.refuses {
			t.Errorf("%s: got %v", name, err)
		}
	}
}
