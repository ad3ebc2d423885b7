package mesh

// Divert offers each packet that reaches the UDP port to take, before gossip sees it.
// take reports whether the packet was its own. It must neither block nor keep the packet.
func (m *Mesh) Divert(take func(packet []byte) bool) { m.divert.Store(&take) }

// Diverted is for the reader of the UDP port. It reports whether another protocol has taken a packet.
func (m *Mesh) Diverted(packet []byte) bool {
	take := m.divert.Load()
	return take != nil && (*take)(packet)
}
