package discovery

import (
	"cmp"
	"errors"
	"net"
	"net/netip"
	"os"

	"golang.org/x/sys/unix"
)

// listenToGroup returns a socket that shares its port, and gets only what is sent to a group on one interface.
//
// Package net would bind it to every address. Linux gives a unicast packet to just
// one of the sockets that share a port, so the node would take those meant for Avahi.
func listenToGroup(iface *net.Interface, group netip.AddrPort) (*net.UDPConn, error) {
	family, bind := unix.AF_INET6, bindToGroup6
	if group.Addr().Is4() {
		family, bind = unix.AF_INET, bindToGroup4
	}
	fd, err := unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	file := os.NewFile(uintptr(fd), "mdns")
	defer func() { _ = file.Close() }() // The connection has a copy.
	// Some responders share the port by one of these options, and some by the other.
	err = cmp.Or(
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEPORT, 1),
		bind(fd, iface, group),
	)
	if err != nil {
		return nil, err
	}
	conn, err := net.FilePacketConn(file)
	if err != nil {
		return nil, err
	}
	udp, ok := conn.(*net.UDPConn)
	if !ok {
		return nil, errors.Join(errors.ErrUnsupported, conn.Close())
	}
	return udp, nil
}

func bindToGroup4(fd int, iface *net.Interface, group netip.AddrPort) error {
	membership := &unix.IPMreqn{Multiaddr: group.Addr().As4(), Ifindex: int32(iface.Index)}
	return cmp.Or(
		// Without this, the socket would also get the group's packets from the other interfaces.
		unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MULTICAST_ALL, 0),
		unix.Bind(fd, &unix.SockaddrInet4{Addr: group.Addr().As4(), Port: int(group.Port())}),
		unix.SetsockoptIPMreqn(fd, unix.IPPROTO_IP, unix.IP_ADD_MEMBERSHIP, membership),
	)
}

func bindToGroup6(fd int, iface *net.Interface, group netip.AddrPort) error {
	membership := &unix.IPv6Mreq{Multiaddr: group.Addr().As16(), Interface: uint32(iface.Index)}
	return cmp.Or(
		unix.Bind(fd, &unix.SockaddrInet6{Addr: group.Addr().As16(), Port: int(group.Port()), ZoneId: uint32(iface.Index)}),
		unix.SetsockoptIPv6Mreq(fd, unix.IPPROTO_IPV6, unix.IPV6_JOIN_GROUP, membership),
	)
}
