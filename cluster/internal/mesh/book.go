package mesh

import (
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"

	"github.com/dcc-cache/dcc/cluster/internal/roster"
)

// book has what is known of members' addresses beyond the roster, which
// cannot change without a quorum.
type book struct {
	mu        sync.Mutex
	confirmed map[uint64]netip.AddrPort   // by the last handshake
	heard     map[uint64][]netip.AddrPort // by gossip
}

// Confirm records where a member has just been found.
func (m *Mesh) Confirm(id uint64, addr netip.AddrPort) {
	m.book.mu.Lock()
	defer m.book.mu.Unlock()
	m.book.confirmed[id] = addr
}

// Hear records the addresses that a member says it has.
func (m *Mesh) Hear(id uint64, addrs []netip.AddrPort) {
	m.book.mu.Lock()
	defer m.book.mu.Unlock()
	DropStrangers(m, m.book.heard)
	DropStrangers(m, m.book.confirmed)
	m.book.heard[id] = addrs
}

// DropStrangers keeps a table by node ID from growing with each runner that comes and goes.
// It leaves some room, since a node may be heard of just before the roster lists it.
func DropStrangers[T any](m *Mesh, table map[uint64]T) {
	const room = 64
	if len(table) > len(m.view.Load().members)+room {
		maps.DeleteFunc(table, func(id uint64, _ T) bool { return !m.IsMember(id) })
	}
}

// Addrs lists where a member may be, likeliest first.
func (m *Mesh) Addrs(id uint64) (addrs []netip.AddrPort) {
	m.book.mu.Lock()
	defer m.book.mu.Unlock()
	for _, addr := range slices.Concat([]netip.AddrPort{m.book.confirmed[id]}, m.book.heard[id], m.view.Load().members[id].Addrs) {
		if addr.IsValid() && !slices.Contains(addrs, addr) {
			addrs = append(addrs, addr)
		}
	}
	return addrs
}

// OwnAddrs lists where other machines may reach this one, IPv4 first.
func (m *Mesh) OwnAddrs() (addrs []netip.AddrPort) {
	bound := m.Addr()
	if !bound.Addr().IsUnspecified() {
		return []netip.AddrPort{bound}
	}
	interfaces, _ := net.Interfaces()
	for _, iface := range interfaces {
		if iface.Flags&net.FlagUp == 0 {
			continue
		}
		assigned, _ := iface.Addrs()
		for _, addr := range assigned {
			if prefix, err := netip.ParsePrefix(addr.String()); err == nil && prefix.Addr().IsGlobalUnicast() {
				addrs = append(addrs, netip.AddrPortFrom(prefix.Addr(), bound.Port()))
			}
		}
	}
	if len(addrs) == 0 {
		return []netip.AddrPort{netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), bound.Port())}
	}
	slices.SortStableFunc(addrs, func(a, b netip.AddrPort) int { return a.Addr().BitLen() - b.Addr().BitLen() })
	return addrs[:min(len(addrs), roster.MaxAddrs)]
}
