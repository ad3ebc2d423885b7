package discovery

import (
	"errors"
	"net"
	"net/netip"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

const (
	mdnsPort = 5353
	// hopLimit shows a receiver that no router has passed the packet on (RFC 6762, section 11).
	hopLimit = 255
	// maxPacket is the largest that mDNS allows.
	maxPacket = 9000
)

var (
	group4 = netip.AddrPortFrom(netip.MustParseAddr("224.0.0.251"), mdnsPort)
	group6 = netip.AddrPortFrom(netip.MustParseAddr("ff02::fb"), mdnsPort)
)

// A socket is one group on one link. It shares its port with the system's responder, and with other nodes.
type socket struct {
	*net.UDPConn
	group netip.AddrPort
}

func openSocket(iface *net.Interface, group netip.AddrPort) (socket, error) {
	conn, err := listenToGroup(iface, group)
	if err != nil {
		return socket{}, err
	}
	// Loopback lets the other programs on this machine hear the node.
	if group.Addr().Is4() {
		options := ipv4.NewPacketConn(conn)
		err = errors.Join(options.SetMulticastInterface(iface), options.SetMulticastLoopback(true))
		_ = options.SetMulticastTTL(hopLimit) // Few receivers insist on it.
	} else {
		options := ipv6.NewPacketConn(conn)
		err = errors.Join(options.SetMulticastInterface(iface), options.SetMulticastLoopback(true))
		_ = options.SetMulticastHopLimit(hopLimit)
	}
	if err != nil {
		_ = conn.Close()
		return socket{}, err
	}
	return socket{conn, group}, nil
}

// multicast may lose the packet, as the network may. That is usual while an IPv6 address is still being checked.
func (s socket) multicast(packet []byte) error {
	_, err := s.WriteToUDPAddrPort(packet, s.group)
	return err
}
