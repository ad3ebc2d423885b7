// Package link shares documents between linked clusters, which it calls sites.
//
// In each site the live node with the lowest ID is the gateway. It runs the site's
// Relais manager, hears from the other nodes what they hold, and keeps their replicas of
// the other sites up to date. Documents do not pass through it: any node fetches from any node.
//
//	gateway.go  the manager, and its exchanges with other sites
//	member.go   each node's connection to its gateway
//	forward.go  passing another site's connection on to the gateway
//	level.go    which features the other end has
//	fetch.go    getting a document from another site
//	supply.go   giving one
//	speed.go    whether a site is worth asking
package link

import (
	"context"
	"log/slog"
	"maps"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/cluster"
	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo"
	"github.com/dcc-cache/dcc/internal/link/relais"
	"github.com/dcc-cache/dcc/internal/loop"
	"github.com/dcc-cache/dcc/internal/net/ackqueue"
	"github.com/dcc-cache/dcc/internal/net/peer"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

// A Network connects a node with the linked sites, and vouches for who is at the other end.
type Network interface {
	SiteID() uint64
	Sites() []cluster.Site
	DialSite(ctx context.Context, site uint64) (net.Conn, error)
	AcceptSite() (site uint64, conn net.Conn, err error)
	CloseSites() error
}

// A Library is what this site has to offer.
type Library interface {
	// Offer returns a copy's Slot and Likeness, which every site agrees on, and whether it may leave this one.
	Offer(gdo.Copy) (slot, likeness uint32, exported bool)
	// Find returns the copy that this cluster has for an order, if it may leave, or nil.
	Find(context.Context, Order) *gdo.Document
}

// Config sets up a node's Links.
type Config struct {
	Self    dsm.NodeID
	Network Network
	// Cluster connects the nodes of this site, and Live lists those that are up, in order.
	Cluster   dsm.Transport
	Live      func() []dsm.NodeID
	Directory *gdo.Directory
	// Timeout is how long a site may be silent before it is skipped.
	Timeout time.Duration
	// Interval is the time between batches. It, FailAfter and Mode count while this node is the gateway.
	Interval, FailAfter time.Duration
	Mode                relais.Mode
	// Level returns the level of a node of this site. Without it, all the others count as wire.FirstLevel.
	Level func(dsm.NodeID) wire.Level
	// Logger, if set, hears at debug level why a site was passed over.
	Logger *slog.Logger
}

// The first two bytes of a connection are version and a channel.
const (
	version = 1
	// directoryChannel and fetchChannel are between sites.
	directoryChannel = 'd'
	fetchChannel     = 'f'
	// memberChannel and forwardChannel are to the gateway. The second carries another site's directoryChannel.
	memberChannel  = 'm'
	forwardChannel = 'r'

	// beat is how often a connection that keeps a directory speaks, and patience how long it may be silent.
	beat     = 500 * time.Millisecond
	patience = 3 * time.Second
	maxFrame = 64 << 20
)

// Links is one node's part in its site's links. With none it only looks for some, once a second.
type Links struct {
	config  Config
	library Library
	pool    *peer.Pool
	speeds  speeds
	resync  chan struct{}

	mu      sync.RWMutex
	sites   map[relais.Site]*site
	gateway *gateway // while this node is it

	ctx     context.Context
	stop    context.CancelFunc
	workers sync.WaitGroup
}

// A site is what a node knows of a linked one.
type site struct {
	relais.Replica
	// silent is set until it has answered a probe.
	silent          bool
	hits, falseHits uint64
	level           wire.Level
}

// New returns Links that do nothing until Start.
func New(config Config) *Links {
	l := &Links{config: config, sites: map[relais.Site]*site{}, resync: make(chan struct{}, 1)}
	l.pool = peer.NewPool(peer.Dialer(l.dialSite).Greeting(version, fetchChannel))
	l.ctx, l.stop = context.WithCancel(context.Background())
	return l
}

// Start starts the links, which then own both networks.
func (l *Links) Start(library Library) {
	l.library = library
	l.workers.Go(func() { peer.Serve(l.config.Network.AcceptSite, l.serveSite) })
	l.workers.Go(func() { peer.Serve(l.config.Cluster.Accept, l.serveMember) })
	l.workers.Go(l.keepRoles)
}

// Close stops the links.
func (l *Links) Close() {
	l.mu.Lock()
	l.stop()
	l.mu.Unlock()
	_ = l.config.Network.CloseSites() // neither can fail
	_ = l.config.Cluster.Close()
	l.workers.Wait()
	l.pool.Close()
}

// Resync has the node tell its gateway anew what it offers, as after a change of rules.
func (l *Links) Resync() { loop.Signal(l.resync) }

// keepRoles follows the links and the live nodes: it runs the gateway if that is this node, and reports to whichever is.
func (l *Links) keepRoles() {
	var current dsm.NodeID
	var roles sync.WaitGroup
	end := func() {}
	defer func() {
		end()
		roles.Wait()
	}()
	m := &member{l: l}
	var wait time.Duration
	for running := true; running; running = loop.Beat(l.ctx, wait) {
		ids, next := l.followSites(), dsm.NodeID(0)
		wait = time.Second
		if len(ids) > 0 {
			wait, next = beat/2, l.config.Live()[0]
		}
		if next != current {
			end()
			roles.Wait()
			ctx, cancel := context.WithCancel(l.ctx)
			current, end = next, cancel
			l.setGateway(ctx, &roles, next == l.config.Self)
			if next != 0 {
				roles.Go(func() { m.report(ctx, next) })
			}
		}
		if g := l.currentGateway(); g != nil {
			g.follow(ids, l.config.Live())
		}
	}
}

func (l *Links) setGateway(ctx context.Context, roles *sync.WaitGroup, is bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.gateway = nil
	if is {
		g := newGateway(ctx, l)
		l.gateway = g
		roles.Go(g.run)
	}
}

func (l *Links) currentGateway() *gateway {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.gateway
}

// followSites keeps a replica for each linked site, and returns their IDs.
func (l *Links) followSites() (ids []relais.Site) {
	for _, s := range l.config.Network.Sites() {
		ids = append(ids, s.ID)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	maps.DeleteFunc(l.sites, func(id relais.Site, _ *site) bool { return !slices.Contains(ids, id) })
	for _, id := range ids {
		if l.sites[id] == nil {
			l.sites[id] = &site{}
			l.silence(id)
			l.Resync() // for what the gateway has sent of it already
		}
	}
	return ids
}

func (l *Links) serveSite(ctx context.Context, from relais.Site, conn *peer.Conn) {
	greeting, _ := conn.ReadGreeting()
	switch greeting {
	case [2]byte{version, fetchChannel}:
		l.supply(ctx, from, conn)
	case [2]byte{version, directoryChannel}:
		if g := l.currentGateway(); g != nil {
			g.answer(from, conn)
		} else {
			l.forward(ctx, from, conn)
		}
	}
}

func (l *Links) serveMember(_ context.Context, from dsm.NodeID, conn *peer.Conn) {
	greeting, _ := conn.ReadGreeting()
	g := l.currentGateway()
	if g == nil {
		return
	}
	switch greeting {
	case [2]byte{version, memberChannel}:
		g.serveMember(from, conn)
	case [2]byte{version, forwardChannel}:
		var f forwarding
		err := conn.Receive(maxForwarding, f.visit)
		if err == nil {
			g.answer(f.site, conn)
		}
	}
}

// A Status is one link as this node sees it.
type Status struct {
	cluster.Site
	State ackqueue.State
	// Answers says that the site can be fetched from just now, and Latency how long that has taken to begin.
	Answers bool
	Latency time.Duration
	// Documents counts the replica's entries, unless it is Summarised.
	Documents       int
	Summarised      bool
	Hits, FalseHits uint64
	// Level is that of the site's node that this one last heard a level from, or zero before the first.
	Level wire.Level
}

// Status describes the links.
func (l *Links) Status() (all []Status) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	for _, linked := range l.config.Network.Sites() {
		status := Status{Site: linked, State: ackqueue.Reconnecting, Latency: l.speeds.of(source{site: linked.ID}).latency}
		if s := l.sites[linked.ID]; s != nil {
			status.State, status.Answers, status.Hits, status.FalseHits = s.State, !s.silent, s.hits, s.falseHits
			status.Documents, status.Summarised = s.Len()
			status.Level = s.level
		}
		all = append(all, status)
	}
	return all
}
