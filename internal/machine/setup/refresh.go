package setup

import (
	"context"
	"encoding/hex"
	"path/filepath"
	"slices"
)

// A Stamp says which node a change to the running system was made for.
type Stamp struct {
	Folder string `json:"folder"`
	Addr   string `json:"addr"`
	// Roots is the hash of its bundle, which has its CA.
	Roots string `json:"roots"`
}

func (m Machine) stamp() Stamp {
	return Stamp{filepath.Dir(m.Proxy.CA), m.Proxy.Addr, hex.EncodeToString(hashOf(m.Proxy.Bundle))}
}

// HasStamps reports whether there is any change that Refresh could renew.
func (j *Journal) HasStamps() bool {
	return slices.ContainsFunc(j.Entries, func(e Entry) bool { return e.For != Stamp{} })
}

// Refresh plans what the system's programs need if the node has another address or other roots than they were set up for,
// as on a clone of an image. It sets up no further program, and for new roots it renews only dcc's own files.
func (m Machine) Refresh(ctx context.Context) (plan Plan) {
	m.Home, m.NoProxy = "", nil
	now, latest := m.stamp(), map[string]Stamp{}
	for _, e := range m.Earlier {
		if e.For != (Stamp{}) {
			latest[e.Tool] = e.For
		}
	}
	for _, name := range Tools() {
		was := latest[name]
		if was == now || was.Folder != now.Folder {
			continue
		}
		part := m.Plan(ctx, []string{name})
		plan.Skipped = append(plan.Skipped, part.Skipped...)
		for _, c := range part.Changes {
			if c.IsOwn() || was.Addr != now.Addr {
				plan.Changes = append(plan.Changes, c)
			}
		}
	}
	return plan
}

// addedEarlier returns the first line of each change of a kind that stands in a file.
func (p *planner) addedEarlier(k kind, path string) (lines []string) {
	for _, e := range p.Earlier {
		if e.Kind == k && e.Path == path && len(e.Added) > 0 {
			lines = append(lines, e.Added[0])
		}
	}
	return lines
}
