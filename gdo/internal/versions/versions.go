// Package versions answers one question: may this copy be served?
//
// Guard.MayServe gives the answer. Everything else here tells the Guard what has happened:
// a request has begun (Begin), a URL was written (Invalidate) or purged (Purge), the node has
// passed on a version that it does not store (Saw), or a client has come from another node (Resume).
//
// Four mechanisms stand behind the answer, and each covers a case that the others cannot.
//
//   - Notices end the copies of exactly the nodes that the table lists, before a write is
//     acknowledged. They are in memory, and do not reach a node that is away.
//   - The ledger is on every node's disk, reaches nodes that were away and linked sites, and can name a
//     prefix. But each record costs every node a write and only 4,096 are kept, so it is for purges and missed notices.
//   - Thresholds keep a node from going back to an older version when no write was seen at all,
//     because the document changed at its origin.
//   - Generations in the table are the only order between two fetches, and so are the proof that a threshold asks for.
//
// The package knows a copy by its head, and nothing of its body.
package versions

import (
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/catalog"
	"github.com/dcc-cache/dcc/gdo/internal/ledger"
	"github.com/dcc-cache/dcc/gdo/internal/notice"
	"github.com/dcc-cache/dcc/gdo/internal/table"
	"github.com/dcc-cache/dcc/gdo/internal/tasks"
	"github.com/dcc-cache/dcc/gdo/internal/threshold"
	"github.com/dcc-cache/dcc/internal/loop"
)

// A Holder is this node, as the keeper of copies. The Guard calls it with none of its own locks held.
//
// Forget, DropOlder and Sweep must not miss a copy for which Fetch.Admit has
// already said yes: they wait until the node has stored it.
type Holder interface {
	// Forget drops the copies of a key, and voids the searches for it.
	Forget(key uint64)
	// DropOlder drops the copies that a threshold does not admit.
	DropOlder(threshold.Threshold)
	// Sweep asks MayServe about the copies of some keys, or of all, and drops the purged ones.
	Sweep(keys []uint64, all bool)
	// Holds reports whether the node has a copy.
	Holds(key uint64, head dsm.Addr) bool
	// Reconcile has a key reconciled in the background, which includes a call of Guard.Apply.
	Reconcile(key uint64)
	// IsHealing reports whether a shard may not list all holders yet.
	IsHealing(shard uint8) bool
	// Census says, for each shard, in which one tenure all that the node holds or fetches
	// is listed. It may also say Unsettled or HoldsNothing.
	Census(shards []uint8) []table.Mark
}

// Config sets up a Guard. gdo.Config explains the fields that it has too.
type Config struct {
	Self               dsm.NodeID
	Timeout            time.Duration
	Ledger, Thresholds string
	Members, Scribes   func() []dsm.NodeID
	Site               uint64
	Linked             func() []uint64

	Holder  Holder
	Catalog *catalog.Catalog
	Peers   notice.Peers
	// Tell is as in catalog.Config.
	Tell  func([]dsm.NodeID, notice.Notice) []*notice.Receipt
	Tasks *tasks.Group
}

// A Guard is one node's knowledge of versions. It is safe for concurrent use.
type Guard struct {
	config     Config
	ledger     *ledger.Ledger
	gossip     gossip
	thresholds *threshold.Set
	order      order
	// run tells this start of the node from others.
	run uint64
	// pilingUp wakes keepReclaiming early.
	pilingUp chan struct{}
	// wantsRecovery says that something has been held up by the unsure keys. See recovery.go.
	wantsRecovery atomic.Bool
	// hasArrivals says that a node has come up since the last round of reclaiming.
	hasArrivals atomic.Bool

	// mu makes one step of raising a threshold and telling the open fetches of it. See Fetch.Leave.
	mu      sync.Mutex
	fetches map[uint64][]*Fetch
}

// Open loads the purges and thresholds. The Guard answers at once, and does its background work after Start.
func Open(config Config) (*Guard, error) {
	purges, err := ledger.Open(config.Ledger, config.Self)
	if err != nil {
		return nil, err
	}
	purges.Site = config.Site
	thresholds, err := threshold.Open(config.Thresholds)
	if err != nil {
		return nil, err
	}
	return &Guard{
		config:     config,
		ledger:     purges,
		gossip:     gossip{peers: map[dsm.NodeID]*gossipPeer{}},
		thresholds: thresholds,
		order:      order{learned: 1},
		run:        rand.Uint64(),
		pilingUp:   make(chan struct{}, 1),
		fetches:    map[uint64][]*Fetch{},
	}, nil
}

// Start waits until one peer has told this node of the purges that it missed,
// or all have failed to. It then starts the background work.
func (g *Guard) Start() {
	g.catchUp()
	g.config.Tasks.Go(g.keepMending)
	g.config.Tasks.Go(g.keepReclaiming)
}

const mendInterval = 5 * time.Second

// keepMending saves the purges and thresholds again after the disk has refused or lost them.
// A save that fails is tried at the next beat.
func (g *Guard) keepMending() {
	for loop.Beat(g.config.Tasks.Context(), mendInterval) {
		_ = g.ledger.Mend()
		_ = g.thresholds.Mend()
	}
}

// Close saves what is not on disk yet, once the tasks have ended. A failing disk is no failure to stop.
func (g *Guard) Close() {
	_ = g.ledger.Mend()
	_ = g.thresholds.Close()
}

// Thresholds returns how many versions the node remembers in full, until the table has nothing older.
func (g *Guard) Thresholds() int { return g.thresholds.Len() }

// Answer fills in the reply to the parts of a peer's request that are about versions.
func (g *Guard) Answer(from dsm.NodeID, request *notice.Request, reply *notice.Reply) {
	if request.News != nil {
		g.takeNews(from, *request.News)
		g.takeDictation(request, reply)
		reply.News = new(g.ledger.NewsFor(request.News.Vector))
	}
	if request.Census != nil {
		reply.Tenures = g.config.Holder.Census(request.Census)
	}
	if request.Pull != nil {
		reply.Thresholds, reply.Next = g.raisedSince(*request.Pull)
	}
}

// patience is how long to wait for a peer that may need its disk.
func (g *Guard) patience() time.Duration { return max(notice.DiskPatience, g.config.Timeout) }

func (g *Guard) withoutSelf(nodes []dsm.NodeID) []dsm.NodeID {
	return slices.DeleteFunc(nodes, func(id dsm.NodeID) bool { return id == g.config.Self })
}
