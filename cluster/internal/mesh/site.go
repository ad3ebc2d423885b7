package mesh

import (
	"context"
	"crypto/ed25519"
	"crypto/tls"
	"net"
	"net/netip"

	"github.com/dcc-cache/dcc/cluster/internal/roster"
)

// siteName is the server name of a call from another cluster. Both sides then prove their cluster's identity, and not their own.
const siteName = "site.dcc.invalid"

// DialSite connects to a service of any node at addrs that belongs to the cluster with that pin.
func (s *Service) DialSite(ctx context.Context, addrs []netip.AddrPort, pin roster.Pin) (net.Conn, error) {
	config := s.mesh.clientConfig(siteName, func(key ed25519.PublicKey) bool { return roster.PinOf(key) == pin })
	config.Certificates = []tls.Certificate{s.mesh.view.Load().identity}
	conn, _, err := s.race(ctx, addrs, config)
	return conn, err
}

// nameOf returns the server name that a service is called under.
func nameOf(service byte) string {
	switch service {
	case JoinService:
		return joinName
	case LinkService, SiteService:
		return siteName
	}
	return ""
}

// callerOf returns the member or the linked site that a key is for a service, and whether it may use that.
func (m *Mesh) callerOf(key ed25519.PublicKey, service byte) (id uint64, allowed bool) {
	if nameOf(service) != siteName {
		return roster.IDOf(key), service == JoinService || m.IsMember(roster.IDOf(key))
	}
	pin := roster.PinOf(key)
	return pin.ID(), service == LinkService || m.view.Load().sites[pin]
}
