package node

import (
	"bytes"
	"crypto/sha256"
	"slices"

	"github.com/dcc-cache/dcc/cluster"
	"github.com/dcc-cache/dcc/internal/admin"
	"github.com/dcc-cache/dcc/internal/config"
	"github.com/dcc-cache/dcc/internal/policy"
)

// A label is what a node gossips of its settings: a version, a digest of its intercepted hosts, and one of its rules.
type label []byte

const (
	labelVersion = 1
	digestSize   = 8
)

func labelOf(settings *config.Settings) label {
	hosts := sha256.Sum256([]byte(settings.Interception().Meaning()))
	rules := sha256.Sum256([]byte(policy.Meaning(settings.Rules)))
	return slices.Concat([]byte{labelVersion}, hosts[:digestSize], rules[:digestSize])
}

// compare says how a member's label agrees with this one. A later release may add to a label's end.
func (l label) compare(other label) (interception, rules admin.Agreement) {
	if len(other) < len(l) || other[0] != labelVersion {
		return admin.Unknown, admin.Unknown
	}
	agreement := func(start int) admin.Agreement {
		if bytes.Equal(l[start:start+digestSize], other[start:start+digestSize]) {
			return admin.Same
		}
		return admin.Different
	}
	return agreement(1), agreement(1 + digestSize)
}

// compareSettings says how a member's settings agree with this node's. One that is down may return with any.
func (n *Node) compareSettings(c *core, m cluster.Member) (interception, rules admin.Agreement) {
	switch {
	case m.ID == c.id():
		return admin.Same, admin.Same
	case !m.Alive:
		return admin.Unknown, admin.Unknown
	}
	return n.current.Load().label.compare(c.cluster.Label(m.ID))
}
