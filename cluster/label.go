package cluster

import (
	"bytes"
	"slices"
)

// maxLabel leaves room for the rest of what a node says of itself in gossip.
const maxLabel = 32

// SetLabel tells the other members up to 32 bytes about this node, by gossip. More are cut off.
// A label needs no quorum, and is not stored.
func (n *Node) SetLabel(label []byte) { n.liveness.setLabel(label[:min(len(label), maxLabel)]) }

// Label returns what a member last gave to SetLabel. It is empty if this node has heard none.
func (n *Node) Label(id uint64) []byte { return slices.Clone(n.liveness.labelOf(id)) }

func (l *liveness) setLabel(label []byte) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if bytes.Equal(label, l.ownLabel()) {
		return
	}
	l.label.Store(new(slices.Clone(label)))
	if g := l.gossip.Load(); g != nil && !l.self.life.ended() {
		g.Advertise()
	}
}

func (l *liveness) ownLabel() []byte {
	if label := l.label.Load(); label != nil {
		return *label
	}
	return nil
}

func (l *liveness) labelOf(id uint64) []byte {
	if id == l.self.id {
		return l.ownLabel()
	}
	if g := l.gossip.Load(); g != nil {
		return g.Label(id)
	}
	return nil
}
