package cluster

import (
	"cmp"
	"crypto/ed25519"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/cluster/internal/mesh"
	"github.com/dcc-cache/dcc/cluster/internal/roster"
	"github.com/dcc-cache/dcc/internal/jsonrecord"
	"github.com/dcc-cache/dcc/internal/net/wire"
	"github.com/dcc-cache/dcc/internal/testkit"
)

func configFor(t testing.TB, join string) Config {
	return Config{Dir: t.TempDir(), Name: "host", Listen: "127.0.0.1:0", Join: join}
}

func start(t testing.TB, config Config) *Node {
	t.Helper()
	config.VoteAfter = cmp.Or(config.VoteAfter, time.Millisecond)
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
func await(t testing.TB, nodes []*Node, members, live, voters int) {
	t.Helper()
	for _, n := range nodes {
		testkit.Until(t, fmt.Sprint(members, live, voters), func() string {
			voting := 0
			for _, m := range n.Members() {
				if m.Voter {
					voting++
				}
			}
			return fmt.Sprint(len(n.Members()), len(n.liveness.live()), voting)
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
	skipIfShort(t)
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
	skipIfShort(t)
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
		nodes[i] = start(t, config)
		if nodes[i].ID() != n.ID() || nodes[i].Addr() == n.Addr() {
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
	skipIfShort(t)
	nodes := startCluster(t, 3)
	await(t, nodes, 3, 3, 3)
	testkit.Check(nodes[1].Close())
	testkit.Check(nodes[2].Close())
	wantError(t, configFor(t, nodes[1].config.Join), "host-2, host-3")
}

func TestVotesMoveToNodesThatStayUp(t *testing.T) {
	skipIfShort(t)
	nodes := startCluster(t, 4)
	await(t, nodes, 4, 4, 3)
	gone := slices.IndexFunc(nodes[0].Members()[1:], func(m Member) bool { return m.Voter }) + 1
	testkit.Check(nodes[gone].Close())
	testkit.Until(t, true, func() bool {
		return !slices.ContainsFunc(nodes[0].Members(), func(m Member) bool { return m.Voter != m.Alive })
	})
}

func TestEachMemberCanLeaveInTurn(t *testing.T) {
	nodes := startCluster(t, 3)
	for await(t, nodes, 3, 3, 3); len(nodes) > 1; {
		leaver := nodes[slices.IndexFunc(nodes, func(n *Node) bool { return n.ID() == nodes[0].raft.current().leader() })]
		testkit.Check(leaver.Leave(t.Context(), func() {}))
		nodes = slices.DeleteFunc(nodes, func(n *Node) bool { return n == leaver })
		await(t, nodes, len(nodes), len(nodes), 1)

		testkit.Check(leaver.Close())
		config := leaver.config
		config.Join = ""
		if again := start(t, config); again.ID() == leaver.ID() || len(again.Members()) != 1 {
			t.Error("a node that left did not start afresh")
		}
	}
	if err := nodes[0].Leave(t.Context(), func() {}); err == nil || !strings.Contains(err.Error(), "only member") {
		t.Errorf("got %v", err)
	}
}

func TestRemovedNodeIsRefusedAndTold(t *testing.T) {
	skipIfShort(t)
	nodes := startCluster(t, 5)
	await(t, nodes, 5, 5, 5)
	running, off, absent := nodes[4], nodes[3], nodes[2]
	testkit.Check(off.Close())
	testkit.Check(absent.Close())
	testkit.Must(running.Transport(1).Dial(t.Context(), nodes[0].ID()))
	_, open, _ := nodes[0].Transport(1).Accept()
	testkit.Check(nodes[1].Remove(t.Context(), off.ID()))
	testkit.Check(nodes[1].Remove(t.Context(), running.ID()))
	if _, err := open.Read(make([]byte, 1)); err == nil {
		t.Error("a removed node's connection still works")
	}
	for _, n := range []*Node{running, start(t, off.config)} {
		testkit.Until(t, errRemoved, n.Aside)
	}
	// The absent member has missed a new gossip key.
	await(t, []*Node{nodes[0], nodes[1], start(t, absent.config)}, 3, 3, 3)
	wantError(t, configFor(t, off.config.Join), "expired")
}

func TestRecoverFromOneSurvivor(t *testing.T) {
	skipIfShort(t)
	nodes := startCluster(t, 3)
	await(t, nodes, 3, 3, 3)
	if err := nodes[2].Recover(t.Context()); err == nil {
		t.Fatal("a cluster with a quorum was recovered")
	}
	testkit.Check(nodes[0].Close())
	testkit.Check(nodes[1].Close())
	testkit.Check(nodes[2].Recover(t.Context()))
	testkit.Check(nodes[2].Remove(t.Context(), nodes[0].ID()))
	newcomer := start(t, configFor(t, testkit.Must(nodes[2].Invite(t.Context(), time.Hour))))
	await(t, []*Node{nodes[2], newcomer, start(t, nodes[1].config)}, 3, 3, 3)
}

func TestCloneStandsAside(t *testing.T) {
	nodes := startCluster(t, 2)
	config := configFor(t, "")
	for _, name := range []string{identityFile, rosterFile} {
		testkit.Check(os.WriteFile(filepath.Join(config.Dir, name), testkit.Must(os.ReadFile(filepath.Join(nodes[1].config.Dir, name))), 0o600))
	}
	testkit.Until(t, ErrClone, start(t, config).Aside)
	await(t, nodes, 2, 2, 1)
}

func TestHostsFormOneClusterInAnyOrder(t *testing.T) {
	t.Parallel()
	var hosts []string
	for range 6 {
		listener := testkit.Must(net.Listen("tcp", "127.0.0.1:0"))
		hosts = append(hosts, listener.Addr().String())
		testkit.Check(listener.Close())
	}
	nodes := make([]*Node, 5)
	startAt := func(i int, hosts []string, secret string) *Node {
		return start(t, Config{Dir: t.TempDir(), Name: "host", Listen: hosts[i], Hosts: hosts, Secret: []byte(secret)})
	}
	// Two form a cluster that knows nothing of the rest, which start all at once.
	nodes[0], nodes[1] = startAt(0, hosts[:2], "secret"), startAt(1, hosts[:2], "secret")
	await(t, nodes[:2], 2, 2, 1)
	stranger := startAt(5, hosts, "another secret")
	var starting sync.WaitGroup
	for i := 2; i < 5; i++ {
		starting.Go(func() { nodes[i] = startAt(i, hosts, "secret") })
	}
	starting.Wait()
	await(t, nodes, 5, 5, 5)
	await(t, []*Node{stranger}, 1, 1, 1)
}

func TestPeerPortGivesStrangersNothing(t *testing.T) {
	nodes := startCluster(t, 2)
	_, key, _ := ed25519.GenerateKey(nil)
	stranger := testkit.Must(mesh.Listen(&net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}, 0, key, wire.OwnLevel))
	defer func() { _ = stranger.Close() }()
	r := nodes[0].replica.current()
	stranger.SetRoster(r) // it even knows the roster
	for _, service := range []byte{mesh.ControlService, mesh.RaftService, mesh.GossipService, mesh.UserServices} {
		if conn, err := stranger.Service(service).Dial(t.Context(), nodes[0].ID()); err == nil {
			if answer, err := exchange[reply](t.Context(), conn, request{}); err == nil {
				t.Errorf("service %d answered %v", service, answer)
			}
		}
	}
	conn, _, err := stranger.DialCluster(t.Context(), nodes[0].self.mesh.OwnAddrs(), r.Pin())
	testkit.Check(err)
	answer := testkit.Must(exchange[welcome](t.Context(), conn, introduction{Admission: roster.Admission{Member: roster.Member{Key: roster.PublicKey(key), Name: "a"}}}))
	if !reflect.DeepEqual(answer, welcome{Refusal: roster.ErrUninvited.Error()}) {
		t.Errorf("a stranger was told %+v", answer)
	}
}

// No roster or change from a peer can crash a node.
func FuzzRequest(f *testing.F) {
	founder := roster.Member{Key: make([]byte, ed25519.PublicKeySize), Name: "a"}
	r := roster.Found(founder, nil, time.Now())
	f.Add(testkit.Must(jsonrecord.Marshal(request{Roster: r, Change: &roster.Change{Update: &founder}})))
	f.Fuzz(func(t *testing.T, data []byte) {
		var got request
		if jsonrecord.Unmarshal(data, &got) != nil {
			return
		}
		if got.Roster.Check() == nil {
			got.Roster.Pin()
		}
		if got.Change != nil {
			if next, err := r.Apply(*got.Change, time.Now()); err == nil && next.Check() != nil {
				t.Errorf("a change made a roster that its members refuse: %v", next.Check())
			}
		}
	})
}

func TestMemberThatMissedAJoinMeetsTheNewcomer(t *testing.T) {
	nodes := startCluster(t, 2)
	testkit.Check(nodes[1].Close())
	newcomer := start(t, configFor(t, nodes[1].config.Join))
	testkit.Check(nodes[0].Close())
	back := start(t, nodes[1].config)
	testkit.Until(t, 4, func() int { return len(back.liveness.live()) + len(newcomer.liveness.live()) })
}

// BenchmarkIdleTraffic runs real nodes in one process, and reports what Raft and gossip send when nothing happens.
func BenchmarkIdleTraffic(b *testing.B) {
	for _, size := range []int{8, 48} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			nodes := []*Node{start(b, configFor(b, ""))}
			invite := testkit.Must(nodes[0].Invite(b.Context(), time.Hour))
			for len(nodes) < size {
				nodes = append(nodes, start(b, configFor(b, invite)))
			}
			await(b, nodes, size, size, 5)
			time.Sleep(5 * time.Second)
			rates := make([]float64, size)
			for i, n := range nodes {
				rates[i] = float64(n.BytesSent())
			}
			for b.Loop() {
				time.Sleep(20 * time.Second)
			}
			for i, n := range nodes {
				rates[i] = (float64(n.BytesSent()) - rates[i]) / b.Elapsed().Seconds()
			}
			slices.Sort(rates)
			b.ReportMetric(rates[size/2], "median-B/s")
			b.ReportMetric(rates[size-1], "leader-B/s")
		})
	}
}
