package dsm

import (
	"slices"
	"sync"
	"sync/atomic"
)

// flows counts the bytes of extents that pass between this node and others, and knows who is sending what now.
type flows struct {
	sent, received atomic.Uint64

	mu      sync.Mutex
	inbound map[*stream]flow
}

type flow struct {
	addr Addr
	from NodeID
}

// noteData counts bytes that a stream has brought.
func (s *stream) noteData(size int64) {
	all := &s.node.flows
	all.received.Add(uint64(size))
	if s.flowsFrom == s.from {
		return
	}
	s.flowsFrom = s.from
	all.mu.Lock()
	defer all.mu.Unlock()
	if all.inbound == nil {
		all.inbound = map[*stream]flow{}
	}
	all.inbound[s] = flow{s.order.addr, s.from}
}

func (s *stream) endFlow() {
	if s.flowsFrom == 0 {
		return
	}
	s.flowsFrom = 0
	all := &s.node.flows
	all.mu.Lock()
	defer all.mu.Unlock()
	delete(all.inbound, s)
}

// senders lists the nodes that are sending an extent, in order.
func (all *flows) senders(addr Addr) (peers []NodeID) {
	all.mu.Lock()
	defer all.mu.Unlock()
	for _, f := range all.inbound {
		if f.addr == addr {
			peers = append(peers, f.from)
		}
	}
	slices.Sort(peers)
	return slices.Compact(peers)
}

// Senders are the sources from which a node is getting an extent at one moment.
type Senders struct {
	Peers []NodeID
	// Outside says that part of a sparse extent comes from beyond the shared memory, and
	// Secondhand that part comes from a writer whose source is a copy, as in Part.
	Outside, Secondhand bool
}

// Senders says where the extent's bytes are coming from now. It sends no message.
func (e *Extent) Senders() Senders {
	senders := Senders{Peers: e.node.flows.senders(e.addr)}
	d := e.node.downloads.find(e.local)
	if d == nil {
		return senders
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	for run := range d.runners {
		if run.Secondhand {
			senders.Secondhand = true
		} else if run.Peer == 0 {
			senders.Outside = true
		}
	}
	return senders
}
