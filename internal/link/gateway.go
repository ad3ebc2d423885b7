package link

import (
	"context"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/internal/link/relais"
	"github.com/dcc-cache/dcc/internal/loop"
	"github.com/dcc-cache/dcc/internal/net/peer"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

// maxBacklog bounds the updates that wait for one node, and the copies that wait to be outdated.
const maxBacklog = 1 << 20

// A gateway is the site's directory manager, for as long as ctx lasts.
type gateway struct {
	l       *Links
	ctx     context.Context
	workers sync.WaitGroup
	wake    chan struct{} // for the outdated

	mu       sync.Mutex
	manager  *relais.Manager
	partners map[relais.Site]context.CancelFunc
	nodes    map[dsm.NodeID]*node
	outdated []relais.Copy
	// round counts the intervals.
	round uint64
}

// A node is what the gateway keeps for a member of its own site.
type node struct {
	holds map[dsm.Addr]relais.Copy
	// unconfirmed is what it held before it began to list everything again.
	unconfirmed map[dsm.Addr]relais.Copy
	feed        *feed // nil while it is not connected
}

// A feed is the updates on their way to one connection.
type feed struct {
	updates []relais.Update
	wake    chan struct{}
	hangUp  context.CancelFunc
}

func newGateway(ctx context.Context, l *Links) *gateway {
	c := l.config
	return &gateway{
		l: l, ctx: ctx, wake: make(chan struct{}, 1), partners: map[relais.Site]context.CancelFunc{}, nodes: map[dsm.NodeID]*node{},
		manager: relais.New(relais.Config{Self: c.Network.SiteID(), Session: uint64(rand.Uint32()) + 1, Mode: c.Mode, FailAfter: c.FailAfter}),
	}
}

// step gives the manager an input, and passes on what comes of it.
func (g *gateway) step(input func(*relais.Manager)) {
	g.mu.Lock()
	defer g.mu.Unlock()
	input(g.manager)
	out := g.manager.Take()
	for _, n := range g.nodes {
		if f := n.feed; f != nil && len(out.Updates) > 0 {
			if len(f.updates) > maxBacklog {
				f.hangUp()
			}
			f.updates = append(f.updates, out.Updates...)
			loop.Signal(f.wake)
		}
	}
	if len(out.Outdated) > 0 && len(g.outdated) < maxBacklog {
		g.outdated = append(g.outdated, out.Outdated...)
		loop.Signal(g.wake)
	}
}

func (g *gateway) run() {
	defer g.workers.Wait()
	g.workers.Go(g.keepOutdating)
	for loop.Sleep(g.ctx, g.l.config.Interval) {
		g.step(func(m *relais.Manager) {
			m.Tick(time.Now())
			g.round++
		})
	}
	g.mu.Lock() // follow starts nothing from here on
	defer g.mu.Unlock()
}

// follow takes in who is linked, and who is up.
func (g *gateway) follow(sites []relais.Site, live []dsm.NodeID) {
	g.step(func(m *relais.Manager) {
		m.SetPartners(sites)
		for site, stop := range g.partners {
			if !slices.Contains(sites, site) {
				stop()
				delete(g.partners, site)
			}
		}
		for _, site := range sites {
			if g.partners[site] == nil && g.ctx.Err() == nil {
				ctx, stop := context.WithCancel(g.ctx)
				g.partners[site] = stop
				g.workers.Go(func() { g.keepCalling(ctx, site) })
			}
		}
		for id, n := range g.nodes {
			if n.feed == nil && !slices.Contains(live, id) {
				n.relist()
				n.dropUnconfirmed(m)
				delete(g.nodes, id)
			}
		}
	})
}

// keepOutdating has the site's own copies doubted or dropped, on the other sites' word.
func (g *gateway) keepOutdating() {
	for {
		select {
		case <-g.wake:
		case <-g.ctx.Done():
			return
		}
		g.mu.Lock()
		outdated := g.outdated
		g.outdated = nil
		g.mu.Unlock()
		for _, k := range outdated {
			g.outdate(k)
		}
	}
}

func (g *gateway) outdate(k relais.Copy) {
	const retries = 10
	for tries := 0; ; tries++ {
		err := g.l.config.Directory.Outdate(g.ctx, k.Name, k.Digest)
		if err == nil || tries == retries || !loop.Sleep(g.ctx, beat) {
			return
		}
	}
}

// A call is a message between gateways. Each is answered by one without a batch.
// Purges ride on every one, and so wait for no interval.
type call struct {
	relais.Message
	purges []byte
	extra  wire.Extra
}

func (k *call) visit(c *wire.Codec) {
	k.Visit(c, time.Now())
	c.Bytes(&k.purges)
	c.Tail(&k.extra)
}

// sendWithin writes one frame, or fails once limit has passed.
func sendWithin(conn *peer.Conn, limit time.Duration, visit func(*wire.Codec)) error {
	err := conn.SetWriteDeadline(time.Now().Add(limit))
	if err != nil {
		return err
	}
	return conn.Send(visit)
}

// exchange makes a call to a gateway at that level, and returns its answer.
func exchange(conn *peer.Conn, site relais.Site, level wire.Level, request call) (call, error) {
	reply := call{Message: relais.Message{From: site}}
	err := sendWithin(conn, time.Minute, encodedFor(level, request.visit))
	if err == nil {
		err = conn.Receive(maxFrame, reply.visit)
	}
	return reply, err
}

// keepCalling sends one site its batches, and probes it while it does not answer.
func (g *gateway) keepCalling(ctx context.Context, site relais.Site) {
	dial := peer.Dialer(g.l.config.Network.DialSite).Greeting(version, directoryChannel)
	for ctx.Err() == nil {
		dialCtx, cancel := context.WithTimeout(ctx, patience)
		conn, err := dial(dialCtx, site)
		cancel()
		if err == nil {
			stop := context.AfterFunc(ctx, func() { _ = conn.Close() })
			g.converse(ctx, site, peer.NewConn(conn))
			stop()
			_ = conn.Close()
		}
		g.step(func(m *relais.Manager) {
			m.Lost(site, time.Now())
			m.Expire(time.Now())
		})
		loop.Sleep(ctx, beat)
	}
}

func (g *gateway) converse(ctx context.Context, site relais.Site, conn *peer.Conn) {
	conn.Patience = patience
	answer, err := exchange(conn, site, wire.FirstLevel, introduction(wire.OwnLevel))
	if err != nil {
		return
	}
	level := answer.level()
	g.l.setLevel(site, level)

	var theirPurges []byte
	var sentRound uint64
	for hurry := true; hurry || loop.Sleep(ctx, min(beat/2, g.l.config.Interval)); {
		request := call{purges: g.l.config.Directory.ExchangePurges(theirPurges)}
		g.step(func(m *relais.Manager) {
			// A recovery waits for no interval, and neither does the rest of a long batch.
			request.Message, sentRound = m.Send(site, hurry || sentRound != g.round || m.Recovering(site)), g.round
		})
		reply, err := exchange(conn, site, level, request)
		if err != nil {
			return
		}
		theirPurges = reply.purges
		g.l.config.Directory.ExchangePurges(theirPurges)
		heeded := false
		g.step(func(m *relais.Manager) {
			heeded = m.Receive(reply.Message)
			hurry = len(request.Notifications) == relais.MaxBatch && reply.Ack == request.Notifications[relais.MaxBatch-1].Count
		})
		if !heeded { // the site has a new gateway
			return
		}
	}
}

// answer takes another site's calls.
func (g *gateway) answer(site relais.Site, conn *peer.Conn) {
	defer context.AfterFunc(g.ctx, func() { _ = conn.Close() })()
	conn.Patience = 2 * patience
	for {
		request := call{Message: relais.Message{From: site}}
		err := conn.Receive(maxFrame, request.visit)
		if err != nil {
			return
		}
		reply := g.replyTo(request)
		err = sendWithin(conn, time.Minute, reply.visit)
		if err != nil {
			return
		}
	}
}

// replyTo takes in a call. The reply has no batch, and so no fields that a caller at any level would refuse.
func (g *gateway) replyTo(request call) call {
	if level := request.level(); level > wire.FirstLevel {
		g.l.setLevel(request.From, level)
		return introduction(wire.OwnLevel)
	}
	reply := call{purges: g.l.config.Directory.ExchangePurges(request.purges)}
	g.step(func(m *relais.Manager) {
		m.Receive(request.Message)
		reply.Message = m.Send(request.From, false)
	})
	return reply
}

// serveMember takes one node's reports, and feeds its replicas.
func (g *gateway) serveMember(id dsm.NodeID, conn *peer.Conn) {
	ctx, hangUp := context.WithCancel(g.ctx)
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	f := &feed{wake: make(chan struct{}, 1), hangUp: hangUp}
	var n *node
	g.step(func(m *relais.Manager) {
		n = g.nodes[id]
		if n == nil {
			n = &node{holds: map[dsm.Addr]relais.Copy{}}
			g.nodes[id] = n
		} else if n.feed != nil {
			n.feed.hangUp()
		}
		n.feed, f.updates = f, m.Replica()
	})
	var feeding sync.WaitGroup
	feeding.Go(func() { g.feed(ctx, id, f, conn) })
	conn.Patience = patience
	for ctx.Err() == nil {
		var r report
		if conn.Receive(maxFrame, r.visit) != nil {
			break
		}
		g.step(func(m *relais.Manager) {
			if n.feed == f {
				n.take(m, &r)
			}
		})
	}
	hangUp()
	feeding.Wait()
	g.mu.Lock()
	defer g.mu.Unlock()
	if n.feed == f {
		n.feed = nil
	}
}

func (g *gateway) feed(ctx context.Context, id dsm.NodeID, f *feed, conn *peer.Conn) {
	defer f.hangUp()
	for {
		g.mu.Lock()
		batch := updates(f.updates[:min(len(f.updates), relais.MaxBatch)])
		f.updates = f.updates[len(batch):]
		if len(f.updates) > 0 {
			loop.Signal(f.wake)
		} else {
			f.updates = nil
		}
		g.mu.Unlock()
		err := sendWithin(conn, patience, encodedFor(g.l.memberLevel(id), batch.visit))
		if err != nil {
			return
		}
		select {
		case <-f.wake:
		case <-time.After(2 * beat):
		case <-ctx.Done():
			return
		}
	}
}

func (n *node) relist() {
	if n.unconfirmed != nil {
		maps.Copy(n.holds, n.unconfirmed)
	}
	n.holds, n.unconfirmed = map[dsm.Addr]relais.Copy{}, n.holds
}

func (n *node) dropUnconfirmed(m *relais.Manager) {
	for _, k := range n.unconfirmed {
		m.Release(k)
	}
	n.unconfirmed = nil
}

func (n *node) take(m *relais.Manager, r *report) {
	if r.first {
		n.relist()
	}
	for _, c := range r.changes {
		old, known := n.holds[c.id]
		if !known {
			old, known = n.unconfirmed[c.id]
			delete(n.unconfirmed, c.id)
		}
		switch {
		case c.written:
			m.Write(c.Name)
		case !c.dropped:
			n.holds[c.id] = c.Copy
			m.Hold(c.Held, known)
		case known:
			delete(n.holds, c.id)
			m.Release(old)
		}
	}
	if r.last {
		n.dropUnconfirmed(m)
	}
}
