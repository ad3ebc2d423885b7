package cluster

import (
	"os"
	"testing"

	"github.com/hashicorp/raft"

	"github.com/dcc-cache/dcc/cluster/internal/raftlog"
	"github.com/dcc-cache/dcc/internal/testkit"
)

// The schedule is that of catchUp. The log also outlives a restart.
func TestFounderWithHalfALogDoesNotElectItself(t *testing.T) {
	skipIfShort(t)
	nodes := startCluster(t, 2)
	await(t, nodes, 2, 2, 1)
	founder := nodes[0]
	var first raft.Log
	testkit.Check(founder.raft.current().log.GetLog(1, &first))
	testkit.Check(founder.Close())

	log := testkit.Must(raftlog.Create(logDir(founder.config.Dir, founder.replica.current())))
	newCatchUp(log).observe(raft.RPC{Command: &raft.AppendEntriesRequest{LeaderCommitIndex: 100}})
	testkit.Check(log.StoreLog(&first))
	testkit.Check(log.SetUint64([]byte("CurrentTerm"), 1))
	testkit.Check(log.Close())

	founder = start(t, founder.config)
	c := founder.raft.current()
	testkit.Until(t, true, func() bool { return c.CurrentTerm() > 2 || c.leader() != 0 })
	if c.leader() != 0 || founder.raft.reportedIndex() != 0 {
		t.Error("it leads, or says that it has caught up")
	}
}

func TestFounderRestoredWithoutItsLogStartsNoSecondRaft(t *testing.T) {
	skipIfShort(t)
	for name, othersAreUp := range map[string]bool{"beside the others": true, "before the others": false} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			a := start(t, named(t, "a", ""))
			invite := inviteOf(t, a)
			backup := a.replica.current()
			b, c := start(t, named(t, "b", invite)), start(t, named(t, "c", invite))
			awaitRoster(t, c, "a* b* c*")
			testkit.Check(a.Close())
			testkit.Check(saveRoster(a.config.Dir, backup))
			testkit.Check(os.RemoveAll(logDir(a.config.Dir, backup)))
			if othersAreUp {
				a = start(t, a.config)
			} else {
				testkit.Check(b.Close())
				testkit.Check(c.Close())
				a = start(t, a.config)
				awaitRoster(t, a, "a*")
				b, c = start(t, b.config), start(t, c.config)
			}
			testkit.Until(t, true, func() bool {
				leader := a.raft.current().leader()
				return leader != 0 && leader != a.ID() && leader == b.raft.current().leader()
			})
			await(t, []*Node{a, b, c}, 3, 3, 3)
			await(t, []*Node{a, b, c, start(t, named(t, "d", inviteOf(t, a)))}, 4, 4, 3)
		})
	}
}
