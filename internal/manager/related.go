package manager

import (
	"context"
	"slices"
	"time"

	"github.com/dcc-cache/dcc/gdo"
)

// What the cluster has for one URL may lie under several keys. A purge, a write and an explanation concern them all.

// relatedKeys returns the keys besides its own that the request's URL can have.
func (r *request) relatedKeys() []key {
	var keys []key
	if r.key.isURL() {
		keys = append(keys, r.probeKey())
	}
	if r.key.kind == plainURL {
		keys = append(keys, r.key.ofLogin())
	}
	former, isAnother := r.formerKey()
	if isAnother {
		keys = append(keys, former)
	}
	return keys
}

// expects reports whether this node's rules would have anything stored under a related key.
func (r *request) expects(related key) bool {
	switch related.kind {
	case memo:
		return r.match("").Offline
	case behindLogin:
		return r.match("").Logins
	default:
		return true
	}
}

// expectedKeys returns the related keys for which that is so.
func (r *request) expectedKeys() []key {
	return slices.DeleteFunc(r.relatedKeys(), func(related key) bool { return !r.expects(related) })
}

// isListed reports whether this node has anything under a key, or another that says so within patience.
func (m *Manager) isListed(ctx context.Context, k key, patience time.Duration) bool {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	copies, _ := m.config.Directory.Inspect(ctx, k.text)
	return slices.ContainsFunc(copies, func(c gdo.Copy) bool { return c.Head != nil })
}
