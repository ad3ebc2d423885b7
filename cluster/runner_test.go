package cluster

import (
	"path/filepath"
	"testing"
	"time"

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
