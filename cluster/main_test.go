package cluster

import (
	"flag"
	"testing"

	"github.com/dcc-cache/dcc/internal/testkit"
)

func TestMain(m *testing.M) {
	// These tests wait for the timeouts of Raft and gossip, so more of them run at once than a small machine has cores.
	testkit.Check(flag.Set("test.parallel", "8"))
	m.Run()
}
