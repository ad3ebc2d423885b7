package rawio

import (
	"net/netip"
	"syscall"

	"golang.org/x/sys/unix"
)

// Unpaced is a Control for net.ListenConfig. On a loopback address, where nothing can congest, it
// chooses Reno. A host's default may be BBR, which sets a timer for each packet to pace it.
func Unpaced(_, address string, socket syscall.RawConn) error {
	if at, _ := netip.ParseAddrPort(address); !at.Addr().IsLoopback() {
		return nil
	}
	return socket.Control(func(fd uintptr) {
		_ = unix.SetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION, "reno") // only a hint
	})
}
