package mesh

import (
	"net"
	"sync"
)

// TLS reads and writes one record of 16 KiB with each system call, which is most of what a large transfer costs.
const (
	recordSize = 16 << 10
	batchSize  = 320 << 10
)

var batches = sync.Pool{New: func() any { return new([batchSize]byte) }}

// A batchConn lies under TLS, and moves many records at a time. It has buffers only while it is busy.
type batchConn struct {
	net.Conn

	in      *[batchSize]byte
	unread  []byte
	inFlood bool // the last read brought a record or more

	mu  sync.Mutex
	out []byte // not nil while corked
}

func (c *batchConn) Read(p []byte) (n int, err error) {
	if len(c.unread) == 0 {
		if !c.inFlood {
			n, err = c.Conn.Read(p)
			c.inFlood = n >= recordSize
			return n, err
		}
		c.in, _ = batches.Get().(*[batchSize]byte)
		n, err = c.Conn.Read(c.in[:])
		c.unread, c.inFlood = c.in[:n], n >= recordSize
	}
	n = copy(p, c.unread)
	c.unread = c.unread[n:]
	if len(c.unread) == 0 {
		batches.Put(c.in)
		c.in, c.unread = nil, nil
	}
	return n, err
}

func (c *batchConn) Write(p []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.out == nil {
		return c.Conn.Write(p)
	}
	c.out = append(c.out, p...)
	return len(p), nil
}

// corked sends what write writes in one piece.
func (c *batchConn) corked(write func() (int, error)) (int, error) {
	buf, _ := batches.Get().(*[batchSize]byte)
	defer batches.Put(buf)
	c.mu.Lock()
	c.out = buf[:0]
	c.mu.Unlock()
	n, err := write()
	c.mu.Lock()
	defer c.mu.Unlock()
	if err == nil {
		_, err = c.Conn.Write(c.out)
	}
	c.out = nil
	return n, err
}
