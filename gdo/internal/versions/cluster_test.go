package versions

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/catalog"
	"github.com/dcc-cache/dcc/gdo/internal/ledger"
	"github.com/dcc-cache/dcc/gdo/internal/notice"
	"github.com/dcc-cache/dcc/gdo/internal/table"
	"github.com/dcc-cache/dcc/gdo/internal/tasks"
	"github.com/dcc-cache/dcc/gdo/internal/threshold"
	"github.com/dcc-cache/dcc/internal/net/simnet"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

// A node is a Guard with a holder that has no copies. Its peers are called directly.
type node struct {
	*Guard
	cluster []*node
	away    atomic.Bool

	mu sync.Mutex
	// forgotten has the keys that the holder was told to forget, and told the nodes that were sent an invalidation.
	forgotten []uint64
	told      []dsm.NodeID
}

// inCluster runs a test in simulated time, with nodes 1 to 3. They share the memory of the first.
func inCluster(t *testing.T, test func(t *testing.T, a, b, c *node)) {
	synctest.Test(t, func(t *testing.T) {
		network := simnet.New(func(_, _ uint64) time.Duration { return 0 })
		memory := Must(dsm.Start(dsm.Config{Self: 1, Live: []dsm.NodeID{1}, Transport: network.Listen(1, "dsm")}))
		defer func() { Check(memory.Exit(context.Background())) }()
		group := tasks.New()
		defer group.Wait()
		defer group.Stop()
		cluster := []*node{{}, {}, {}}
		for i, n := range cluster {
			self := dsm.NodeID(i + 1)
			n.cluster = cluster
			n.Guard = Must(Open(Config{
				Self: self, Timeout: time.Second, Members: n.Live, Holder: n, Peers: n, Tell: n.tell, Tasks: group,
				Catalog: catalog.New(catalog.Config{Self: self, Memory: memory, Tell: n.tell}),
			}))
		}
		test(t, cluster[0], cluster[1], cluster[2])
	})
}

const url = "http://a/b"

// version returns a copy of url that was fetched with no knowledge of purges, after the versions in its past.
func (n *node) version(digest uint64, past ...uint64) Copy {
	return Copy{Key: n.key(), URL: url, Version: threshold.Version{Digest: digest, Past: past}}
}

func (n *node) key() uint64 { return n.config.Catalog.Key(ledger.Name(url)) }

// admit takes in a copy, as a whole search would.
func (n *node) admit(c Copy, arrival Arrival) Admission {
	f := n.Begin(c.Key)
	defer f.End()
	admission := f.Admit(c, arrival)
	f.Conclude(admission, admission.Keep)
	return admission
}

func (n *node) Live() []dsm.NodeID { return []dsm.NodeID{1, 2, 3} }

func (n *node) Usable(id dsm.NodeID) bool { return id != n.config.Self && !n.cluster[id-1].away.Load() }

func (n *node) Call(_ context.Context, to dsm.NodeID, request notice.Request, _ time.Duration) (reply notice.Reply, err error) {
	if !n.Usable(to) {
		return reply, dsm.ErrUnreachable
	}
	n.cluster[to-1].Answer(n.config.Self, &request, &reply)
	return reply, nil
}

// tell gives a nil receipt, which says that the notice was not heard, for each node that is away.
func (n *node) tell(nodes []dsm.NodeID, what notice.Notice) (receipts []*notice.Receipt) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, id := range nodes {
		if what.Kind == notice.Invalidate {
			n.told = append(n.told, id)
		}
		if n.cluster[id-1].away.Load() {
			receipts = append(receipts, nil)
		}
	}
	return receipts
}

func (n *node) Forget(key uint64) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.forgotten = append(n.forgotten, key)
}

func (n *node) DropOlder(threshold.Threshold) {}
func (n *node) Sweep([]uint64, bool)          {}
func (n *node) Holds(uint64, dsm.Addr) bool   { return false }
func (n *node) Reconcile(uint64)              {}
func (n *node) IsHealing(uint8) bool          { return false }

func (n *node) Census(shards []uint8) []table.Mark {
	return slices.Repeat([]table.Mark{HoldsNothing}, len(shards))
}
