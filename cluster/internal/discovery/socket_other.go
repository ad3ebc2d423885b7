//go:build !linux

package discovery

import (
	"net"
	"net/netip"
)

// listenToGroup returns a socket that shares its port, and has joined a group on one interface.
func listenToGroup(iface *net.Interface, group netip.AddrPort) (*net.UDPConn, error) {
	network := "udp6"
	if group.Addr().Is4() {
		network = "udp4"
	}
	return net.ListenMulticastUDP(network, iface, net.UDPAddrFromAddrPort(group))
}
