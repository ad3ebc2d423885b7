package outbound

import (
	"context"
	"net"
	"net/netip"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/dcc-cache/dcc/internal/loop"
)

// blocksTCP watches the first packet of a connection. Linux gives a dial no error if netfilter drops that packet, and
// a rule that rejects it looks like a closed port. But when TCP repeats the packet, it counts the attempt in any
// case, and counts it as under way only if netfilter has let it out.
func blocksTCP(ctx context.Context, addr netip.AddrPort) bool {
	// The dialer closes its socket when it fails, so the counts are read through a duplicate.
	watched := -1
	dialer := net.Dialer{Control: func(_, _ string, socket syscall.RawConn) error {
		return socket.Control(func(fd uintptr) {
			ignoreReplies(int(fd))
			watched, _ = unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0) // It is -1 after an error.
		})
	}}
	// The kernel goes on connecting after the dialer has given up, for as long as the duplicate is open.
	dialCtx, cancel := context.WithTimeout(ctx, 300*time.Millisecond)
	defer cancel()
	conn, err := dialer.DialContext(dialCtx, "tcp", addr.String())
	if watched < 0 {
		return IsForbidden(err)
	}
	defer func() { _ = unix.Close(watched) }()
	if err == nil {
		_ = conn.Close()
		return false
	}
	return IsForbidden(err) || repeatStaysHere(ctx, watched)
}

// ignoreReplies keeps a reset from ending the connection before its first packet is repeated.
// It asks for a time to live that ordinary packets do not have. One of the two options fits the socket.
func ignoreReplies(fd int) {
	const highest = 255
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MINTTL, highest)
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_MINHOPCOUNT, highest)
}

// repeatStaysHere waits until TCP has repeated its first packet, and reports whether that failed to leave.
func repeatStaysHere(ctx context.Context, fd int) bool {
	for {
		info, err := unix.GetsockoptTCPInfo(fd, unix.IPPROTO_TCP, unix.TCP_INFO)
		if err != nil {
			return false
		}
		if info.Total_retrans > 0 {
			return info.Total_retrans == 1 && info.Retrans == 0
		}
		if info.State != unix.BPF_TCP_SYN_SENT || !loop.Sleep(ctx, 50*time.Millisecond) {
			return false
		}
	}
}
