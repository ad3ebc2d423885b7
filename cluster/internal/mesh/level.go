package mesh

import (
	"net"
	"strconv"
	"strings"

	"github.com/dcc-cache/dcc/internal/net/wire"
)

// protocolPrefix and a level make the name of a protocol in ALPN.
const protocolPrefix = "dcc/"

// protocolsUpTo lists the protocols of a node at some level, newest first. ALPN then agrees on the highest that both sides have.
func protocolsUpTo(own wire.Level) (protocols []string) {
	for level := own; level >= wire.FirstLevel; level-- {
		protocols = append(protocols, protocolPrefix+strconv.Itoa(int(level)))
	}
	return protocols
}

// Level returns the highest level that both ends of the connection have.
// Unlike what gossip says, it cannot be out of date, since it comes from the process at the other end.
func (c *Conn) Level() wire.Level {
	// The name is one of this node's own, or the handshake would have failed.
	number := strings.TrimPrefix(c.ConnectionState().NegotiatedProtocol, protocolPrefix)
	level, _ := strconv.ParseUint(number, 10, 16)
	return wire.Level(level)
}

// LevelOf is Conn.Level for a connection that a Service has returned.
func LevelOf(conn net.Conn) wire.Level {
	if c, ok := conn.(*Conn); ok {
		return c.Level()
	}
	return wire.FirstLevel
}
