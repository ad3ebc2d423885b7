package neterr

import (
	"errors"
	"net"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

func TestErrorsOfRealSocketsAreToldApart(t *testing.T) {
	listener := Must(net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	defer func() { _ = listener.Close() }()
	client := Must(net.Dial("tcp", listener.Addr().String()))
	defer func() { _ = client.Close() }()
	server := Must(listener.AcceptTCP())

	Check(client.SetReadDeadline(time.Now()))
	_, err := client.Read(make([]byte, 1))
	if !IsTimeout(err) || IsReset(err) {
		t.Errorf("%v is not taken for a timeout", err)
	}

	Check(client.SetReadDeadline(time.Time{}))
	Check(server.SetLinger(0))
	Check(server.Close())
	_, err = client.Read(make([]byte, 1))
	if !IsReset(err) || IsTimeout(err) || IsOutOfSockets(err) {
		t.Errorf("%v is not taken for a reset", err)
	}
}

func TestOnlyWhatMacOSMayHaveDeniedIsExplained(t *testing.T) {
	for _, c := range []struct {
		system, ip string
		code       syscall.Errno
		want       bool
	}{
		{"darwin", "192.168.1.7", syscall.EHOSTUNREACH, true},
		{"darwin", "fe80::1", syscall.EHOSTUNREACH, true},
		{"darwin", "224.0.0.251", syscall.EHOSTUNREACH, true},
		{"darwin", "2001:db8:dcc::1", syscall.EHOSTUNREACH, false},
		{"darwin", "127.0.0.1", syscall.EHOSTUNREACH, false},
		{"darwin", "192.168.1.7", syscall.ECONNREFUSED, false},
		{"linux", "192.168.1.7", syscall.EHOSTUNREACH, false},
	} {
		failed := &net.OpError{Op: "dial", Addr: &net.TCPAddr{IP: net.ParseIP(c.ip), Port: 7951}, Err: os.NewSyscallError("connect", c.code)}
		got := explainOn(c.system, failed)
		if strings.Contains(got.Error(), LocalNetworkSetting) != c.want || !errors.Is(got, c.code) {
			t.Errorf("on %s: %v", c.system, got)
		}
	}
	if err := explainOn("darwin", nil); err != nil {
		t.Error(err)
	}
}
