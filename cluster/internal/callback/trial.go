package callback

import (
	"context"
	"net"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/cluster/internal/mesh"
	"github.com/dcc-cache/dcc/internal/loop"
	"github.com/dcc-cache/dcc/internal/net/outbound"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

const (
	// trialTime outlasts a handshake on a full link.
	trialTime = 4 * time.Second
	// packetPause and callPause separate the notes over UDP and over TCP.
	packetPause = 200 * time.Millisecond
	callPause   = 500 * time.Millisecond
)

// A trial is one side's part in finding out which ways between two members are open.
type trial struct {
	config Config
	key    trialKey
	asks   bool
	// settled is signalled when there is nothing more to find out.
	settled chan struct{}

	mu      sync.Mutex
	outcome Outcome
}

func newTrial(config Config, key trialKey, asks bool) *trial {
	t := &trial{config: config, key: key, asks: asks, settled: make(chan struct{}, 1)}
	if config.HasLeader() {
		t.outcome.Own = HasLeader
	}
	return t
}

// run calls the other side until the outcome is settled, or for trialTime.
func (t *trial) run(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, trialTime)
	var calls sync.WaitGroup
	calls.Go(func() { t.keepCalling(ctx) })
	calls.Go(func() { t.keepSending(ctx) })
	calls.Go(func() { t.checkOwnTCP(ctx) })
	select {
	case <-t.settled:
	case <-ctx.Done():
	}
	cancel()
	calls.Wait()
	if t.result().Heard {
		t.send(t.config.Mesh.UDP, fromPeerPort) // It lets the other side end too.
	}
}

func (t *trial) result() Outcome {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.outcome
}

// learn adds to the outcome.
func (t *trial) learn(news Outcome) {
	t.mu.Lock()
	defer t.mu.Unlock()
	o := &t.outcome
	o.Heard = o.Heard || news.Heard
	o.Older = o.Older || news.Older
	o.Own |= news.Own
	o.Other |= news.Other
	if o.Older || (o.Own & o.Other).Has(GotTCP|GotUDP) {
		loop.Signal(t.settled)
	}
}

// receive takes a note that has come to the peer port.
func (t *trial) receive(n note) {
	news := Outcome{Heard: true, Other: n.facts}
	switch n.route {
	case overTCP:
		news.Own = GotTCP
	case fromNewPort:
		news.Own = GotUDP
	case fromPeerPort:
	}
	t.learn(news)
}

func (t *trial) note(route route) []byte {
	n := note{from: t.config.Self, to: t.key.other, trial: t.key.number, asks: t.asks, route: route, facts: t.result().Own}
	return n.seal(t.config.Key)
}

func (t *trial) keepCalling(ctx context.Context) {
	for {
		t.call(ctx)
		if !loop.Sleep(ctx, callPause) {
			return
		}
	}
}

// call exchanges notes over a new connection.
func (t *trial) call(ctx context.Context) {
	conn, err := t.config.Mesh.Service(Service).Dial(ctx, t.key.other)
	if err != nil {
		return
	}
	defer func() { _ = conn.Close() }()
	stop := context.AfterFunc(ctx, func() { _ = conn.Close() })
	defer stop()
	if mesh.LevelOf(conn) < wire.LabLevel {
		t.learn(Outcome{Older: true})
		return
	}
	if _, err := conn.Write(t.note(overTCP)); err != nil {
		return
	}
	if reply, ok := readNote(t.config.Key, conn); ok {
		t.learn(Outcome{Heard: true, Other: reply.facts})
	}
}

func (t *trial) keepSending(ctx context.Context) {
	var local net.UDPAddr
	if own := t.config.Mesh.Addr().Addr(); !own.IsUnspecified() {
		local = net.UDPAddr{IP: own.AsSlice(), Zone: own.Zone()}
	}
	newPort, err := net.ListenUDP("udp", &local)
	if err != nil {
		return
	}
	defer func() { _ = newPort.Close() }()
	for {
		t.send(newPort, fromNewPort)
		t.send(t.config.Mesh.UDP, fromPeerPort)
		if !loop.Sleep(ctx, packetPause) {
			return
		}
	}
}

// send sends one packet to the address that gossip uses.
func (t *trial) send(socket *net.UDPConn, route route) {
	addrs := t.config.Mesh.Addrs(t.key.other)
	if len(addrs) == 0 {
		return
	}
	_, err := socket.WriteToUDPAddrPort(t.note(route), addrs[0])
	if route == fromNewPort && outbound.IsForbidden(err) {
		t.learn(Outcome{Own: BlocksUDP})
	}
}

// checkOwnTCP asks this machine's system whether it is what keeps a connection from the other side.
func (t *trial) checkOwnTCP(ctx context.Context) {
	if !loop.Sleep(ctx, callPause) || t.result().Other.Has(GotTCP) {
		return
	}
	addrs := t.config.Mesh.Addrs(t.key.other)
	if len(addrs) > 0 && outbound.BlocksTCP(ctx, addrs[0]) {
		t.learn(Outcome{Own: BlocksTCP})
	}
}
