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
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/dcc-cache/dcc/cluster/internal/gossip"
	"github.com/dcc-cache/dcc/cluster/internal/mesh"
	"github.com/dcc-cache/dcc/cluster/internal/roster"
	"github.com/dcc-cache/dcc/internal/peer"
)

// Config describes one node.
type Config struct {
	// Dir holds the node's key and its copy of the roster. One process at a time can use it.
	Dir  string
	Name string
	// Listen is the host and port for peers, TCP and UDP.
	Listen string
	// Join is an invite. Without one a new node founds a cluster, and a known node returns to its own.
	Join   string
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
	config Config
	key    ed25519.PublicKey
	id     uint64
	mesh   *mesh.Mesh
	gossip *gossip.Gossip
	raft   *consensus

	roster   atomic.Pointer[roster.Roster]
	adopting sync.Mutex
	changing sync.Mutex // the leader makes one change at a time

	changed  chan struct{}
	watching sync.Mutex
	watcher  func(live []uint64)
	reported []uint64

	ctx     context.Context
	stop    context.CancelFunc
	workers sync.WaitGroup
	closers []func() error // in order of opening
}

// Start joins, founds or returns to a cluster. ctx bounds only the start.
func Start(ctx context.Context, config Config) (*Node, error) {
	if err := roster.CheckName(config.Name); err != nil {
		return nil, err
	}
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	n := &Node{config: config, changed: make(chan struct{}, 1)}
	n.ctx, n.stop = context.WithCancel(context.Background())
	if err := n.start(ctx); err != nil {
		return nil, errors.Join(err, n.Close())
	}
	return n, nil
}

func (n *Node) start(ctx context.Context) error {
	key, stored, err := n.openDir()
	if err != nil {
		return err
	}
	n.key = roster.PublicKey(key)
	n.id = roster.IDOf(n.key)
	if err := n.listen(key, stored); err != nil {
		return err
	}
	r, err := n.enter(ctx, stored)
	if err != nil {
		return err
	}
	if err := n.use(r); err != nil {
		return err
	}
	if n.raft, err = n.startRaft(); err != nil {
		return err
	}
	n.closers = append(n.closers, n.raft.close)
	n.gossip, err = gossip.Start(gossip.Config{Self: n.id, Mesh: n.mesh, Key: r.GossipKey, Changed: n.notify, State: n.encodeRoster, Merge: n.mergeRoster})
	if err != nil {
		return err
	}
	n.closers = append(n.closers, n.gossip.Close)
	n.serve(mesh.JoinService, n.answerJoin)
	n.serve(mesh.ControlService, n.answerControl)
	n.meetEveryone(ctx)
	n.workers.Go(n.watch)
	n.workers.Go(n.keepInTouch)
	n.workers.Go(n.keepRosterTrue)
	n.workers.Go(n.keepVoters)
	return nil
}

func (n *Node) listen(key ed25519.PrivateKey, stored *roster.Roster) error {
	addr, err := net.ResolveTCPAddr("tcp", n.config.Listen)
	if err != nil {
		return fmt.Errorf("the peer address %q is not a host and port (%w): write it like :7951", n.config.Listen, err)
	}
	var lastPort uint16
	if stored != nil {
		if self, _ := stored.Member(n.key); len(self.Addrs) > 0 {
			lastPort = self.Addrs[0].Port()
		}
	}
	if n.mesh, err = mesh.Listen(addr, lastPort, key); err != nil {
		return fmt.Errorf("cannot listen for peers (%w): stop what uses the port, or choose another with --peer-listen", err)
	}
	n.closers = append(n.closers, n.mesh.Close)
	return nil
}

func (n *Node) serve(number byte, answer func(context.Context, uint64, *peer.Conn)) {
	service := n.mesh.Service(number)
	context.AfterFunc(n.ctx, func() { _ = service.Close() })
	n.workers.Go(func() { peer.Serve(service.Accept, answer) })
}

// Close stops the node, which stays a member.
func (n *Node) Close() error {
	n.stop()
	var errs []error
	for i, closer := range slices.Backward(n.closers) {
		if i == 0 { // the lock on the folder goes last
			n.workers.Wait()
		}
		errs = append(errs, closer())
	}
	n.closers = nil
	return errors.Join(errs...)
}

// ID returns the node's ID, which follows from its key.
func (n *Node) ID() uint64 { return n.id }

// Addr returns the address that the node listens on.
func (n *Node) Addr() netip.AddrPort { return n.mesh.Addr() }

// Secret returns 32 bytes that only members know, different for each purpose.
func (n *Node) Secret(purpose string) []byte { return n.roster.Load().Derive("user " + purpose) }

// Transport returns the transport of a service, numbered from 0 to 127 by the caller.
func (n *Node) Transport(service uint8) Transport { return n.mesh.Service(mesh.UserServices + service) }

// Members returns the roster, in order of joining.
func (n *Node) Members() (members []Member) {
	voters := n.raft.seats()
	for _, m := range n.roster.Load().Members {
		id := m.ID()
		members = append(members, Member{id, m.Name, slices.Clone(m.Addrs), n.isLive(id), voters[id]})
	}
	return members
}

// Watch calls f with the IDs of the live members, now and after each change. Calls do not overlap.
func (n *Node) Watch(f func(live []uint64)) {
	n.watching.Lock()
	defer n.watching.Unlock()
	n.watcher, n.reported = f, n.live()
	f(n.reported)
}
