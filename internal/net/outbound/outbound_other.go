//go:build !linux

package outbound

import (
	"context"
	"net"
	"net/netip"
)

func blocksTCP(ctx context.Context, addr netip.AddrPort) bool {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", addr.String())
	if err == nil {
		_ = conn.Close()
	}
	return IsForbidden(err)
}
