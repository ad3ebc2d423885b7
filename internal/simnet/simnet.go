// Package simnet is a network in memory, for tests. Under testing/synctest its
// delays take no real time and are exact, so a test can count round trips.
package simnet

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"slices"
	"sync"
	"time"
)

// A Network connects numbered hosts.
type Network struct {
	mu      sync.Mutex
	changed chan struct{}
	delay   func() time.Duration
	ports   map[address]*Port
	conns   map[*conn]bool
	cut     func(from, to uint64) bool
	writes  int
}

type address struct {
	host    uint64
	service string
}

// New returns a Network in which each write takes delay() to arrive. Calls of delay do not overlap.
func New(delay func() time.Duration) *Network {
	return &Network{changed: make(chan struct{}), delay: delay, ports: map[address]*Port{}, conns: map[*conn]bool{}}
}

// update changes the network and wakes all that wait on it.
func (n *Network) update(change func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	change()
	n.notify()
}

func (n *Network) notify() {
	close(n.changed)
	n.changed = make(chan struct{})
}

// Cut holds up the traffic for which cut is true, as a partition or a sleeping host does. Nil heals.
func (n *Network) Cut(cut func(from, to uint64) bool) { n.update(func() { n.cut = cut }) }

func (n *Network) isCut(from, to uint64) bool { return n.cut != nil && n.cut(from, to) }

// Crash closes a host's ports and connections, and loses what it has in flight.
func (n *Network) Crash(host uint64) {
	n.update(func() {
		for at, port := range n.ports {
			if at.host == host {
				port.closed = true
			}
		}
		for c := range n.conns {
			if c.host == host {
				c.other.inbound = nil
				c.close()
			}
		}
	})
}

// Writes counts the writes on all connections so far.
func (n *Network) Writes() int {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.writes
}

// A Port is one service of one host. It is a dsm.Transport.
type Port struct {
	network *Network
	at      address
	backlog []*conn
	closed  bool
}

// Listen opens a port.
func (n *Network) Listen(host uint64, service string) *Port {
	p := &Port{network: n, at: address{host, service}}
	n.update(func() { n.ports[p.at] = p })
	return p
}

// wait calls ready, with the network locked, until it reports true. It also
// looks again at the time that ready names, if any.
func (n *Network) wait(cancel <-chan struct{}, ready func() (bool, time.Time)) bool {
	for {
		n.mu.Lock()
		done, again := ready()
		changed := n.changed
		n.mu.Unlock()
		if done {
			return true
		}
		var timer <-chan time.Time
		if !again.IsZero() {
			timer = time.After(time.Until(again))
		}
		select {
		case <-changed:
		case <-timer:
		case <-cancel:
			return false
		}
	}
}

// Dial connects to the same service of another host, with no handshake.
func (p *Port) Dial(ctx context.Context, to uint64) (net.Conn, error) {
	n := p.network
	var near *conn
	n.wait(ctx.Done(), func() (bool, time.Time) {
		if n.isCut(p.at.host, to) || n.isCut(to, p.at.host) {
			return false, time.Time{}
		}
		if target := n.ports[address{to, p.at.service}]; target != nil && !target.closed && !p.closed {
			near = &conn{network: n, host: p.at.host}
			near.other = &conn{network: n, host: to, other: near}
			n.conns[near], n.conns[near.other] = true, true
			target.backlog = append(target.backlog, near.other)
			n.notify()
		}
		return true, time.Time{}
	})
	if near == nil {
		return nil, errors.Join(errors.New("simnet: no connection"), ctx.Err())
	}
	return near, nil
}

// Accept returns the next connection and the host that it is from.
func (p *Port) Accept() (uint64, net.Conn, error) {
	var c *conn
	p.network.wait(nil, func() (bool, time.Time) {
		if len(p.backlog) > 0 && !p.closed {
			c, p.backlog = p.backlog[0], p.backlog[1:]
		}
		return c != nil || p.closed, time.Time{}
	})
	if c == nil {
		return 0, nil, net.ErrClosed
	}
	return c.other.host, c, nil
}

// Close stops accepting and dialling.
func (p *Port) Close() error {
	p.network.update(func() {
		p.closed = true
		for _, c := range p.backlog {
			c.close()
		}
	})
	return nil
}

type conn struct {
	network  *Network
	host     uint64
	other    *conn
	inbound  []packet
	deadline time.Time // of reads; writes never block
	closed   bool
}

type packet struct {
	due  time.Time
	data []byte
}

func (c *conn) Read(p []byte) (n int, err error) {
	c.network.wait(nil, func() (bool, time.Time) {
		now, again := time.Now(), c.deadline
		switch cut := c.network.isCut(c.other.host, c.host); {
		case c.closed:
			err = net.ErrClosed
		case !c.deadline.IsZero() && !now.Before(c.deadline):
			err = os.ErrDeadlineExceeded
		case cut:
		case len(c.inbound) == 0:
			if c.other.closed {
				err = io.EOF
			}
		case now.Before(c.inbound[0].due):
			if again.IsZero() || c.inbound[0].due.Before(again) {
				again = c.inbound[0].due
			}
		default:
			n = copy(p, c.inbound[0].data)
			if c.inbound[0].data = c.inbound[0].data[n:]; len(c.inbound[0].data) == 0 {
				c.inbound = c.inbound[1:]
			}
			return true, again
		}
		return err != nil, again
	})
	return n, err
}

func (c *conn) Write(p []byte) (n int, err error) {
	c.network.update(func() {
		if c.closed || c.other.closed && !c.network.isCut(c.other.host, c.host) {
			err = net.ErrClosed
			return
		}
		if n = len(p); n > 0 {
			c.network.writes++
			c.other.inbound = append(c.other.inbound, packet{time.Now().Add(c.network.delay()), slices.Clone(p)})
		}
	})
	return n, err
}

func (c *conn) close() {
	c.closed = true
	delete(c.network.conns, c)
}

func (c *conn) Close() error {
	c.network.update(c.close)
	return nil
}

func (c *conn) SetReadDeadline(t time.Time) error {
	c.network.update(func() { c.deadline = t })
	return nil
}

func (c *conn) SetDeadline(t time.Time) error    { return c.SetReadDeadline(t) }
func (c *conn) SetWriteDeadline(time.Time) error { return nil }
func (c *conn) LocalAddr() net.Addr              { return hostAddr(c.host) }
func (c *conn) RemoteAddr() net.Addr             { return hostAddr(c.other.host) }

func hostAddr(host uint64) net.Addr {
	return &net.TCPAddr{IP: net.IPv4(127, 0, byte(host>>8), byte(host)), Port: 1}
}
