package simnet

import "github.com/dcc-cache/dcc/internal/net/wire"

// A machine is what the network knows of one host.
type machine struct {
	up, down link
	sent     int64
	level    wire.Level
}

func (n *Network) machine(host uint64) *machine {
	m := n.machines[host]
	if m == nil {
		m = &machine{up: link{network: n}, down: link{network: n}, level: wire.OwnLevel}
		n.machines[host] = m
	}
	return m
}

// SetRate limits what a host sends and receives, in bytes a second, from now on. Zero is unlimited.
//
// Connections share a link fairly, in packets of 16 KiB at most. On a connection that crosses a link with a rate,
// Write blocks while 256 KiB are unread or in flight. What a host sends to itself crosses no link.
func (n *Network) SetRate(host uint64, up, down int64) {
	n.mu.Lock()
	defer n.mu.Unlock()
	m := n.machine(host)
	m.up.setRate(up)
	m.down.setRate(down)
	for c := range n.conns {
		c.writable.raise()
	}
}

// Sent returns how many bytes have left a host for other hosts.
func (n *Network) Sent(host uint64) int64 {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.machine(host).sent
}

// SetLevel gives a host another feature level than wire.OwnLevel, for the connections that are made from now on.
func (n *Network) SetLevel(host uint64, level wire.Level) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.machine(host).level = level
}
