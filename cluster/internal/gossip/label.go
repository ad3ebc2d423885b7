package gossip

import "github.com/dcc-cache/dcc/internal/net/wire"

// labelField is the extra field of meta that has the node's label.
const labelField wire.Field = 5

// Label returns the label that a node last had. The caller must not change it.
func (g *Gossip) Label(id uint64) []byte {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.extras[id].Get(labelField)
}

// withLabel adds this node's label, if it has one, to its other extra fields.
func (g *Gossip) withLabel(extra wire.Extra) wire.Extra {
	if g.config.Label == nil {
		return extra
	}
	label := g.config.Label()
	if len(label) == 0 {
		return extra
	}
	return extra.With(labelField, label)
}
