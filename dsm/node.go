package dsm

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"net"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dcc-cache/dcc/dsm/internal/lrc"
	"github.com/dcc-cache/dcc/dsm/internal/store"
	"github.com/dcc-cache/dcc/internal/net/peer"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

// Config describes one node.
type Config struct {
	Self      NodeID
	Live      []NodeID // see Node.SetLive
	Transport Transport

	// Timeout is how long a peer may be silent. A silent node loses its locks
	// after twice as long. The default is 5 s.
	Timeout time.Duration

	// Dir holds the extents. The default is a temporary folder that Exit removes.
	Dir string
	// DiskLimit and MemoryLimit bound the extents, in bytes. The defaults are 1 GiB and 64 MiB.
	DiskLimit, MemoryLimit int64
	// DiskFloor is how many bytes to leave free on Dir's file system, up to a tenth of its size.
	DiskFloor int64

	// Clock replaces time.Now as the wall clock, in simulations.
	Clock func() time.Time

	// Logger, if set, hears at debug level why a peer was passed over or a transfer repeated.
	Logger *slog.Logger
}

// Stats counts a node's work since it started.
type Stats struct {
	LockAcquires uint64
	PageFaults   uint64 // pages brought from their homes, in a grant or on demand
	Diffs        uint64
	WriteNotices uint64
	Messages     uint64 // sent to other nodes, with requests for extents
	// ExtentBytes is the disk in use, and ExtentRoom how much more there is now.
	ExtentBytes, ExtentRoom int64
	// BytesGiven and BytesTaken count the bytes of extents that were sent to other nodes, and received from them.
	BytesGiven, BytesTaken uint64
	// Damaged counts the extents that were found damaged on disk, and DiskErrors the writes that failed.
	Damaged, DiskErrors uint64
	// DiskFault says why the disk takes no writes now. It is nil while the disk is well, and again once it has recovered.
	DiskFault error
}

// Hooks let a node's user mend and make room. Either may be nil.
type Hooks struct {
	// Reset hears that a shard has lost writes. It must return at once and not call the Node.
	Reset func(shard uint8)
	// Evict discards some extent, or reports that none is left to discard.
	Evict func() bool
}

// A Node is one machine's part of the shared memory. It is safe for concurrent use.
type Node struct {
	config     Config
	hooks      atomic.Pointer[Hooks]
	store      *store.Store
	lastExtent atomic.Uint64
	streams    *peer.Pool
	requests   atomic.Uint64 // for extents
	downloads  downloads
	uploads    uploads
	flows      flows
	foreground foreground
	mail       *peer.Mailbox[*lrc.Message]
	unheard    sync.Map // of the nodes to greet with redialChannel
	temporary  bool
	clock      *steadyClock

	mu      sync.Mutex // guards core, and every lrc.Proc
	core    *lrc.Node
	inbound map[NodeID]*peer.Conn
	// quiet counts the ticks since the last input. Once nothing needs them, they slow to one a second.
	quiet   int
	ticker  *time.Ticker
	settled chan struct{} // made when somebody waits

	ctx     context.Context
	stop    context.CancelFunc
	workers sync.WaitGroup
}

// The first two bytes of a connection are protocolVersion and a channel.
const (
	protocolVersion = 1
	messageChannel  = 'm'
	// redialChannel is a messageChannel that also says: your connection to me seems dead.
	redialChannel = 'r'
	extentChannel = 'x'

	maxMessage  = 4 << 20
	cachedPages = 2048
	// quietTicks outlasts a lease.
	quietTicks = 4 * lrc.TicksPerTimeout
	// warmPeers is the largest view in which a node connects ahead of need.
	warmPeers = 32
)

// Start starts a node, which then owns config.Transport.
func Start(config Config) (*Node, error) {
	if config.Self == 0 || config.Transport == nil {
		return nil, errors.New("dsm: Config needs a Transport and a Self other than zero")
	}
	config.Timeout = max(cmp.Or(config.Timeout, 5*time.Second), lrc.TicksPerTimeout*time.Millisecond)
	n := &Node{config: config, temporary: config.Dir == "", clock: newSteadyClock(config.Clock), inbound: map[NodeID]*peer.Conn{}}
	n.hooks.Store(&Hooks{})
	if err := n.openStore(); err != nil {
		return nil, err
	}
	n.lastExtent.Store(rand.Uint64())
	n.ticker = time.NewTicker(config.Timeout / lrc.TicksPerTimeout)
	n.ctx, n.stop = context.WithCancel(context.Background())
	dial := peer.Dialer(config.Transport.Dial)
	n.streams = peer.NewPool(dial.Greeting(protocolVersion, extentChannel))
	encode := func(buf []byte, m *lrc.Message) []byte { return wire.Frame(buf, m.Visit) }
	n.mail = peer.NewMailbox(n.dialForMessages, encode, n.connectionLost)
	n.step(func() {
		n.core = lrc.New(lrc.Config{
			Self: config.Self, Live: config.Live, LeaseTicks: 2 * lrc.TicksPerTimeout, CachedPages: cachedPages, Random: rand.Uint64,
			OnReset: func(shard uint8) {
				if reset := n.hooks.Load().Reset; reset != nil {
					reset(shard)
				}
			},
		})
		n.reconnect(nil)
	})
	n.workers.Go(n.tick)
	n.workers.Go(func() { peer.Serve(config.Transport.Accept, n.serve) })
	return n, nil
}

func (n *Node) dialForMessages(ctx context.Context, to NodeID) (net.Conn, error) {
	channel := byte(messageChannel)
	_, unheard := n.unheard.LoadAndDelete(to)
	if unheard {
		channel = redialChannel
	}
	return peer.Dialer(n.config.Transport.Dial).Greeting(protocolVersion, channel)(ctx, to)
}

func (n *Node) connectionLost(id NodeID) {
	n.note(peerConnectionLost, id, nil)
	n.suspect(id)
}

func (n *Node) openStore() (err error) {
	if n.temporary {
		n.config.Dir, err = os.MkdirTemp("", "dsm")
		if err != nil {
			return err
		}
	}
	n.store, err = store.Open(store.Config{
		Dir: n.config.Dir, Disk: cmp.Or(n.config.DiskLimit, 1<<30), Memory: cmp.Or(n.config.MemoryLimit, 64<<20), Floor: n.config.DiskFloor,
		Evict: func() bool {
			evict := n.hooks.Load().Evict
			return evict != nil && evict()
		},
	})
	return err
}

// SetHooks replaces the node's hooks, and evicts what is over the disk limit.
func (n *Node) SetHooks(hooks Hooks) {
	n.hooks.Store(&hooks)
	n.store.Trim()
}

// Exit hands the node's shards to the others, for as long as ctx allows, and
// stops it. Call it once.
func (n *Node) Exit(ctx context.Context) error {
	err := n.Leave(ctx)
	n.step(n.stop)
	err = errors.Join(err, n.config.Transport.Close())
	n.mail.Close()
	n.streams.Close()
	n.workers.Wait()
	err = errors.Join(err, n.store.Close())
	if n.temporary {
		err = errors.Join(err, os.RemoveAll(n.config.Dir))
	}
	return err
}

// Leave hands the node's shards to the others, and waits for that. The node
// goes on as their client, and is a home again once it has been alone.
func (n *Node) Leave(ctx context.Context) error {
	n.step(n.core.Leave)
	return n.Ready(ctx)
}

// Ready waits until no shard is on its way to or from this node. Operations
// need not wait for it, but may be slow until then.
func (n *Node) Ready(ctx context.Context) error {
	var settled chan struct{}
	n.step(func() {
		if n.settled == nil {
			n.settled = make(chan struct{})
		}
		settled = n.settled
	})
	select {
	case <-settled:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// SetLive tells the node which nodes are up. Nodes may disagree for a while.
func (n *Node) SetLive(live []NodeID) {
	n.step(func() {
		old := n.core.Live()
		n.core.SetLive(live)
		n.reconnect(old)
	})
}

// reconnect drops the connections to nodes that have gone, and opens some to those that came.
func (n *Node) reconnect(old []NodeID) {
	live := n.core.Live()
	for _, id := range old {
		if !slices.Contains(live, id) {
			n.mail.Forget(id)
			n.unheard.Delete(id)
			n.core.Unreachable(id)
			n.spawn(func() { n.streams.Forget(id) })
		}
	}
	for _, id := range live {
		if len(live) <= warmPeers && id != n.config.Self && !slices.Contains(old, id) {
			n.spawn(func() { n.streams.Warm(n.ctx, id) })
		}
	}
}

// spawn runs work in a goroutine that Exit waits for. The caller holds mu.
func (n *Node) spawn(work func()) bool {
	running := n.ctx.Err() == nil
	if running {
		n.workers.Go(work)
	}
	return running
}

// Live returns the live nodes in order, this one included.
func (n *Node) Live() []NodeID {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Clone(n.core.Live())
}

// Home returns the node that this one takes for a shard's home, and whether
// that is this node and nothing has been written there.
func (n *Node) Home(shard uint8) (home NodeID, blank bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.core.Home(shard), n.core.Blank(shard)
}

// ProcID returns the node's place in Live.
func (n *Node) ProcID() int { return slices.Index(n.Live(), n.config.Self) }

// Stats returns the node's counters.
func (n *Node) Stats() Stats {
	disk := n.store.Usage()
	n.mu.Lock()
	defer n.mu.Unlock()
	s := n.core.Stats()
	return Stats{
		LockAcquires: s.LockAcquires, PageFaults: s.PageFaults, Diffs: s.Diffs, WriteNotices: s.WriteNotices,
		Messages:    s.Messages + n.requests.Load(),
		ExtentBytes: disk.Used, ExtentRoom: disk.Capacity - disk.Used,
		BytesGiven: n.flows.sent.Load(), BytesTaken: n.flows.received.Load(),
		Damaged: disk.Damaged, DiskErrors: disk.Errors, DiskFault: disk.Fault,
	}
}

// step runs one input through the protocol and sends what it produced.
func (n *Node) step(input func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.quiet >= quietTicks {
		n.ticker.Reset(n.config.Timeout / lrc.TicksPerTimeout)
	}
	n.quiet = 0
	input()
	n.flush()
}

func (n *Node) flush() {
	for _, m := range n.core.Outbox() {
		n.mail.Send(m.To, m)
	}
	if n.settled != nil && n.core.Settled() {
		close(n.settled)
		n.settled = nil
	}
}

func (n *Node) suspect(id NodeID) { n.step(func() { n.core.Unreachable(id) }) }

// Usable reports whether another node is live and has not fallen silent.
func (n *Node) Usable(id NodeID) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return id != n.config.Self && n.core.Usable(id)
}

func (n *Node) tick() {
	defer n.ticker.Stop()
	var silent []NodeID
	for lastUpkeep := time.Now(); ; {
		select {
		case <-n.ticker.C:
			n.advance()
		case <-n.ctx.Done():
			return
		}
		if time.Since(lastUpkeep) >= time.Second {
			lastUpkeep, silent = time.Now(), n.redial(silent)
			n.store.MeasureDisk()
			n.store.Tend()
			n.Now()
		}
	}
}

func (n *Node) advance() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.core.Tick()
	n.flush()
	if n.quiet >= quietTicks || !n.core.Idle() {
		return
	}
	n.quiet++
	if n.quiet == quietTicks {
		n.ticker.Reset(time.Second)
	}
}

// redial drops the connections to nodes that stay silent, since they may have
// moved, and returns those that are silent now.
func (n *Node) redial(before []NodeID) (silent []NodeID) {
	for _, id := range n.Live() {
		if id == n.config.Self || n.Usable(id) {
			continue
		}
		if slices.Contains(before, id) {
			n.note(peerSilent, id, nil)
			n.unheard.Store(id, true)
			n.mail.Forget(id)
		} else {
			silent = append(silent, id)
		}
	}
	return silent
}

func (n *Node) serve(ctx context.Context, from NodeID, conn *peer.Conn) {
	greeting, _ := conn.ReadGreeting()
	switch greeting {
	case [2]byte{protocolVersion, extentChannel}:
		n.supply(ctx, from, conn)
	case [2]byte{protocolVersion, redialChannel}:
		n.mail.Forget(from)
		n.streams.Forget(from)
		n.suspect(from)
		n.receive(from, conn)
	case [2]byte{protocolVersion, messageChannel}:
		n.receive(from, conn)
	}
}

// receive reads a peer's messages. When the connection ends or is replaced,
// replies may have been lost with it, and nothing would send them again.
func (n *Node) receive(from NodeID, conn *peer.Conn) {
	n.step(func() {
		if old := n.inbound[from]; old != nil {
			_ = old.Close()
			n.core.Unreachable(from)
		}
		n.inbound[from] = conn
	})
	for {
		m := &lrc.Message{From: from, To: n.config.Self}
		err := conn.Receive(maxMessage, m.Visit)
		if errors.Is(err, wire.ErrMalformed) {
			n.note(peerMalformed, from, err)
		}
		if err != nil {
			break
		}
		n.step(func() { n.core.Receive(m) })
	}
	n.step(func() {
		if n.inbound[from] == conn {
			delete(n.inbound, from)
			n.core.Unreachable(from)
		}
	})
}
