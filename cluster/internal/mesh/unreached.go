package mesh

import "net/netip"

// ReportUnreached has f hear of each address that does not take a connection. f may be nil, and must not block.
func (m *Mesh) ReportUnreached(f func(netip.AddrPort)) {
	if f != nil {
		m.unreached.Store(&f)
	}
}

func (m *Mesh) noteUnreached(addr netip.AddrPort) {
	if f := m.unreached.Load(); f != nil {
		(*f)(addr)
	}
}
