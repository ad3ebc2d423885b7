package http1

import (
	"bufio"
	"crypto/tls"
	"io"
	"net"
	"time"

	"github.com/dcc-cache/dcc/internal/clientconn"
)

// readBuffer takes most replies in one read.
const readBuffer = 16 << 10

// A Conn is a connection to an origin or a parent. It carries one exchange at a time.
type Conn struct {
	net  net.Conn
	in   *bufio.Reader
	out  *bufio.Writer
	pool *Pool
	key  Key

	// The rest is set when the connection enters the pool, and read by whoever takes it out.

	// firstByte is nil until then. It gets the outcome of the read that watched the connection there.
	firstByte chan error
	// reused says that it has carried a request, lastClient whose that was, and lastUsed when.
	reused     bool
	lastClient *clientconn.Conn
	lastUsed   time.Time
	// expires is when it is no longer used. promised says that the origin will keep it open until then.
	expires  time.Time
	promised bool
}

// NewConn takes over a connection that has just been made. After an exchange, it waits in the pool under key.
func (p *Pool) NewConn(key Key, conn net.Conn) *Conn {
	return &Conn{net: conn, in: bufio.NewReaderSize(conn, readBuffer), out: bufio.NewWriter(promptWriter{conn}), pool: p, key: key}
}

// RemoteAddr returns the address of the far end.
func (c *Conn) RemoteAddr() net.Addr { return c.net.RemoteAddr() }

// Close closes the connection without waiting. A TLS farewell could wait for a peer that has stopped reading.
func (c *Conn) Close() {
	if secure, ok := c.net.(*tls.Conn); ok {
		go func() { _ = secure.Close() }()
		return
	}
	_ = c.net.Close()
}

// awaitReply waits for the first byte of a reply.
func (c *Conn) awaitReply() error {
	if c.firstByte != nil {
		return <-c.firstByte
	}
	_, err := c.in.Peek(1)
	return err
}

// A promptWriter has bufio pass each piece of an upload on as it comes.
type promptWriter struct{ io.Writer }

func (w promptWriter) ReadFrom(r io.Reader) (int64, error) {
	return io.Copy(struct{ io.Writer }{w.Writer}, r)
}

// An upgraded is a connection that has switched protocols.
type upgraded struct{ conn *Conn }

func (u upgraded) Read(p []byte) (int, error)  { return u.conn.in.Read(p) }
func (u upgraded) Write(p []byte) (int, error) { return u.conn.net.Write(p) }
func (u upgraded) Close() error                { return u.conn.net.Close() }

// CloseWrite passes a half-close on.
func (u upgraded) CloseWrite() error {
	if half, ok := u.conn.net.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return u.Close()
}
