package neterr

import (
	"errors"
	"fmt"
	"net"
	"runtime"
	"syscall"
)

// LocalNetworkSetting is where a user of macOS 15 or later lets a program reach the LAN. Apple's TN3179 describes it.
const LocalNetworkSetting = "System Settings > Privacy & Security > Local Network"

// Explain adds the remedy to the error of a dial or a send that macOS may have denied. It returns any other as it is.
func Explain(err error) error { return explainOn(runtime.GOOS, err) }

func explainOn(system string, err error) error {
	// macOS reports a denial as "no route to host", as it does a machine that is off.
	if system != "darwin" || !errors.Is(err, syscall.EHOSTUNREACH) {
		return err
	}
	failed, ok := errors.AsType[*net.OpError](err)
	if !ok || !mayBeOnLAN(failed.Addr) {
		return err
	}
	explained := *failed
	explained.Err = fmt.Errorf("%w (if that machine is on, macOS may be denying dcc the LAN: allow it in %s)", failed.Err, LocalNetworkSetting)
	return &explained
}

func mayBeOnLAN(addr net.Addr) bool {
	var ip net.IP
	switch addr := addr.(type) {
	case *net.TCPAddr:
		ip = addr.IP
	case *net.UDPAddr:
		ip = addr.IP
	}
	return ip.IsPrivate() || ip.IsLinkLocalUnicast() || ip.IsMulticast() || isOnLink(ip)
}

// isOnLink is for LANs with public addresses, as universities have.
func isOnLink(ip net.IP) bool {
	own, _ := net.InterfaceAddrs() // Without them, the error goes unexplained.
	for _, addr := range own {
		network, ok := addr.(*net.IPNet)
		if ok && !ip.IsLoopback() && network.Contains(ip) {
			return true
		}
	}
	return false
}
