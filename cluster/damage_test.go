package cluster

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"go.etcd.io/bbolt"

	"github.com/dcc-cache/dcc/internal/testkit"
)

func logFile(n *Node) string {
	return filepath.Join(logDir(n.config.Dir, n.replica.current()), "log.db")
}

func warnings(n *Node) string { return strings.Join(n.Warnings(), "\n") }

// The first release locks its folder by opening a bbolt database there.
func TestLockExcludesTheFirstReleaseBothWays(t *testing.T) {
	config := configFor(t, "")
	path := filepath.Join(config.Dir, lockFile)
	options := &bbolt.Options{Timeout: 100 * time.Millisecond}
	old := testkit.Must(bbolt.Open(path, 0o600, options))
	wantError(t, config, "another dcc is using")
	testkit.Check(old.Close())

	testkit.Check(os.Truncate(path, 8192))
	n := start(t, config)
	if _, err := bbolt.Open(path, 0o600, options); err == nil || err.Error() != "timeout" {
		t.Errorf("beside a node, the first release got %v", err)
	}
	testkit.Check(n.Close())
	testkit.Check(testkit.Must(bbolt.Open(path, 0o600, options)).Close())
}

func TestCrashBeforeANewKeyIsInstalledIsNoDamage(t *testing.T) {
	n := startCluster(t, 1)[0]
	testkit.Check(n.Close())
	path := filepath.Join(n.config.Dir, identityFile)
	testkit.Check(os.Rename(path, filepath.Join(n.config.Dir, nextIdentityFile)))
	back := start(t, n.config)
	testkit.Check(back.Check())
	if !testkit.Must(loadIdentity(path)).hasKeyOf(n.files.identity) {
		t.Error("the node has another key")
	}
}

func TestKeyThatIsNotInTheRosterIsKept(t *testing.T) {
	nodes := startCluster(t, 1)
	stranger := start(t, configFor(t, ""))
	testkit.Check(nodes[0].Close())
	path := filepath.Join(nodes[0].config.Dir, identityFile)
	testkit.Check(saveIdentity(path, stranger.files.identity))
	wantError(t, nodes[0].config, "its key is not in roster.json")
	if !testkit.Must(loadIdentity(path)).hasKeyOf(stranger.files.identity) {
		t.Error("the key was overwritten")
	}
}

// The schedule: B is off, so A and C alone commit an invite. A stops, and C loses its log.
// If C then voted for B, B would lead without that entry.
func TestVoterThatLostItsLogDoesNotVoteUntilItIsUnseated(t *testing.T) {
	skipIfShort(t)
	nodes := startCluster(t, 3)
	await(t, nodes, 3, 3, 3)
	a, b, c := nodes[0], nodes[1], nodes[2]
	testkit.Check(b.Close())
	invite := testkit.Must(a.Invite(t.Context(), time.Hour))
	testkit.Check(a.Close())
	testkit.Check(c.Close())
	testkit.Check(os.RemoveAll(filepath.Dir(logFile(c))))

	b, c = start(t, b.config), start(t, c.config)
	if _, err := b.Invite(t.Context(), time.Hour); err == nil {
		t.Error("a voter without its log made a quorum")
	}
	if !strings.Contains(warnings(c), "log.db is missing") {
		t.Errorf("it warns: %s", warnings(c))
	}

	nodes = []*Node{start(t, a.config), b, c}
	testkit.Until(t, "", func() string { return warnings(c) })
	await(t, nodes, 3, 3, 3)
	await(t, append(nodes, start(t, configFor(t, invite))), 4, 4, 3)
}

func TestOnlyVoterThatLostItsLogLeadsAgain(t *testing.T) {
	skipIfShort(t)
	nodes := startCluster(t, 2)
	await(t, nodes, 2, 2, 1)
	testkit.Check(nodes[0].Close())
	testkit.Check(os.Truncate(logFile(nodes[0]), 8192))
	nodes[0] = start(t, nodes[0].config)
	testkit.Until(t, "", func() string { return warnings(nodes[0]) })
	await(t, append(nodes, start(t, configFor(t, testkit.Must(nodes[1].Invite(t.Context(), time.Hour))))), 3, 3, 3)
}

func TestLeaderWhoseLogIsZeroedWhileItRunsGetsAnother(t *testing.T) {
	skipIfShort(t)
	nodes := startCluster(t, 3)
	await(t, nodes, 3, 3, 3)
	leader := nodes[slices.IndexFunc(nodes, func(n *Node) bool { return n.ID() == n.raft.current().leader() })]
	failed := leader.raft.current()
	file := testkit.Must(os.OpenFile(logFile(leader), os.O_WRONLY, 0))
	testkit.Must(file.Write(make([]byte, testkit.Must(file.Stat()).Size())))
	testkit.Check(file.Close())
	if err := leader.Check(); err == nil || !strings.Contains(err.Error(), "log.db is damaged") {
		t.Errorf("got %v", err)
	}
	testkit.Until(t, true, func() bool {
		c := leader.raft.current()
		return c != nil && c != failed
	})
	await(t, nodes, 3, 3, 3)
	testkit.Must(leader.Invite(t.Context(), time.Hour))
}

func TestDamagedSnapshotIsNamedAndReplaced(t *testing.T) {
	n := startCluster(t, 1)[0]
	for _, name := range []string{"state.bin", "meta.json"} {
		testkit.Must(n.Invite(t.Context(), time.Hour))
		testkit.Check(n.raft.current().Snapshot().Error())
		testkit.Check(n.Close())
		folder := testkit.Must(OpenFolder(n.config.Dir))
		testkit.Check(folder.Check())
		path := testkit.Must(filepath.Glob(filepath.Join(filepath.Dir(logFile(n)), "snapshots", "*", name)))[0]
		testkit.Check(os.Truncate(path, 10))
		if err := folder.Check(); err == nil || !strings.Contains(err.Error(), path+" is damaged") {
			t.Errorf("got %v", err)
		}
		testkit.Check(folder.Close())
		n = start(t, n.config)
		testkit.Must(n.Invite(t.Context(), time.Hour))
	}
}
