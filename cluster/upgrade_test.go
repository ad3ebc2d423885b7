package cluster

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"github.com/dcc-cache/dcc/cluster/internal/gossip"
	"github.com/dcc-cache/dcc/cluster/internal/mesh"
	"github.com/dcc-cache/dcc/cluster/internal/roster"
	"github.com/dcc-cache/dcc/internal/build"
	"github.com/dcc-cache/dcc/internal/jsonrecord"
	"github.com/dcc-cache/dcc/internal/net/wire"
	"github.com/dcc-cache/dcc/internal/testkit"
)

func skipIfShort(t *testing.T) {
	if testing.Short() {
		t.Skip("it waits for Raft's timeouts")
	}
}

// startOlder starts a node that names no release in gossip and offers only the first protocol, as the first release does.
func startOlder(t *testing.T, config Config) *Node {
	config.VoteAfter = time.Millisecond
	n := testkit.Must(startNode(t.Context(), config, gossip.Release{Level: wire.FirstLevel}))
	t.Cleanup(func() { _ = n.Close() })
	return n
}

// laterField returns a field of a later release.
func laterField(name string) jsonrecord.Unknown {
	return jsonrecord.Unknown{"later_" + name: []byte(`{"n":18446744073709551615}`)}
}

// laterUpdate returns a change that gives a node's record a field of a later release.
func laterUpdate(n *Node) roster.Change {
	member := n.self.member()
	member.Unknown = laterField("member")
	return roster.Change{Update: &member}
}

// viewOf returns what a node knows of another.
func viewOf(n, other *Node) Member {
	members := n.Members()
	return members[slices.IndexFunc(members, func(m Member) bool { return m.ID == other.ID() })]
}

func awaitRelease(t *testing.T, n, other *Node, want gossip.Release) {
	t.Helper()
	testkit.Until(t, want, func() gossip.Release {
		m := viewOf(n, other)
		return gossip.Release{Version: m.Version, Level: wire.Level(m.Level)}
	})
}

var (
	ownRelease = gossip.Release{Version: build.Version(), Level: wire.OwnLevel}
	noRelease  = gossip.Release{Level: wire.FirstLevel}
)

func TestMembersKnowEachOthersRelease(t *testing.T) {
	nodes := startCluster(t, 2)
	n, other := nodes[0], nodes[1]
	awaitRelease(t, n, n, ownRelease)
	awaitRelease(t, n, other, ownRelease)

	testkit.Check(other.Close())
	other = startOlder(t, other.config)
	awaitRelease(t, n, other, noRelease)
	testkit.Check(other.Close())
	other = start(t, other.config)
	awaitRelease(t, n, other, ownRelease)

	// A member that is down keeps what it last said, until this node restarts.
	testkit.Check(other.Close())
	await(t, []*Node{n}, 2, 1, 1)
	awaitRelease(t, n, other, ownRelease)
	testkit.Check(n.Close())
	awaitRelease(t, start(t, n.config), other, noRelease)
}

func TestRosterKeepsUnknownFieldsAtEveryDepth(t *testing.T) {
	founder := startCluster(t, 1)[0]
	testkit.Check(founder.Close())
	dir := founder.config.Dir
	later := testkit.Must(loadRoster(dir))
	later.Unknown = laterField("roster")
	later.Lineage.Unknown = laterField("lineage")
	later.Members[0].Unknown = laterField("member")
	later.Invites[0].Unknown = laterField("invite")
	later.Links = []roster.Link{{Name: "site", Nodes: []roster.Contact{{Unknown: laterField("contact")}}, Unknown: laterField("link")}}
	testkit.Check(saveRoster(dir, later))

	// The leader rewrites its own record for a new name, adds an invite, and admits a member.
	config := founder.config
	config.Name = "renamed"
	founder = start(t, config)
	testkit.Until(t, "renamed", func() string { return founder.Members()[0].Name })
	newcomer := start(t, configFor(t, testkit.Must(founder.Invite(t.Context(), time.Hour))))
	await(t, []*Node{founder, newcomer}, 2, 2, 1)
	testkit.Must(newcomer.Invite(t.Context(), time.Hour))

	c := founder.raft.current()
	var entry raft.Log
	testkit.Check(c.log.GetLog(c.LastIndex(), &entry))
	taken := c.Snapshot()
	testkit.Check(taken.Error())
	_, snapshot, err := taken.Open()
	testkit.Check(err)
	defer func() { _ = snapshot.Close() }()

	for place, data := range map[string][]byte{
		"the log":             entry.Data,
		"the snapshot":        testkit.Must(io.ReadAll(snapshot)),
		"the leader's file":   testkit.Must(os.ReadFile(filepath.Join(dir, rosterFile))),
		"the newcomer's file": testkit.Must(os.ReadFile(filepath.Join(newcomer.config.Dir, rosterFile))),
		"gossip":              newcomer.replica.encode(),
	} {
		compact := strings.Join(strings.Fields(string(data)), "")
		for _, depth := range []string{"roster", "lineage", "member", "invite", "link", "contact"} {
			if strings.Count(compact, `"later_`+depth+`":{"n":18446744073709551615}`) != 1 {
				t.Errorf("%s lacks the field of the %s: %s", place, depth, compact)
			}
		}
	}
}

func TestIdentityKeepsUnknownFields(t *testing.T) {
	n := startCluster(t, 1)[0]
	testkit.Check(n.Close())
	path := filepath.Join(n.config.Dir, identityFile)
	later := bytes.Replace(testkit.Must(os.ReadFile(path)), []byte("\"\n  }"), []byte("\",\n    \"later\": 1\n  }"), 1)
	testkit.Check(os.WriteFile(path, later, 0o600))
	n = start(t, n.config)
	testkit.Check(os.Remove(path))
	testkit.Check(n.Check())
	if got := testkit.Must(os.ReadFile(path)); !bytes.Equal(got, later) || !bytes.Contains(got, []byte("later")) {
		t.Errorf("the file is now %s", got)
	}
}

// An admission is the one part of a message, besides the roster, that a node passes on.
func TestAdmissionIsPassedOnWithItsUnknownFields(t *testing.T) {
	var intro introduction
	testkit.Check(jsonrecord.Unmarshal([]byte(`{"member":{"name":"a","later_member":1},"run":6,"later_admission":2}`), &intro))
	got := testkit.Must(jsonrecord.Marshal(request{Change: &roster.Change{Admit: &intro.Admission}}))
	want := `{"change":{"admit":{"member":{"key":null,"name":"a","addrs":null,"later_member":1},"secret":null,"later_admission":2}}}`
	if string(got) != want {
		t.Errorf("the leader is sent %s", got)
	}
}

func TestRequestWithUnknownFieldsIsCarriedOut(t *testing.T) {
	nodes := startCluster(t, 2)
	await(t, nodes, 2, 2, 1)
	type laterRequest struct {
		request
		Later int `json:"later"`
	}
	change := laterUpdate(nodes[1])
	var answer reply
	// On a busy machine a call may time out, or find the leader between two terms.
	testkit.Until(t, true, func() bool {
		conn, err := nodes[1].self.mesh.Service(mesh.ControlService).Dial(t.Context(), nodes[0].ID())
		if err == nil {
			answer, _ = exchange[reply](t.Context(), conn, laterRequest{request{Change: &change}, 1})
		}
		return answer.Roster != nil || answer.Refusal != ""
	})
	if !bytes.Contains(encodeRoster(answer.Roster), []byte("later_member")) {
		t.Errorf("the leader answered %+v", answer)
	}
}

func TestOlderLeaderIsNotSentAChangeThatItWouldCutShort(t *testing.T) {
	t.Parallel()
	older := startOlder(t, configFor(t, ""))
	n := start(t, configFor(t, testkit.Must(older.Invite(t.Context(), time.Hour))))
	await(t, []*Node{older, n}, 2, 2, 1)
	err := n.proposer.propose(t.Context(), laterUpdate(n))
	if err == nil || !strings.Contains(err.Error(), "the leader runs an older release") {
		t.Errorf("got %v", err)
	}
	testkit.Must(n.Invite(t.Context(), time.Hour))
}

func TestOlderMemberNeverVotesOnARosterWithLaterFields(t *testing.T) {
	skipIfShort(t)
	nodes := startCluster(t, 2)
	older := startOlder(t, configFor(t, nodes[1].config.Join))
	await(t, append(nodes, older), 3, 3, 3)
	n := nodes[0]
	err := n.proposer.propose(t.Context(), laterUpdate(n))
	if err == nil || !strings.Contains(err.Error(), "upgrade host-3") {
		t.Fatalf("beside an older voter, got %v", err)
	}

	testkit.Check(older.Close())
	upgraded := start(t, older.config)
	awaitRelease(t, n, upgraded, ownRelease)
	testkit.Check(n.proposer.propose(t.Context(), laterUpdate(n)))

	// A voter that is put back to the older release loses its vote, and cannot get one again.
	testkit.Check(upgraded.Close())
	older = startOlder(t, older.config)
	await(t, nodes, 3, 3, 1)
	if viewOf(n, older).Voter || n.leader.promote(n.raft.current(), older.ID()) {
		t.Error("the older member votes")
	}

	// If it stood for election, it would not be heard.
	stream := streamLayer{service: older.self.mesh.Service(mesh.RaftService), lineage: n.replica.current().Lineage}
	if conn, err := stream.Dial(serverAddress(n.ID()), time.Minute); err == nil {
		defer func() { _ = conn.Close() }()
		testkit.Check(conn.SetReadDeadline(time.Now().Add(30 * time.Second)))
		if _, err := conn.Read(make([]byte, 1)); errors.Is(err, os.ErrDeadlineExceeded) {
			t.Error("Raft listens to the older member")
		}
	}

	testkit.Check(n.Remove(t.Context(), nodes[1].ID()))
	err = n.Leave(t.Context(), func() {})
	if err == nil || !strings.Contains(err.Error(), "start or upgrade one first") {
		t.Errorf("the last member that can lead left with %v", err)
	}
}

func TestWholeRosterReplacesACopyThatAnOlderMemberCutShort(t *testing.T) {
	n := startCluster(t, 1)[0]
	whole := *n.replica.current()
	whole.Revision++
	cutShort := whole
	whole.Unknown = laterField("roster")
	for _, r := range []*roster.Roster{&cutShort, &whole, &cutShort} {
		n.replica.merge(encodeRoster(r))
	}
	for _, r := range []*roster.Roster{n.replica.current(), testkit.Must(loadRoster(n.config.Dir))} {
		if len(r.Unknown) != 1 {
			t.Errorf("the node has %s", encodeRoster(r))
		}
	}
}

func TestLaterFieldsOfALinkedSiteAreKeptOnlyIfEveryMemberCan(t *testing.T) {
	n := startCluster(t, 1)[0]
	nodes := []roster.Contact{{Unknown: laterField("contact")}}
	older := startOlder(t, configFor(t, testkit.Must(n.Invite(t.Context(), time.Hour))))
	testkit.Check(n.links.record(t.Context(), roster.Pin{1}, "site", nodes))
	if got := n.replica.current().Level(); got != wire.FirstLevel {
		t.Errorf("beside an older member, the roster needs level %d", got)
	}
	testkit.Check(n.Remove(t.Context(), older.ID()))
	n.links.refresh(t.Context(), n.replica.current().Links[0], nodes)
	if got := n.replica.encode(); !bytes.Contains(got, []byte("later_contact")) {
		t.Errorf("the roster is %s", got)
	}
}
