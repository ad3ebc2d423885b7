package cluster

import (
	"errors"
	"fmt"
	"path/filepath"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"github.com/dcc-cache/dcc/cluster/internal/raftlog"
	"github.com/dcc-cache/dcc/internal/testkit"
)

func TestRestoredRosterKeepsTheLogOfALaterLineage(t *testing.T) {
	n := startCluster(t, 1)[0]
	earlier := n.replica.current()
	later := earlier.Recovered(n.ID(), time.Now())
	n.replica.adopt(later)
	n.raft.followLineage()
	key := []byte("mark")
	testkit.Check(n.raft.current().log.SetUint64(key, 7))
	testkit.Check(n.Close())
	testkit.Check(saveRoster(n.config.Dir, earlier))

	n = start(t, n.config)
	n.replica.adopt(later)
	n.raft.followLineage()
	mark, err := n.raft.current().log.GetUint64(key)
	if mark != 7 {
		t.Errorf("the log was replaced: %v", err)
	}
}

func TestBootstrapThatSavedOnlyItsTermIsTriedAgain(t *testing.T) {
	n := startCluster(t, 1)[0]
	testkit.Check(n.Close())
	log := testkit.Must(raftlog.Create(filepath.Dir(logFile(n))))
	testkit.Check(log.SetUint64([]byte("CurrentTerm"), 1))
	testkit.Check(log.Close())
	n = start(t, n.config)
	testkit.Check(n.Check())
	testkit.Must(n.Invite(t.Context(), time.Hour))
}

// replaceLog does what a node does once the leader has removed it from Raft's servers.
func replaceLog(n *Node) {
	n.raft.mu.Lock()
	_ = n.raft.running.Swap(nil).close()
	n.raft.mayStartEmpty = true
	n.raft.wasRemoved = true
	n.raft.mu.Unlock()
	n.raft.followLineage()
}

func TestEmptyLogGrantsNoVote(t *testing.T) {
	nodes := startCluster(t, 2)
	await(t, nodes, 2, 2, 1)
	candidate := nodes[0].raft.current()
	candidate.Shutdown() // Its transport stays open, and it sends no more entries.
	testkit.Until(t, uint64(0), func() uint64 {
		replaceLog(nodes[1])
		return nodes[1].raft.current().lastIndex()
	})
	from, to := nodes[0].ID(), nodes[1].ID()
	header := raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: []byte(serverID(from)), Addr: []byte(serverAddress(from))}
	testkit.Until(t, errEmptyLog.Error(), func() string {
		request := &raft.RequestPreVoteRequest{RPCHeader: header, Term: 9}
		return fmt.Sprint(candidate.transport.RequestPreVote(serverID(to), serverAddress(to), request, &raft.RequestPreVoteResponse{}))
	})
	testkit.Until(t, errEmptyLog.Error(), func() string {
		request := &raft.RequestVoteRequest{RPCHeader: header, Term: 9}
		return fmt.Sprint(candidate.transport.RequestVote(serverID(to), serverAddress(to), request, &raft.RequestVoteResponse{}))
	})
}

// A stuckFuture has no answer until it is closed.
type stuckFuture chan struct{}

func (f stuckFuture) Error() error {
	<-f
	return nil
}

func TestWaitEndsWhenRaftCloses(t *testing.T) {
	n := startCluster(t, 1)[0]
	c := n.raft.current()
	future := make(stuckFuture)
	defer close(future)
	result := make(chan error)
	go func() { result <- c.wait(future) }()
	testkit.Check(n.Close())
	if err := <-result; !errors.Is(err, raft.ErrRaftShutdown) {
		t.Errorf("got %v", err)
	}
}

func TestFounderThatReplacedItsLogDoesNotBootstrapAgain(t *testing.T) {
	nodes := startCluster(t, 2)
	await(t, nodes, 2, 2, 1)
	testkit.Check(nodes[1].Close())
	founder := nodes[0]
	founder.replica.adopt(founder.replica.current().Recovered(founder.ID(), time.Now()))
	founder.raft.followLineage()
	replaceLog(founder)
	if servers := founder.raft.current().servers(); len(servers) > 0 {
		t.Errorf("it made itself a voter: %v", servers)
	}
}
