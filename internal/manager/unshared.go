package manager

import (
	"net/url"
	"strings"
)

// Any member can supply a reply for an intercepted host. So on a host that people also
// log in to, a path that no rule names is never stored, and never answered from the cache.

const (
	unsharedDetail  = "unshared-path"
	unsharedRefusal = "people log in to its host, so only the paths that a rule names are shared"
)

// shares reports false for such a path. host may have a port, and target a query.
func (m *Manager) shares(host, target string) bool {
	path, _, _ := strings.Cut(target, "?")
	authority := url.URL{Host: host}
	return m.policy.Load().Shares(authority.Hostname(), path)
}
