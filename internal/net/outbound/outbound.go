// Package outbound tells whether this machine's own firewall keeps traffic from leaving. It needs no privilege, and no
// answer from the other end, so it tells a firewall from a machine that is off. Where the system does not say, it finds nothing.
package outbound

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"os"
	"syscall"
	"time"
)

// patience outlasts the second after which TCP repeats its first packet.
const patience = 1800 * time.Millisecond

// windowsForbidden is WSAEACCES, which Go does not count as os.ErrPermission.
const windowsForbidden = syscall.Errno(10013)

// IsForbidden reports whether the error of a dial, or of sending a packet, comes from this machine's firewall.
func IsForbidden(err error) bool {
	return errors.Is(err, os.ErrPermission) || errors.Is(err, windowsForbidden)
}

// BlocksUDP sends one empty packet to addr, and reports whether this machine has refused to.
func BlocksUDP(addr netip.AddrPort) bool {
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(addr))
	if err != nil {
		return IsForbidden(err)
	}
	defer func() { _ = conn.Close() }()
	_, err = conn.Write(nil)
	return IsForbidden(err)
}

// BlocksTCP begins one connection to addr, and reports whether this machine has kept it from leaving. It takes up to 2 s.
func BlocksTCP(ctx context.Context, addr netip.AddrPort) bool {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	return blocksTCP(ctx, addr)
}
