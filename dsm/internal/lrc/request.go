package lrc

import "slices"

// promptHops is how many redirections a request follows before it waits a tick.
const promptHops = 2

// A request is a message to a shard's home that awaits its reply.
type request struct {
	message Message
	at      NodeID // zero while it waits for the views to agree
	hops    int
	done    func(reply *Message, err error)
}

var replyTo = [kinds]Kind{Acquire: Grant, Renew: Ack, Release: Ack, Flush: Ack, Fault: Supply, Arrive: Depart}

// ask sends m to its shard's home. done may run before ask returns.
func (n *Node) ask(m Message, done func(*Message, error)) {
	n.lastRequest++
	m.Request = n.lastRequest
	r := &request{message: m, done: done}
	n.requests[m.Request] = r
	n.route(r, n.homeOf[m.Shard])
}

func (n *Node) route(r *request, to NodeID) {
	if to == 0 || n.silent[to] {
		n.finish(r, nil, ErrUnreachable)
		return
	}
	r.at = to
	n.Expect(to)
	n.send(to, r.message)
}

// Expect has a peer pinged, and taken for silent, unless it says something soon.
func (n *Node) Expect(peer NodeID) {
	if _, asked := n.askedAt[peer]; !asked && peer != n.config.Self && !n.silent[peer] {
		n.askedAt[peer] = n.now
	}
}

func (n *Node) finish(r *request, reply *Message, err error) {
	delete(n.requests, r.message.Request)
	r.done(reply, err)
}

// withdraw forgets a request without calling its done.
func (n *Node) withdraw(id uint64) {
	r := n.requests[id]
	if r == nil {
		return
	}
	delete(n.requests, id)
	if kind := r.message.Kind; r.at != 0 && (kind == Acquire || kind == Arrive) {
		n.send(r.at, Message{Kind: Cancel, Request: id, Shard: r.message.Shard, Index: r.message.Index})
	}
}

func (n *Node) complete(m *Message) {
	r := n.requests[m.Request]
	_, stamped := m.History.get(m.Shard)
	switch {
	case r == nil:
		if m.Kind == Grant {
			n.giveBack(m)
		}
	case m.Shard != r.message.Shard:
	case m.Kind == Refuse:
		n.refused(r, m)
	case m.Kind == replyTo[r.message.Kind] && (stamped || m.Kind == Depart):
		n.finish(r, m, nil)
	}
}

// giveBack releases a lock that nobody here wants any more.
func (n *Node) giveBack(grant *Message) {
	span, _ := grant.History.get(grant.Shard)
	n.unlock(&hold{name: Name{grant.Shard, grant.Index}, tenure: span.Tenure, token: grant.Request})
}

func (n *Node) refused(r *request, m *Message) {
	switch m.Reason {
	case moved:
		r.hops++
		if r.hops <= promptHops && m.Token != 0 {
			n.route(r, m.Token)
		} else {
			r.at = 0
		}
	case leaseLost:
		n.finish(r, m, ErrLeaseLost)
	case wrongParties:
		n.finish(r, m, ErrParties)
	default:
		for _, s := range m.History {
			n.adopt(s)
		}
		n.finish(r, m, ErrReset)
	}
}

// tickRequests tells a slow answer from a silent peer: a home that keeps a
// request waiting behind a lock still answers pings.
func (n *Node) tickRequests() {
	for _, id := range sorted(n.requests) {
		switch r := n.requests[id]; {
		case r == nil:
		case r.at == 0:
			r.hops = 0
			n.route(r, n.homeOf[r.message.Shard])
		default:
			n.Expect(r.at)
		}
	}
	for _, peer := range sorted(n.askedAt) {
		switch waited := n.now - n.askedAt[peer]; {
		case waited >= n.allowance(peer):
			n.lateness[peer] = lateness{overdueAt: n.now}
			n.Unreachable(peer)
		case waited == TicksPerTimeout/4:
			n.send(peer, Message{Kind: Ping})
		}
	}
	if n.now%(TicksPerTimeout/2) == 0 {
		for _, peer := range sorted(n.silent) {
			if slices.Contains(n.live, peer) {
				n.send(peer, Message{Kind: Ping})
			} else {
				delete(n.silent, peer)
			}
		}
	}
}

// Unreachable fails what waits on peer, and all that needs it until it answers again.
func (n *Node) Unreachable(peer NodeID) {
	if peer == n.config.Self {
		return
	}
	if n.Usable(peer) {
		n.send(peer, Message{Kind: Ping}) // it may be only a connection that broke
	}
	n.silent[peer] = true
	delete(n.askedAt, peer)
	for _, id := range sorted(n.requests) {
		if r := n.requests[id]; r != nil && r.at == peer {
			n.withdraw(id)
			r.done(nil, ErrUnreachable)
		}
	}
	n.forget(peer)
}

// Usable reports whether peer is live and has not fallen silent.
func (n *Node) Usable(peer NodeID) bool {
	_, live := slices.BinarySearch(n.live, peer)
	return live && !n.silent[peer]
}
