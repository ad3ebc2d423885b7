// Package cluster makes machines into one cluster: a roster that Raft keeps,
// liveness by gossip, and connections between members under mutual TLS.
//
// Only changes to the roster need a quorum. Members that can reach each other
// go on working together without one.
package cluster

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dcc-cache/dcc/cluster/internal/filelock"
	"github.com/dcc-cache/dcc/cluster/internal/gossip"
	"github.com/dcc-cache/dcc/cluster/internal/mesh"
	"github.com/dcc-cache/dcc/cluster/internal/roster"
	"github.com/dcc-cache/dcc/internal/net/peer"
	"github.com/dcc-cache/dcc/internal/trouble"
)

// Config describes one node.
type Config struct {
	// Dir holds the node's key and its copy of the roster. One process at a time can use it.
	Dir  string
	Name string
	// Listen is the host and port for peers, TCP and UDP.
	Listen string
	// Join is an invite. Without one a new node founds a cluster, and a known node returns to its own.
	Join string
	// Nodes that have the same Secret form one cluster, and look for each other at Hosts, each a host and port.
	Hosts  []string
	Secret []byte
	// Moved, if set, hears that this machine's addresses have changed.
	Moved  func()
	Logger *slog.Logger
}

// A Member is a node in the roster.
type Member struct {
	ID           uint64
	Name         string
	Addrs        []netip.AddrPort
	Alive, Voter bool
}

// A Transport connects one service of a node to the same service of the other members.
type Transport interface {
	Dial(ctx context.Context, to uint64) (net.Conn, error)
	Accept() (from uint64, conn net.Conn, err error)
	Close() error
}

// A Node is a running member. It is safe for concurrent use.
type Node struct {
	config   Config
	key      ed25519.PublicKey
	id, site uint64
	// run and started tell this process from another with the same key.
	run     uint64
	started time.Time
	invite  *roster.Invite // with which it may ask to be admitted

	privateKey ed25519.PrivateKey
	lock       *filelock.Lock // adopting guards it
	troubles   *trouble.Board

	mesh   *mesh.Mesh
	gossip atomic.Pointer[gossip.Gossip]
	raft   atomic.Pointer[consensus]

	restarting sync.Mutex
	seat       seat

	roster       atomic.Pointer[roster.Roster]
	adopting     sync.Mutex
	changing     sync.Mutex // the leader makes one change at a time
	knockingBack sync.Mutex
	// removals are those of a lineage that the node gave up, which the new one must learn. adopting guards them.
	removals []uint64
	leaving  atomic.Bool
	warned   sync.Map // messages that have been logged

	changed  chan struct{}
	watching sync.Mutex
	watcher  func(live []uint64)
	reported []uint64

	// ctx ends with errClosed, or with the reason why the node stands aside.
	ctx        context.Context
	stop       context.CancelCauseFunc
	workers    sync.WaitGroup
	disconnect func() error
}

var errClosed = errors.New("the node has stopped")

// Start joins, founds or returns to a cluster. ctx bounds only the start.
func Start(ctx context.Context, config Config) (*Node, error) {
	if err := roster.CheckName(config.Name); err != nil {
		return nil, err
	}
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	n := &Node{config: config, changed: make(chan struct{}, 1), run: rand.Uint64(), started: time.Now()}
	n.troubles = trouble.NewBoard(config.Logger)
	n.ctx, n.stop = context.WithCancelCause(context.Background())
	n.disconnect = sync.OnceValue(n.shutDown)
	if err := n.start(ctx); err != nil {
		return nil, errors.Join(err, n.Close())
	}
	return n, nil
}

func (n *Node) start(ctx context.Context) (err error) {
	n.lock, err = lockDir(n.config.Dir)
	if err != nil {
		return err
	}
	if err := n.enter(ctx); err != nil {
		return err
	}
	n.site = n.roster.Load().Pin().ID()
	n.serve(mesh.JoinService, n.answerKnock)
	n.firstKnocks(ctx)
	if err := n.startProtocols(); err != nil || n.Aside() != nil {
		return err
	}
	n.serve(mesh.ControlService, n.answerControl)
	n.serve(mesh.LinkService, n.answerGreeting)
	n.meetEveryone(ctx)
	for _, loop := range []func(){n.watch, n.keepInTouch, n.keepRosterTrue, n.keepVoters, n.keepLooking, n.keepLinksTrue, n.keepFolder} {
		n.workers.Go(loop)
	}
	return nil
}

func (n *Node) startProtocols() error {
	n.followLineage()
	n.adopting.Lock()
	defer n.adopting.Unlock()
	if n.ctx.Err() != nil {
		return nil
	}
	g, err := gossip.Start(gossip.Config{
		Self: n.id, Mesh: n.mesh, Key: n.roster.Load().GossipKey, Changed: n.notify, State: n.encodeRoster, Merge: n.mergeRoster,
	})
	n.gossip.Store(g)
	return err
}

func (n *Node) listen(key ed25519.PrivateKey, lastPort uint16) error {
	addr, err := net.ResolveTCPAddr("tcp", n.config.Listen)
	if err != nil {
		return fmt.Errorf("the peer address %q is not a host and port (%w): write it like :7951", n.config.Listen, err)
	}
	n.privateKey = key
	n.key = roster.PublicKey(key)
	n.id = roster.IDOf(n.key)
	if n.mesh, err = mesh.Listen(addr, lastPort, key); err != nil {
		return fmt.Errorf("cannot listen for peers (%w): stop what uses the port, or choose another with --peer-listen", err)
	}
	return nil
}

func (n *Node) serve(number byte, answer func(context.Context, uint64, *peer.Conn)) {
	service := n.mesh.Service(number)
	n.workers.Go(func() { peer.Serve(service.Accept, answer) })
}

// warnOnce logs a problem that a loop would otherwise repeat.
func (n *Node) warnOnce(message string) {
	if _, repeated := n.warned.Swap(message, time.Now()); !repeated {
		n.config.Logger.Warn(message)
	}
}

// Warnings returns the troubles that the node has now or has met in the last half minute, each with its remedy.
func (n *Node) Warnings() []string {
	warnings := n.troubles.Warnings()
	for key, value := range n.warned.Range {
		if last, _ := value.(time.Time); time.Since(last) < 30*time.Second {
			warnings = append(warnings, fmt.Sprint(key))
		}
	}
	slices.Sort(warnings)
	return warnings
}

// standAside takes the node out of its cluster until it is restarted.
func (n *Node) standAside(reason error) {
	if n.ctx.Err() == nil {
		n.warnOnce(reason.Error())
	}
	n.stop(reason)
	go func() {
		n.report()
		_ = n.disconnect() // Close reports the error
	}()
}

// Aside returns why the node serves alone, with the remedy, or nil while it is a member.
func (n *Node) Aside() error { return context.Cause(n.ctx) }

func (n *Node) shutDown() error {
	// With n.ctx ended, nothing is started once these locks have been had.
	n.adopting.Lock()
	g := n.gossip.Load()
	n.adopting.Unlock()
	n.restarting.Lock()
	r := n.raft.Load()
	n.restarting.Unlock()
	var errs []error
	if g != nil {
		errs = append(errs, g.Close(errors.Is(n.Aside(), errClosed)))
	}
	if r != nil {
		errs = append(errs, r.close())
	}
	if n.mesh != nil {
		errs = append(errs, n.mesh.Close())
	}
	return errors.Join(errs...)
}

// Close stops the node, which stays a member.
func (n *Node) Close() error {
	n.stop(errClosed)
	err := n.disconnect()
	n.workers.Wait()
	if n.lock != nil {
		err = errors.Join(err, n.lock.Close())
	}
	return err
}

// ID returns the node's ID, which follows from its key.
func (n *Node) ID() uint64 { return n.id }

// Addr returns the address that the node listens on.
func (n *Node) Addr() netip.AddrPort { return n.mesh.Addr() }

// BytesSent counts what the node has sent to other members.
func (n *Node) BytesSent() uint64 { return n.mesh.Sent.Load() }

// Secret returns 32 bytes that only members know, different for each purpose.
func (n *Node) Secret(purpose string) []byte { return n.roster.Load().Derive("user " + purpose) }

// Transport returns the transport of a service, numbered from 0 to 127 by the caller.
func (n *Node) Transport(service uint8) Transport { return n.mesh.Service(mesh.UserServices + service) }

// Members returns the roster, in order of joining. A node that stands aside lists only itself.
func (n *Node) Members() (members []Member) {
	if n.Aside() != nil {
		return []Member{{ID: n.id, Name: n.config.Name, Alive: true}}
	}
	voters := n.raft.Load().seats()
	for _, m := range n.roster.Load().Members {
		id := m.ID()
		members = append(members, Member{id, m.Name, slices.Clone(m.Addrs), n.isLive(id), voters[id]})
	}
	return members
}

// Roll returns the IDs of the members, up or not. It is far cheaper than Members.
func (n *Node) Roll() []uint64 {
	if n.Aside() != nil {
		return []uint64{n.id}
	}
	return n.mesh.Members()
}

// Watch calls f with the IDs of the live members, now and after each change. Calls do not overlap.
func (n *Node) Watch(f func(live []uint64)) {
	n.watching.Lock()
	defer n.watching.Unlock()
	n.watcher, n.reported = f, n.live()
	f(n.reported)
}
