package cluster

import (
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/internal/testkit"
)

func configFor(t *testing.T, join string) Config {
	return Config{Dir: t.TempDir(), Name: "host", Listen: "127.0.0.1:0", Join: join}
}

func start(t *testing.T, config Config) *Node {
	t.Helper()
	n := testkit.Must(Start(t.Context(), config))
	t.Cleanup(func() { _ = n.Close() })
	return n
}

func startCluster(t *testing.T, size int) []*Node {
	t.Parallel()
	nodes := []*Node{start(t, configFor(t, ""))}
	invite := testkit.Must(nodes[0].Invite(t.Context(), time.Hour))
	for len(nodes) < size {
		nodes = append(nodes, start(t, configFor(t, invite)))
	}
	return nodes
}

// await waits until each node sees that many members, live ones and voters.
func await(t *testing.T, nodes []*Node, members, live, voters int) {
	t.Helper()
	for _, n := range nodes {
		testkit.Until(t, fmt.Sprint(members, live, voters), func() string {
			voting := 0
			for _, m := range n.Members() {
				if m.Voter {
					voting++
				}
			}
			return fmt.Sprint(len(n.Members()), len(n.live()), voting)
		})
	}
}

func wantError(t *testing.T, config Config, want string) {
	t.Helper()
	n, err := Start(t.Context(), config)
	if err == nil {
		_ = n.Close()
	}
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want an error with %q", err, want)
	}
}

func TestVotersAreOneThreeOrFive(t *testing.T) {
	nodes := startCluster(t, 1)
	invite := testkit.Must(nodes[0].Invite(t.Context(), time.Hour))
	for _, voters := range []int{1, 3, 3, 5, 5} {
		nodes = append(nodes, start(t, configFor(t, invite)))
		await(t, nodes, len(nodes), len(nodes), voters)
	}
	if name := nodes[0].Members()[5].Name; name != "host-6" {
		t.Errorf("the sixth host is called %s", name)
	}
}

func TestMembersKnowWhoCalls(t *testing.T) {
	nodes := startCluster(t, 2)
	conn := testkit.Must(nodes[0].Transport(3).Dial(t.Context(), nodes[1].ID()))
	testkit.Must(io.WriteString(conn, "hello"))
	testkit.Check(conn.Close())
	from, conn, err := nodes[1].Transport(3).Accept()
	testkit.Check(err)
	defer func() { _ = conn.Close() }()
	if got, _ := io.ReadAll(conn); from != nodes[0].ID() || string(got) != "hello" {
		t.Errorf("got %q from %x", got, from)
	}
}

func TestRestartAtANewAddressNeedsOnlyTheFolder(t *testing.T) {
	nodes := startCluster(t, 3)
	await(t, nodes, 3, 3, 3)
	for i, n := range nodes {
		testkit.Check(n.Close())
		taken := testkit.Must(net.Listen("tcp", n.Addr().String()))
		defer func() { _ = taken.Close() }()
		config := n.config
		if i == 1 {
			config.Join = ""
		}
		if nodes[i] = start(t, config); nodes[i].ID() != n.ID() || nodes[i].Addr() == n.Addr() {
			t.Fatal("the node did not move")
		}
		await(t, nodes, 3, 3, 3)
	}
	testkit.Must(nodes[2].Invite(t.Context(), time.Hour))
}

func TestLoneNodeCanJoinButAMemberCannotStray(t *testing.T) {
	nodes := startCluster(t, 2)
	lone := start(t, configFor(t, ""))
	wantError(t, lone.config, "another dcc is using")
	foreign := testkit.Must(lone.Invite(t.Context(), time.Hour))
	testkit.Check(lone.Close())
	config := lone.config
	config.Join = nodes[1].config.Join
	await(t, append(nodes, start(t, config)), 3, 3, 3)

	testkit.Check(nodes[1].Close())
	config = nodes[1].config
	config.Join = foreign
	wantError(t, config, "belongs to another cluster")
	wantError(t, configFor(t, foreign), "not of this cluster") // its address now serves the other cluster
}

func TestBadInvitesAreRefused(t *testing.T) {
	n := startCluster(t, 1)[0]
	expired := testkit.Must(n.Invite(t.Context(), -time.Second))
	wantError(t, configFor(t, expired), "expired")
	wantError(t, configFor(t, expired[:len(expired)-3]), "cut short")
	wantError(t, configFor(t, "localhost:7951"), "not an invite")
	await(t, []*Node{n}, 1, 1, 1)
}

func TestJoiningWithoutAQuorumSaysWhoIsMissing(t *testing.T) {
	nodes := startCluster(t, 3)
	await(t, nodes, 3, 3, 3)
	testkit.Check(nodes[1].Close())
	testkit.Check(nodes[2].Close())
	wantError(t, configFor(t, nodes[1].config.Join), "host-2, host-3")
}
