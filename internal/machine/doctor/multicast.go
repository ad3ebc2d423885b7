package doctor

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/net/ipv4"

	"github.com/dcc-cache/dcc/internal/admin"
	"github.com/dcc-cache/dcc/internal/config"
	"github.com/dcc-cache/dcc/internal/machine/firewall"
	"github.com/dcc-cache/dcc/internal/net/outbound"
)

var mdnsGroup = netip.MustParseAddrPort("224.0.0.251:5353")

// Discovery warns if this machine's firewall blocks mDNS, by which the node finds others.
func (r *Report) Discovery(s admin.Status, settings config.Listing, wall firewall.Firewall) {
	own := ownAddress(s).Addr()
	if settings.Value("discovery") != "on" || !own.Is4() || own.IsLoopback() {
		return
	}
	blocked, isOutbound := blocksMulticast(own)
	if !blocked {
		return
	}
	direction := "inbound"
	if isOutbound {
		direction = "outbound"
	}
	c := firewallCheck{wall: wall}
	r.add("mdns", Warning, c.remedy(firewall.Opening{Outbound: isOutbound, Protocol: "udp", Port: mdnsGroup.Port()}),
		fmt.Sprintf("This machine's firewall%s blocks %s mDNS (UDP 5353), so the node may not find other machines, or find them again at new addresses.", c.kind(), direction))
}

// blocksMulticast sends this machine an mDNS query with no question. The system passes it through the firewall in both
// directions, as if it came from the LAN, but a time to live of zero keeps it from leaving. What cannot be tried counts as open.
func blocksMulticast(own netip.Addr) (blocked, isOutbound bool) {
	lan := interfaceWith(own)
	if lan == nil {
		return false, false
	}
	conn, err := net.ListenMulticastUDP("udp4", lan, net.UDPAddrFromAddrPort(mdnsGroup))
	if err != nil {
		return false, false
	}
	defer func() { _ = conn.Close() }()
	options := ipv4.NewPacketConn(conn)
	if options.SetMulticastLoopback(true) != nil || options.SetMulticastTTL(0) != nil || conn.SetDeadline(time.Now().Add(time.Second)) != nil {
		return false, false
	}
	query := make([]byte, 12)
	_, _ = rand.Read(query[:2]) // It never fails. These bytes are the query's ID.
	if _, err := conn.WriteToUDPAddrPort(query, mdnsGroup); err != nil {
		return outbound.IsForbidden(err), true
	}
	packet := make([]byte, 9000)
	for {
		n, err := conn.Read(packet)
		if err != nil {
			return true, false
		}
		if bytes.Equal(packet[:n], query) {
			return false, false
		}
	}
}

// interfaceWith returns the interface that has an address, if it can multicast.
func interfaceWith(addr netip.Addr) *net.Interface {
	interfaces, _ := net.Interfaces()
	for _, candidate := range interfaces {
		assigned, _ := candidate.Addrs()
		hasIt := slices.ContainsFunc(assigned, func(a net.Addr) bool {
			prefix, err := netip.ParsePrefix(a.String())
			return err == nil && prefix.Addr() == addr
		})
		if hasIt && candidate.Flags&net.FlagMulticast != 0 && candidate.Flags&net.FlagRunning != 0 {
			return &candidate
		}
	}
	return nil
}
