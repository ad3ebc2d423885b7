package lrc

import (
	"maps"
	"slices"
)

const (
	maxLocksPerPart = 8
	// handoverTicks is how long a new home waits for the next part of a shard.
	handoverTicks = 10 * TicksPerTimeout
	maxQueued     = 1024
)

// awaited is a shard that this node is home to, but that a peer may still hold.
type awaited struct {
	from    []NodeID
	expires uint64
	queue   []*Message
}

type transfer struct {
	from  NodeID
	shard uint8
	id    uint64
}

type assembly struct {
	home    *home
	parts   uint32
	expires uint64
}

// SetLive changes the view. The node itself always counts as live.
func (n *Node) SetLive(live []NodeID) {
	old := n.live
	n.live = slices.Compact(slices.Sorted(slices.Values(append([]NodeID{n.config.Self}, live...))))
	n.leaving = slices.DeleteFunc(n.leaving, func(id NodeID) bool { return len(n.live) == 1 || !slices.Contains(n.live, id) })
	n.assignHomes()
	for _, peer := range old {
		if !slices.Contains(n.live, peer) {
			n.forget(peer)
			delete(n.lateness, peer)
		}
	}
	for _, peer := range n.live {
		if old != nil && !slices.Contains(old, peer) {
			delete(n.silent, peer)
			n.send(peer, Message{Kind: Tenures, History: n.held()})
			if !slices.Contains(n.leaving, n.config.Self) {
				n.send(peer, Message{Kind: Solicit}) // in case it still takes this node for leaving
			}
		}
	}
}

// Leave hands every shard to its next home. Settled says when that is done.
func (n *Node) Leave() { n.markLeaving(n.config.Self) }

// Settled reports that no shard is on its way to or from this node.
func (n *Node) Settled() bool {
	return n.awaited == [Shards]*awaited{} && n.handed == [Shards]NodeID{}
}

func (n *Node) markLeaving(id NodeID) {
	if !slices.Contains(n.leaving, id) && slices.Contains(n.live, id) {
		n.leaving = append(n.leaving, id)
		n.assignHomes()
	}
}

func (n *Node) assignHomes() {
	self := n.config.Self
	staying := slices.DeleteFunc(slices.Clone(n.live), func(id NodeID) bool { return slices.Contains(n.leaving, id) })
	for i, previous := range n.homeOf {
		shard := uint8(i)
		n.homeOf[shard] = pickHome(shard, staying)
		switch a := n.awaited[shard]; {
		case n.homeOf[shard] != self:
			n.awaited[shard] = nil
			if a != nil {
				n.sendBack(a.queue)
			}
		case n.homes[shard] != nil || a != nil:
		case previous == 0:
			n.await(shard, slices.DeleteFunc(slices.Clone(n.live), func(id NodeID) bool { return id == self }))
		case n.Usable(previous):
			n.await(shard, []NodeID{previous})
		default:
			n.await(shard, nil)
		}
	}
	n.handOverStrays()
	n.solicit()
}

func (n *Node) await(shard uint8, from []NodeID) {
	n.awaited[shard] = &awaited{from: from, expires: n.now + handoverTicks}
	if len(from) == 0 {
		n.begin(shard)
	}
}

// begin starts a shard empty, in a new tenure.
func (n *Node) begin(shard uint8) {
	h := newHome(Span{Shard: shard, Tenure: max(Tenure(n.config.Random()), disputed+1)})
	n.lost.set(h.log)
	n.install(h)
}

func (n *Node) install(h *home) {
	shard := h.log.Shard
	a := n.awaited[shard]
	n.homes[shard], n.awaited[shard] = h, nil
	if a != nil {
		for _, m := range a.queue {
			n.serve(m)
		}
	}
}

// announce tells every node which shards have lost writes, so that their users can mend them.
func (n *Node) announce() {
	if len(n.lost) == 0 {
		return
	}
	m := Message{From: n.config.Self, Kind: Tenures, History: n.lost, Flag: true}
	n.lost = nil
	for _, peer := range n.live {
		if peer == n.config.Self {
			n.Receive(&m)
		} else {
			n.send(peer, m)
		}
	}
}

// redirect handles a request for a shard that is not here.
func (n *Node) redirect(m *Message) {
	if a := n.awaited[m.Shard]; a != nil && len(a.queue) < maxQueued {
		a.queue = append(a.queue, m)
	} else if m.Kind != Cancel {
		n.sendBack([]*Message{m})
	}
}

func (n *Node) solicit() {
	peers := map[NodeID]bool{}
	for _, a := range n.awaited {
		if a != nil {
			for _, peer := range a.from {
				peers[peer] = true
			}
		}
	}
	for _, peer := range sorted(peers) {
		n.Expect(peer)
		n.send(peer, Message{Kind: Solicit})
	}
}

func (n *Node) answerSolicit(m *Message) {
	// A node that left and came back before the view noticed is a home again.
	if i := slices.Index(n.leaving, m.From); i >= 0 {
		n.leaving = slices.Delete(n.leaving, i, i+1)
		n.assignHomes()
	}
	held := n.held()
	for shard, to := range n.handed {
		if to != 0 {
			held.set(Span{Shard: uint8(shard)})
		}
	}
	n.send(m.From, Message{Kind: Holding, History: held})
}

func (n *Node) held() (held History) {
	for _, h := range n.homes {
		if h != nil {
			held = append(held, h.stamp())
		}
	}
	return held
}

// stopAwaiting expects nothing more from peer but the shards in except.
func (n *Node) stopAwaiting(peer NodeID, except History) {
	for i, a := range n.awaited {
		if _, coming := except.get(uint8(i)); a == nil || coming {
			continue
		}
		a.from = slices.DeleteFunc(a.from, func(id NodeID) bool { return id == peer })
		if len(a.from) == 0 {
			n.begin(uint8(i))
		}
	}
}

// forget gives up on the handovers to and from a peer.
func (n *Node) forget(peer NodeID) {
	n.stopAwaiting(peer, nil)
	for shard, to := range n.handed {
		if to == peer {
			n.handed[shard] = 0
		}
	}
}

func (n *Node) tickHandovers() {
	for shard, a := range n.awaited {
		if a != nil && n.now > a.expires {
			n.begin(uint8(shard))
		}
	}
	for _, to := range n.handed {
		if to != 0 {
			n.Expect(to)
		}
	}
	maps.DeleteFunc(n.incoming, func(_ transfer, a *assembly) bool { return n.now > a.expires })
	n.handOverStrays()
	if n.now%2 == 0 {
		n.solicit()
	}
}

// handOverStrays sends away the shards whose home is elsewhere. The sender
// forgets a shard at once and never sends it again, so a tenure is in at most
// one place; a handover that is lost costs the shard's contents.
func (n *Node) handOverStrays() {
	for shard, h := range n.homes {
		to := n.homeOf[shard]
		if h == nil || to == n.config.Self || !n.Usable(to) {
			continue
		}
		n.homes[shard], n.handed[shard] = nil, to
		waiters := h.drop(func(*Message) bool { return true })
		parts := h.pack()
		n.lastRequest++
		for i, part := range parts {
			part.Kind, part.Request, part.Shard = Handover, n.lastRequest, uint8(shard)
			part.Index, part.Count = uint32(i), uint32(len(parts))
			part.History, part.Flag = History{h.log}, slices.Contains(n.leaving, n.config.Self)
			n.send(to, part)
		}
		n.sendBack(waiters)
	}
}

func (h *home) pack() []Message {
	parts := make([]Message, max(1, (len(h.pages)+MaxPages-1)/MaxPages, (len(h.locks)+maxLocksPerPart-1)/maxLocksPerPart))
	for i, index := range sorted(h.pages) {
		part := &parts[i/MaxPages]
		part.Pages = append(part.Pages, h.pages[index])
	}
	for i, index := range sorted(h.locks) {
		part := &parts[i/maxLocksPerPart]
		part.Locks = append(part.Locks, h.locks[index].LockState)
	}
	return parts
}

func (n *Node) takeOver(m *Message) {
	log, ok := m.History.get(m.Shard)
	if !ok {
		return
	}
	if m.Flag {
		n.markLeaving(m.From)
	}
	for _, a := range n.awaited {
		if a != nil {
			a.expires = n.now + handoverTicks
		}
	}
	key := transfer{m.From, m.Shard, m.Request}
	a := n.incoming[key]
	if a == nil {
		a = &assembly{home: newHome(log)}
		n.incoming[key] = a
	}
	a.expires = n.now + handoverTicks
	for _, p := range m.Pages {
		if p.Data != nil {
			a.home.pages[p.Index] = p
		}
	}
	for _, l := range m.Locks {
		l.History = slices.Clone(l.History)
		a.home.locks[l.Index] = &lock{LockState: l, expires: n.now + uint64(l.Lease)}
	}
	a.parts++
	if a.parts < m.Count {
		return
	}
	delete(n.incoming, key)
	n.send(m.From, Message{Kind: Received, Shard: m.Shard})
	a.home.used = log.To > 0 || len(a.home.locks) > 0
	switch own := n.homes[m.Shard]; {
	case own == nil || !own.used && a.home.used:
		n.install(a.home)
	case a.home.used:
		// Two tenures met, as after a partition. Ours stays.
		n.lost.set(own.stamp())
	}
	if slices.Contains(n.leaving, n.config.Self) {
		n.handOverStrays() // it may be gone by the next tick
	}
}
