package lrc

import (
	"maps"
	"slices"
)

// Config is what a Node needs from the world.
type Config struct {
	Self        NodeID
	Live        []NodeID
	LeaseTicks  uint32
	CachedPages int
	// Random draws tenures and the first request number.
	Random func() uint64
	// OnReset hears that a shard lost what was written to it. It must not call the Node.
	OnReset func(shard uint8)
}

// A Node is both the home of some shards and a client of all of them.
type Node struct {
	config Config
	now    uint64 // in ticks
	stats  Stats
	outbox []*Message
	inbox  []*Message // to itself

	live    []NodeID // sorted
	leaving []NodeID // still live, but home to nothing
	homeOf  [Shards]NodeID

	homes    [Shards]*home
	awaited  [Shards]*awaited
	handed   [Shards]NodeID // who has yet to acknowledge a handover
	incoming map[transfer]*assembly
	lost     History // tenures to announce

	cache       cache
	spare       []image
	lastRequest uint64
	requests    map[uint64]*request
	holds       map[uint64]*hold  // by token
	askedAt     map[NodeID]uint64 // the tick since which a peer owes any message
	silent      map[NodeID]bool
	lateness    map[NodeID]lateness
}

// New returns a Node that asks its peers for the shards it should be home to.
func New(config Config) *Node {
	n := &Node{
		config:      config,
		incoming:    map[transfer]*assembly{},
		cache:       cache{ring: make([]Page, config.CachedPages)},
		lastRequest: config.Random() >> 24,
		requests:    map[uint64]*request{},
		holds:       map[uint64]*hold{},
		askedAt:     map[NodeID]uint64{},
		silent:      map[NodeID]bool{},
		lateness:    map[NodeID]lateness{},
	}
	n.SetLive(config.Live)
	return n
}

// Stats returns the counters.
func (n *Node) Stats() Stats { return n.stats }

// Live returns the view, sorted. The caller must not change it.
func (n *Node) Live() []NodeID { return n.live }

// Home returns the home of shard in this node's view.
func (n *Node) Home(shard uint8) NodeID { return n.homeOf[shard] }

// Blank reports that shard is here and has had no writes.
func (n *Node) Blank(shard uint8) bool { return n.homes[shard] != nil && n.homes[shard].log.To == 0 }

// Outbox runs all that the node can do alone, and returns what to send.
// Call it after every other method.
func (n *Node) Outbox() []*Message {
	for i := 0; i < len(n.inbox); i++ { //nolint:intrange // the inbox grows meanwhile
		n.Receive(n.inbox[i])
	}
	clear(n.inbox)
	n.inbox = n.inbox[:0]
	n.announce()
	out := n.outbox
	n.outbox = nil
	return out
}

func (n *Node) send(to NodeID, m Message) {
	m.From, m.To = n.config.Self, to
	if to == n.config.Self {
		n.inbox = append(n.inbox, &m)
		return
	}
	n.stats.Messages++
	n.outbox = append(n.outbox, &m)
}

func (n *Node) reply(to *Message, m Message) {
	m.Request, m.Shard = to.Request, to.Shard
	n.send(to.From, m)
}

// Receive handles one message.
func (n *Node) Receive(m *Message) {
	delete(n.askedAt, m.From)
	if n.silent[m.From] { // it may have missed word of a new tenure
		delete(n.silent, m.From)
		n.excuse(m.From)
		n.send(m.From, Message{Kind: Tenures, History: n.held()})
	}
	switch m.Kind {
	case Acquire, Renew, Release, Flush, Fault, Arrive, Cancel:
		n.serve(m)
	case Grant, Ack, Supply, Depart, Refuse:
		n.complete(m)
	case Ping:
		n.send(m.From, Message{Kind: Pong})
	case Solicit:
		n.answerSolicit(m)
	case Holding:
		n.stopAwaiting(m.From, m.History)
	case Handover:
		n.takeOver(m)
	case Received:
		if n.handed[m.Shard] == m.From {
			n.handed[m.Shard] = 0
		}
	case Tenures:
		for _, s := range m.History {
			if changed := n.adopt(s); m.Flag && !changed {
				n.config.OnReset(s.Shard)
			}
		}
	case Pong, kinds:
	}
}

// Tick advances the node's only clock. A node that sleeps misses ticks, so it
// blames no peer for its own absence and renews no lease meanwhile.
func (n *Node) Tick() {
	n.now++
	for _, h := range n.homes {
		if h != nil && h.waiting > 0 {
			n.expireLeases(h)
		}
	}
	n.tickHandovers()
	n.renewLeases()
	n.tickRequests()
}

// Idle reports that nothing here is waiting for time to pass, but for leases that others may come to wait for.
func (n *Node) Idle() bool {
	return len(n.requests)+len(n.holds)+len(n.askedAt)+len(n.silent)+len(n.incoming) == 0 && n.Settled()
}

// sorted returns the keys of m in order, so that a run can be replayed.
func sorted[K ~uint32 | ~uint64, V any](m map[K]V) []K {
	if len(m) == 0 {
		return nil
	}
	return slices.Sorted(maps.Keys(m))
}
