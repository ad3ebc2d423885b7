package discovery

import (
	"net"
	"net/netip"
	"slices"
)

// maxLinks bounds the sockets of a machine with many bridges.
const maxLinks = 32

// A link is a network interface that multicast can reach other machines over.
type link struct {
	iface net.Interface
	// prefixes are the interface's addresses, each with the length of its subnet.
	prefixes []netip.Prefix
	// own are those at which the node can be called.
	own []netip.Addr
}

// currentLinks lists the links of a node whose peer port is bound to an address, which may be unspecified.
func currentLinks(bound netip.Addr) []link {
	const needed = net.FlagUp | net.FlagRunning | net.FlagMulticast
	var all []link
	interfaces, _ := net.Interfaces() // The next look tries again.
	for _, iface := range interfaces {
		if iface.Flags&needed != needed || iface.Flags&(net.FlagLoopback|net.FlagPointToPoint) != 0 {
			continue
		}
		l := link{iface: iface}
		assigned, _ := iface.Addrs()
		for _, addr := range assigned {
			if prefix, err := netip.ParsePrefix(addr.String()); err == nil {
				l.prefixes = append(l.prefixes, prefix)
			}
		}
		all = append(all, l)
	}
	return chooseLinks(all, bound)
}

// chooseLinks returns the links on which the node can be called, with their own addresses.
// Link-local addresses count only on a machine that has no others, since each container's port on a bridge has one.
func chooseLinks(all []link, bound netip.Addr) []link {
	if !bound.IsUnspecified() {
		return linksWith(all, func(addr netip.Addr) bool { return addr == bound.WithZone("") })
	}
	if routable := linksWith(all, netip.Addr.IsGlobalUnicast); len(routable) > 0 {
		return routable
	}
	return linksWith(all, netip.Addr.IsLinkLocalUnicast)
}

func linksWith(all []link, isUsable func(netip.Addr) bool) (chosen []link) {
	for _, l := range all {
		for _, prefix := range l.prefixes {
			if isUsable(prefix.Addr()) {
				l.own = append(l.own, prefix.Addr())
			}
		}
		slices.SortStableFunc(l.own, func(a, b netip.Addr) int { return a.BitLen() - b.BitLen() })
		l.own = l.own[:min(len(l.own), 2*maxAddrs)]
		if len(l.own) > 0 && len(chosen) < maxLinks {
			chosen = append(chosen, l)
		}
	}
	return chosen
}

func (l link) equal(other link) bool {
	return l.iface.Index == other.iface.Index && slices.Equal(l.prefixes, other.prefixes) && slices.Equal(l.own, other.own)
}

// contains reports whether addr is that of a machine in one of the link's subnets.
func (l link) contains(addr netip.Addr) bool {
	addr = addr.WithZone("")
	if addr.Is4In6() || addr == metadataService || !addr.IsGlobalUnicast() && !addr.IsLinkLocalUnicast() {
		return false
	}
	return slices.ContainsFunc(l.prefixes, func(prefix netip.Prefix) bool { return subnetOf(prefix).Contains(addr) })
}

// metadataService is where a cloud's machines get their credentials. It looks link-local, but is no neighbour.
var metadataService = netip.AddrFrom4([4]byte{169, 254, 169, 254})

// subnetOf returns the subnet of an interface's address. DHCPv6 assigns a single address, and leaves it to the router to name its /64.
func subnetOf(prefix netip.Prefix) netip.Prefix {
	if prefix.Addr().Is6() && prefix.IsSingleIP() {
		return netip.PrefixFrom(prefix.Addr(), 64)
	}
	return prefix
}

// scoped returns addr as it must be dialled.
func (l link) scoped(addr netip.Addr) netip.Addr {
	if addr.IsLinkLocalUnicast() {
		return addr.WithZone(l.iface.Name)
	}
	return addr
}

// groups returns the addresses of mDNS that the link can send to.
func (l link) groups() (groups []netip.AddrPort) {
	if slices.ContainsFunc(l.prefixes, func(p netip.Prefix) bool { return p.Addr().Is4() }) {
		groups = append(groups, group4)
	}
	if slices.ContainsFunc(l.prefixes, func(p netip.Prefix) bool { return p.Addr().Is6() }) {
		groups = append(groups, group6)
	}
	return groups
}
