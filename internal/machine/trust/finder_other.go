//go:build !linux

package trust

import "net/netip"

// A finder finds processes only on Linux.
type finder struct{}

func (*finder) find(_, _ netip.AddrPort) *process { return nil }
