package rawio

import (
	"net"

	"golang.org/x/sys/unix"
)

// SetLowWater has a Read that must wait on a connection from Wrap go on waiting until that many bytes have come.
// A Read that begins when fewer are there still returns them. It reports whether the system has taken that up.
func SetLowWater(conn net.Conn, bytes int) bool {
	c, ok := conn.(*rawConn)
	if !ok {
		return false
	}
	var failure error
	err := c.raw.Control(func(fd uintptr) { failure = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVLOWAT, bytes) })
	return err == nil && failure == nil
}
