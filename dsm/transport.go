package dsm

import (
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/dcc-cache/dcc/internal/net/peer"
)

// A Transport connects the nodes, and vouches for who is at the other end.
type Transport interface {
	// Dial opens a connection that comes out of Accept at the other node. It must support deadlines.
	Dial(ctx context.Context, to NodeID) (net.Conn, error)
	// Accept returns the next connection. It fails only once the Transport is closed.
	Accept() (from NodeID, conn net.Conn, err error)
	Close() error
}

// TCP returns a Transport for a trusted network: it has no authentication or
// encryption. The node self accepts on listener, and addrs says where each node does.
func TCP(self NodeID, listener net.Listener, addrs map[NodeID]string) Transport {
	dial := peer.Dialer(func(ctx context.Context, to NodeID) (net.Conn, error) {
		addr, ok := addrs[to]
		if !ok {
			return nil, fmt.Errorf("dsm: node %d has no address", to)
		}
		for { // the other node may still be starting
			conn, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
			if err == nil {
				return conn, nil
			}
			select {
			case <-time.After(50 * time.Millisecond):
			case <-ctx.Done():
				return nil, err
			}
		}
	})
	return tcp{listener, dial.Greeting(binary.LittleEndian.AppendUint64(nil, self)...)}
}

type tcp struct {
	listener net.Listener
	dial     peer.Dialer
}

func (t tcp) Dial(ctx context.Context, to NodeID) (net.Conn, error) { return t.dial(ctx, to) }

func (t tcp) Close() error { return t.listener.Close() }

func (t tcp) Accept() (NodeID, net.Conn, error) {
	for {
		conn, err := t.listener.Accept()
		if err != nil {
			return 0, nil, err
		}
		var id [8]byte
		_ = conn.SetReadDeadline(time.Now().Add(time.Second))
		if _, err := io.ReadFull(conn, id[:]); err == nil && conn.SetReadDeadline(time.Time{}) == nil {
			return binary.LittleEndian.Uint64(id[:]), conn, nil
		}
		_ = conn.Close()
	}
}
