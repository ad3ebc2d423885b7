package manager

import (
	"net/http"
	"net/netip"
	"slices"

	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/policy"
)

// A laptop that is away from its cluster is on a network that the cluster knows nothing of. There, plain HTTP
// may be answered by a portal, and a private address is another machine. Such a reply is stored with its
// witnesses, the few members that were there too. It serves those for as long as no other member is in sight.

// sharedSpace is what carriers and overlay networks use as private addresses (RFC 6598).
var sharedSpace = netip.MustParsePrefix("100.64.0.0/10")

// witnesses returns nil for a reply that the whole cluster may take.
func (r *request) witnesses(reply *originReply, verdict policy.Verdict) []uint64 {
	private := reply.addr.IsPrivate() || sharedSpace.Contains(reply.addr)
	dependsOnNetwork := reply.unencrypted || private
	selfProving := verdict.NewHash != nil && reply.Status == http.StatusOK
	if !dependsOnNetwork || selfProving || r.isOwnServer(reply) {
		return nil
	}
	company, away := r.m.config.Directory.Company(httpcache.MaxWitnesses)
	if !away {
		return nil
	}
	return company
}

// mayServeUnconfirmed reports whether this node is still among the witnesses of a reply, if it has any, and among nobody else.
func (m *Manager) mayServeUnconfirmed(s *httpcache.Stored) bool {
	if len(s.Witnesses) == 0 {
		return true
	}
	company, away := m.config.Directory.Company(httpcache.MaxWitnesses)
	isStranger := func(id uint64) bool { return !slices.Contains(s.Witnesses, id) }
	return away && !slices.ContainsFunc(company, isStranger)
}
