package cluster

import (
	"bytes"
	"context"
	"encoding/binary"
	"io"
	"net"
	"time"

	"github.com/hashicorp/raft"

	"github.com/dcc-cache/dcc/cluster/internal/mesh"
	"github.com/dcc-cache/dcc/cluster/internal/roster"
	"github.com/dcc-cache/dcc/internal/net/peer"
)

// A streamLayer carries Raft over the mesh.
type streamLayer struct {
	service *mesh.Service
	self    uint64
	lineage roster.Lineage
	replica *replica
}

// greeting keeps the logs of two lineages apart.
func (s streamLayer) greeting() []byte {
	greeting := binary.LittleEndian.AppendUint64(nil, s.lineage.Recoveries)
	return binary.LittleEndian.AppendUint64(greeting, s.lineage.Founder)
}

func (s streamLayer) Dial(address raft.ServerAddress, timeout time.Duration) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	conn, err := peer.Dialer(s.service.Dial).Greeting(s.greeting()...)(ctx, nodeID(address))
	if err != nil {
		return nil, err
	}
	return tiedConn{conn, s.service.AfterClose(func() { _ = conn.Close() })}, nil
}

// A tiedConn closes with its service. Otherwise a stopping node would wait out its calls to a sleeping one.
type tiedConn struct {
	net.Conn
	untie func() bool
}

func (c tiedConn) Close() error {
	c.untie()
	return c.Conn.Close()
}

func (s streamLayer) Accept() (net.Conn, error) {
	for {
		_, conn, err := s.service.Accept()
		if err != nil {
			return nil, err
		}
		if s.mayLead(conn) && s.readGreeting(conn) {
			return conn, nil
		}
		_ = conn.Close()
	}
}

// mayLead reports whether a caller could rewrite the roster without loss. Only candidates and leaders
// call, so a node that is refused here gets no vote and commits nothing. Without this:
//  1. A voter is put back to the first release, and the leader stops before it has taken that vote away.
//  2. The voter is elected, and its first change drops the fields that it does not know.
func (s streamLayer) mayLead(conn net.Conn) bool {
	return mesh.LevelOf(conn) >= s.replica.current().Level()
}

// readGreeting reports whether a caller is of this lineage.
func (s streamLayer) readGreeting(conn net.Conn) bool {
	want := s.greeting()
	got := make([]byte, len(want))
	_ = conn.SetReadDeadline(time.Now().Add(raftTimeout / 4)) // If this fails, so does the read.
	_, err := io.ReadFull(conn, got)
	if err != nil || !bytes.Equal(got, want) {
		return false
	}
	err = conn.SetReadDeadline(time.Time{})
	return err == nil
}

func (s streamLayer) Close() error    { return s.service.Close() }
func (s streamLayer) Addr() net.Addr  { return s }
func (s streamLayer) Network() string { return "dcc" }
func (s streamLayer) String() string  { return string(serverAddress(s.self)) }
