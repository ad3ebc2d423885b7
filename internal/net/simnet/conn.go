package simnet

import (
	"io"
	"net"
	"os"
	"slices"
	"time"
)

// A conn is one end of a connection. Its writes never block.
type conn struct {
	network  *Network
	host     uint64
	other    *conn
	inbound  []packet
	deadline time.Time
	changed  signal

	dialled, closed, doneWriting bool
}

type packet struct {
	due  time.Time
	data []byte
}

func (c *conn) Read(p []byte) (int, error) {
	c.network.mu.Lock()
	defer c.network.mu.Unlock()
	for {
		now, again := time.Now(), c.deadline
		switch {
		case c.closed:
			return 0, net.ErrClosed
		case !c.deadline.IsZero() && !now.Before(c.deadline):
			return 0, os.ErrDeadlineExceeded
		case c.network.isCut(c.other.host, c.host):
		case len(c.inbound) == 0:
			if c.other.doneWriting {
				return 0, io.EOF
			}
		case now.Before(c.inbound[0].due):
			if again.IsZero() || c.inbound[0].due.Before(again) {
				again = c.inbound[0].due
			}
		default:
			n := copy(p, c.inbound[0].data)
			c.inbound[0].data = c.inbound[0].data[n:]
			if len(c.inbound[0].data) == 0 {
				c.inbound = c.inbound[1:]
			}
			return n, nil
		}
		c.network.wait(&c.changed, again, nil)
	}
}

func (c *conn) Write(p []byte) (int, error) {
	n := c.network
	n.mu.Lock()
	defer n.mu.Unlock()
	if c.doneWriting || c.other.closed && !n.isCut(c.other.host, c.host) {
		return 0, errBrokenPipe
	}
	if len(p) > 0 {
		c.other.inbound = append(c.other.inbound, packet{time.Now().Add(n.delay(c.host, c.other.host)), slices.Clone(p)})
		c.other.changed.raise()
	}
	return len(p), nil
}

func (c *conn) close() {
	c.closed, c.doneWriting = true, true
	delete(c.network.conns, c)
	c.changed.raise()
	c.other.changed.raise()
}

func (c *conn) update(change func()) error {
	c.network.mu.Lock()
	defer c.network.mu.Unlock()
	change()
	c.changed.raise()
	c.other.changed.raise()
	return nil
}

func (c *conn) Close() error                      { return c.update(c.close) }
func (c *conn) CloseWrite() error                 { return c.update(func() { c.doneWriting = true }) }
func (c *conn) CloseRead() error                  { return nil }
func (c *conn) SetReadDeadline(t time.Time) error { return c.update(func() { c.deadline = t }) }
func (c *conn) SetDeadline(t time.Time) error     { return c.SetReadDeadline(t) }
func (c *conn) SetWriteDeadline(time.Time) error  { return nil }
func (c *conn) LocalAddr() net.Addr               { return hostAddr(c.host) }
func (c *conn) RemoteAddr() net.Addr              { return hostAddr(c.other.host) }
