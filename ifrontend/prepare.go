package ifrontend

import (
	"context"
	"crypto/tls"
	"net"
	"sync"
	"time"
)

// Prepare opens the connection that the first HTTPS request to an origin will need, so that
// Config.OnObstacle hears of that origin before the request is taken. Its error is a *Failure.
func (c *Client) Prepare(ctx context.Context, addr string) error {
	conn, err := c.dialTLS(ctx, addr, "h2", "http/1.1")
	if err != nil {
		return failure(addr, err)
	}
	c.spares.put(addr, conn)
	return nil
}

// Secure starts TLS on a connection from Dial, for a protocol other than HTTP. It verifies the origin as Fetch does.
func (c *Client) Secure(ctx context.Context, conn net.Conn, addr string) (*tls.Conn, error) {
	return c.handshake(ctx, conn, addr, nil)
}

// spareFor is well under the time that servers wait for a first request.
const spareFor = 3 * time.Second

// spares has the connections that were opened ahead of need, by address.
type spares struct{ conns sync.Map }

func (s *spares) put(addr string, conn net.Conn) {
	if _, isTaken := s.conns.LoadOrStore(addr, conn); isTaken {
		_ = conn.Close()
		return
	}
	time.AfterFunc(spareFor, func() {
		if s.conns.CompareAndDelete(addr, conn) {
			_ = conn.Close()
		}
	})
}

// take returns nil if there is none.
func (s *spares) take(addr string) net.Conn {
	found, _ := s.conns.LoadAndDelete(addr)
	conn, _ := found.(net.Conn)
	return conn
}
