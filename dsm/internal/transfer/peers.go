package transfer

import (
	"slices"
	"time"
)

const (
	// surveyInterval is how often the peers that matter to a run are asked.
	surveyInterval = 200 * time.Millisecond
	// neighbours is how many of the nodes just before this one are asked before any other.
	neighbours = 3
	// maxStrikes is how many runs in a row a peer may fail without sending a byte.
	maxStrikes = 3
)

// A peer is another node that has to do with the extent.
type peer struct {
	// rank has the place that it has named, or until then its place in the list of holders.
	rank   Rank
	status Status
	// heard is when status came. It is zero if there is none, or it has proved wrong.
	heard time.Time
	// asked and askedTurn are of the last survey, which is under way if asking is set. answeredTurn is askedTurn of the last one that has ended.
	asked                   time.Time
	asking                  bool
	askedTurn, answeredTurn uint64
	// silent says that it has failed and has not answered since, so nobody waits for it.
	silent  bool
	strikes int
}

func (k *peer) id() uint64 { return k.rank.Node }

// fail notes that a run from the peer has ended early.
func (k *peer) fail(advanced bool) {
	k.heard = time.Time{}
	k.strikes++
	if advanced {
		k.strikes = 0
	}
}

// A listing is the state of asking the directory for the holders.
type listing struct {
	asked                   time.Time
	asking                  bool
	askedTurn, answeredTurn uint64
}

func (p *Plan) peer(id uint64) *peer {
	k := p.peers[id]
	if k == nil {
		k = &peer{rank: Rank{Place: lastPlace, Node: id}}
		p.peers[id] = k
	}
	return k
}

// List takes in holders, in their order of arrival. The first list gives this node its place.
func (p *Plan) List(holders []uint64) {
	for place, id := range holders {
		if id != p.config.Self && p.peer(id).rank.Place == lastPlace {
			p.peer(id).rank.Place = uint32(place)
		}
	}
	if p.rank.Place != lastPlace || len(holders) == 0 {
		return
	}
	place := slices.Index(holders, p.config.Self)
	if place < 0 {
		place = len(holders)
	}
	p.rank.Place = uint32(place)
}

// Relisted answers Actions.Relist. holders is nil if the directory could not be asked.
func (p *Plan) Relisted(holders []uint64) {
	p.List(holders)
	p.listing.asking = false
	p.listing.answeredTurn = p.listing.askedTurn
}

// Hear takes in a peer's status, whoever has asked.
func (p *Plan) Hear(id uint64, status Status, now time.Time) {
	k := p.peer(id)
	if now.Before(k.heard) {
		return
	}
	k.status, k.heard, k.silent = status, now, false
	if status.Place != lastPlace {
		k.rank.Place = status.Place
	}
	if status.Shuns {
		p.demote(slices.ContainsFunc(status.Flows, func(f Flow) bool { return f.Outside }))
	}
}

// Surveyed answers Actions.Survey, after any Hear.
func (p *Plan) Surveyed(id uint64, answered bool) {
	k := p.peer(id)
	k.asking = false
	k.answeredTurn = k.askedTurn
	if !answered {
		p.FellSilent(id)
	}
}

// FellSilent says that a peer has stopped answering.
func (p *Plan) FellSilent(id uint64) {
	k := p.peer(id)
	k.silent = true
	k.heard = time.Time{}
}

// demote moves this node to the end of the line, where it slows nobody, and has it choose its sources anew.
// replaced says that another node has turned to the outside source, so that this one's requests there fetch the bytes twice.
func (p *Plan) demote(replaced bool) {
	if p.isDemoted() {
		return
	}
	p.rank.Place += demotion
	p.relist()
	for _, r := range slices.Clone(p.runs) {
		if r.Peer != 0 || replaced && !r.Irreplaceable {
			p.stop(r)
		}
	}
}

func (p *Plan) isDemoted() bool { return p.rank.Place >= demotion }

func (p *Plan) nextTurn() uint64 {
	p.turn++
	return p.turn
}

func (p *Plan) relist() {
	if !p.listing.asking {
		p.listing.asked, p.listing.asking = p.now, true
		p.listing.askedTurn = p.nextTurn()
		p.out.Relist = true
	}
}

func (p *Plan) survey(k *peer) {
	if !k.asking && p.config.Live(k.id()) {
		k.asking, k.asked, k.askedTurn = true, p.now, p.nextTurn()
		p.out.Survey = append(p.out.Survey, k.id())
	}
}

// keepUpWith surveys a peer unless it was asked less than interval ago.
func (p *Plan) keepUpWith(k *peer, interval time.Duration) {
	if p.now.Sub(k.asked) >= interval {
		p.survey(k)
	}
}

func (p *Plan) silenceLimit() time.Duration { return SilenceFactor * p.config.Timeout }

// isKnown reports whether a peer's status can be acted on.
// A peer that has long owed an answer has probably gone.
func (p *Plan) isKnown(k *peer) bool {
	overdue := k.asking && p.now.Sub(k.asked) >= p.silenceLimit()*2/3 && !k.heard.After(k.asked)
	return !overdue && !k.heard.IsZero() && p.now.Sub(k.heard) < p.silenceLimit()+surveyInterval && k.strikes < maxStrikes
}

// isWorthWaitingFor reports whether a search should still wait for a peer's answer. Before the first byte
// a reader is promised to wait one timeout at most. Later, it is better to wait than to fetch twice.
func (p *Plan) isWorthWaitingFor(k *peer, s *search, patient bool) bool {
	limit := p.config.Timeout
	if patient {
		limit = p.silenceLimit()
	} else if !p.config.Usable(k.id()) {
		return false
	}
	overdue := k.asking && p.now.Sub(k.asked) >= limit
	return !k.silent && !overdue && k.strikes < maxStrikes && p.config.Live(k.id()) && p.now.Sub(s.began) < limit
}

// inLine lists the peers: first those before this node, the nearest first, and then those after it.
func (p *Plan) inLine() (line []*peer, before int) {
	for _, k := range p.peers {
		line = append(line, k)
	}
	slices.SortFunc(line, func(a, b *peer) int { return a.rank.compare(b.rank) })
	before, _ = slices.BinarySearchFunc(line, p.rank, func(k *peer, own Rank) int { return k.rank.compare(own) })
	slices.Reverse(line[:before])
	return line, before
}

// nearest lists the few peers just before this node that may be of use.
func (p *Plan) nearest() (near []*peer) {
	line, before := p.inLine()
	for _, k := range line[:before] {
		if len(near) < neighbours && !k.silent && k.strikes < maxStrikes && !p.isSlow(k) && p.config.Live(k.id()) {
			near = append(near, k)
		}
	}
	return near
}

func (p *Plan) isSlow(k *peer) bool {
	_, slow := p.config.Rates.Slow(k.id(), p.now)
	return slow
}

// hasAskedAll surveys every holder, and reports whether that is over. A survey carries this node's wants, so of two nodes that
// look for the same gap at once, the later in line hears of the earlier before it can go outside:
//
//  1. If B has not chosen when A's survey arrives, it hears of A's want, and follows A.
//  2. If it has gone outside by then, its answer says so, and A follows B.
func (p *Plan) hasAskedAll(s *search) bool {
	over := true
	if p.listing.answeredTurn < s.turn {
		p.relist()
		over = p.now.Sub(s.began) >= p.config.Timeout
	}
	line, _ := p.inLine()
	for _, k := range line {
		if k.answeredTurn < s.turn {
			p.survey(k)
			over = over && (p.isSlow(k) && p.isKnown(k) || !p.isWorthWaitingFor(k, s, p.flowed))
		}
	}
	return over
}
