package rawio

import (
	"net"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

func TestOnlyLoopbackIsUnpaced(t *testing.T) {
	// accepted returns the congestion control of a connection to a listener that passes for one on address.
	accepted := func(address string) (name string) {
		config := net.ListenConfig{Control: func(network, _ string, socket syscall.RawConn) error {
			if address == "" {
				return nil
			}
			return Unpaced(network, address, socket)
		}}
		listener := Must(config.Listen(t.Context(), "tcp", "127.0.0.1:0"))
		near, far := Must(net.Dial("tcp", listener.Addr().String())), Must(listener.Accept())
		defer func() { _, _, _ = near.Close(), far.Close(), listener.Close() }()
		tcp, _ := far.(*net.TCPConn)
		Check(Must(tcp.SyscallConn()).Control(func(fd uintptr) {
			name = Must(unix.GetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION))
		}))
		return name
	}
	usual := accepted("")
	for address, want := range map[string]string{"127.0.0.1:80": "reno", "[::1]:80": "reno", "0.0.0.0:80": usual, ":80": usual, "192.0.2.1:80": usual} {
		if got := accepted(address); got != want {
			t.Errorf("%s has %q, want %q", address, got, want)
		}
	}
}
