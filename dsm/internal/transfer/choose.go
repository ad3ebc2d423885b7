package transfer

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/dcc-cache/dcc/dsm/internal/spans"
)

const (
	// startInterval is how often a peer is asked that is about to begin.
	startInterval = 10 * time.Millisecond
	// vouchLimit is how long a want waits for a peer to hear from the outside source, before it asks for itself.
	vouchLimit = 2 * time.Second
	// leastValidity is how long even a source that expires is taken to last.
	leastValidity = 30 * time.Second
)

// ErrNoSource says that no peer has the bytes or is receiving them, and that there is no outside source.
var ErrNoSource = errors.New("no holder has that part")

// serve sees that the first bytes which a want lacks are on their way.
func (p *Plan) serve(w *Want) {
	gap := p.held.FirstGap(w.Span)
	if gap.IsEmpty() {
		w.ready = true
		return
	}
	if !w.ready && !p.isThrashing(w) {
		p.vouch(w)
	}
	if !w.ready || p.isWindowed() && gap.Start-w.Start > p.readAhead() {
		return
	}
	if slices.ContainsFunc(p.runs, func(r *Run) bool { return r.willReach(gap.Start) }) {
		w.search = nil
		return
	}
	if w.Background && p.ownerOf(gap) != nil || p.isThrashing(w) {
		return
	}
	p.supply(w, p.spanFor(w, gap))
}

// isThrashing reports whether so many runs have just been started for a want that the next must wait for a tick.
// Statuses that are out of date can make runs end as soon as they begin.
func (p *Plan) isThrashing(w *Want) bool {
	const maxStarts = 16
	if p.now.Sub(w.counted) >= Tick {
		w.counted, w.starts = p.now, 0
	}
	return w.starts >= maxStarts
}

// willReach reports whether a reader at offset should wait for the run.
func (r *Run) willReach(offset int64) bool { return !r.Gauge && isNear(r.Span, offset, nearby) }

// spanFor returns what to ask for to fill a gap of a want. That goes on through scraps that are
// here already, which spares requests, and ends where another run will fill it.
func (p *Plan) spanFor(w *Want, gap spans.Span) spans.Span {
	for p.held.Has(gap.End) {
		next := p.held.FirstGap(spans.Span{Start: gap.End, End: w.End})
		if next.IsEmpty() || next.Start-gap.End > min(worthAsking, next.Len()/32) {
			break
		}
		gap.End = next.End
	}
	for _, r := range p.runs {
		if !r.Gauge && r.Start > gap.Start {
			gap.End = min(gap.End, r.Start)
		}
	}
	return gap
}

func (p *Plan) searchOf(w *Want) *search {
	if w.search == nil {
		w.search = &search{turn: p.nextTurn(), began: p.now}
	}
	return w.search
}

// vouch makes a want ready once every byte has a source. If the cluster lacks some, the outside source must first
// agree to send those. A document that has changed there is so found out while the reader can still turn elsewhere.
func (p *Plan) vouch(w *Want) {
	lacking := p.assured(w).FirstGap(w.Span)
	if lacking.IsEmpty() {
		w.ready = w.Outside != "" || p.isSoon(w)
	}
	if w.ready {
		return
	}
	if lacking.IsEmpty() { // It is promised, but far off, and there is no other way to it.
		lacking = p.held.FirstGap(w.Span)
	}
	isAsked := func(r *Run) bool { return r.Peer == 0 && !r.opened && r.Has(lacking.Start) }
	if slices.ContainsFunc(p.runs, isAsked) {
		return
	}
	s := p.searchOf(w)
	if w.FromPeers && (p.awaitsVouching(s, lacking.Start) || !p.hasAskedAll(s)) {
		return
	}
	p.goOutside(w, p.spanFor(w, lacking))
}

// assured returns what is here or sure to be had without a new request to the outside source.
func (p *Plan) assured(w *Want) spans.Set {
	if w.usesOutside && slices.ContainsFunc(p.runs, func(r *Run) bool { return r.For == w && r.opened }) {
		return spans.Set{w.Span} // The source has the same version, and can be asked for the other gaps too.
	}
	assured := slices.Clone(p.held)
	add := func(span spans.Span) {
		// A flow that is far from the want's start will be overtaken by a request for that.
		if span.Start >= w.Start-nearby || w.Outside == "" {
			assured.Add(span)
		}
	}
	for _, r := range p.runs {
		if r.opened && !r.Gauge {
			add(r.Span)
		}
	}
	for _, k := range p.peers {
		if !w.FromPeers || !p.isKnown(k) {
			continue
		}
		for _, span := range k.status.Held {
			assured.Add(span)
		}
		for _, f := range k.status.Flows {
			if f.Sure && p.mayWaitFor(k, f) {
				add(f.Span)
			}
		}
	}
	return assured
}

// isSoon reports whether the first byte that a want lacks can be had without a long wait.
func (p *Plan) isSoon(w *Want) bool {
	offset := p.held.FirstGap(w.Span).Start
	if slices.ContainsFunc(p.runs, func(r *Run) bool { return r.willReach(offset) }) {
		return true
	}
	return w.FromPeers && p.best(offset) != nil
}

// awaitsVouching reports whether a peer is asking the outside source for an offset, or is about to.
func (p *Plan) awaitsVouching(s *search, offset int64) bool {
	line, before := p.inLine()
	slices.Reverse(line[:before]) // The first in line is the one that asks.
	for _, k := range line {
		isAsking := func(f Flow) bool { return !f.Sure && f.Has(offset) && p.mayWaitFor(k, f) }
		if p.isKnown(k) && slices.ContainsFunc(k.status.Flows, isAsking) && p.now.Sub(s.began) < vouchLimit {
			p.keepUpWith(k, startInterval)
			p.out.Hurry = true
			return true
		}
	}
	return false
}

// supply starts a run for a gap, once enough is known to choose its source.
func (p *Plan) supply(w *Want, gap spans.Span) {
	if !w.FromPeers {
		p.goOutside(w, gap)
		return
	}
	s := p.searchOf(w)
	best := p.best(gap.Start)
	isSmall := best != nil && gap.Len() <= nearby && best.status.Held.Reach(gap.Start) >= gap.End
	if !isSmall && p.awaitsNeighbours(s, gap.Start) {
		return
	}
	if best == nil || p.isSlow(best) {
		if !p.hasAskedAll(s) {
			return
		}
	}
	if best == nil || p.isSlowerThanOutside(best, w) {
		p.goOutside(w, gap)
		return
	}
	w.search = nil
	p.start(&Run{Span: gap, Peer: best.id(), For: w})
}

func (p *Plan) isSlowerThanOutside(k *peer, w *Want) bool {
	rate, slow := p.config.Rates.Slow(k.id(), p.now)
	return slow && w.Outside != "" && p.config.Rates.expected(w.Outside, p.now) > 2*rate
}

func (p *Plan) goOutside(w *Want, gap spans.Span) {
	w.search = nil
	if w.Outside == "" {
		w.err = cmp.Or(p.outsideErr, ErrNoSource)
		return
	}
	w.usesOutside = w.usesOutside || !w.ready
	r := p.start(&Run{Span: gap, Outside: w.Outside, For: w})
	if w.Expiring && !w.ready && takesOver(leastValidity, w.Len(), p.config.Rates.expected(w.Outside, p.now)) {
		assured := p.assured(w)
		for later := assured.FirstGap(spans.Span{Start: r.End, End: w.End}); !later.IsEmpty(); {
			r.End, r.through = later.End, true
			later = assured.FirstGap(spans.Span{Start: r.End, End: w.End})
		}
	}
	p.leaveToPeers(r)
}

// awaitsNeighbours surveys the nodes just before this one, and reports whether one may yet turn out to be the best source.
// A node that is listed and has nothing is about to begin. In a crowd, that is true of most.
func (p *Plan) awaitsNeighbours(s *search, offset int64) (waits bool) {
	if p.isDemoted() && p.listing.asking && p.now.Sub(s.began) < p.config.Timeout {
		return true
	}
	found := false
	for _, k := range p.nearest() {
		isBlank := len(k.status.Held)+len(k.status.Flows) == 0 && !k.status.Vague && !p.flowed
		if !p.isKnown(k) || isBlank {
			p.keepUpWith(k, startInterval)
			waits = waits || !found && p.isWorthWaitingFor(k, s, false)
		}
		found = found || p.offers(k, offset)
	}
	p.out.Hurry = p.out.Hurry || waits
	return waits
}

// mayWaitFor mirrors MayWait.
func (p *Plan) mayWaitFor(k *peer, f Flow) bool { return f.Outside || k.rank.isBefore(p.rank) }

// offers reports whether a peer has the byte at offset, or will soon.
func (p *Plan) offers(k *peer, offset int64) bool {
	if !p.isKnown(k) {
		return false
	}
	if k.status.Held.Has(offset) || k.status.Vague {
		return true
	}
	return slices.ContainsFunc(k.status.Flows, func(f Flow) bool {
		// The flow has moved on since the peer spoke. A node that has gone to the end of the line also waits for that to catch up.
		lead := p.now.Sub(k.heard)
		if p.isDemoted() {
			lead += 2 * time.Second
		}
		return p.mayWaitFor(k, f) && isNear(f.Span, offset, nearby+int64(float64(f.Rate)*lead.Seconds()))
	})
}

// hasPlenty reports whether a peer has so much from offset on that a run from it would not have to wait.
func (p *Plan) hasPlenty(k *peer, offset int64) bool {
	reach := k.status.Held.Reach(offset)
	return p.isKnown(k) && reach > offset && (reach == p.config.Size || reach-offset >= 4*nearby)
}

// best returns the peer to get the bytes from offset on from, or nil. That is the nearest before this node that offers them,
// so that each node has one follower. If that one is taken, a free one with plenty comes first. Slow ones come last.
func (p *Plan) best(offset int64) *peer {
	var nearest, free, last *peer
	line, _ := p.inLine()
	for _, k := range line {
		switch {
		case !p.offers(k, offset):
		case p.isSlow(k) || k.status.Vague:
			last = cmp.Or(last, k)
		case nearest == nil && k.status.Followers == 0:
			return k
		case nearest == nil:
			nearest = k
		case k.status.Followers == 0 && p.hasPlenty(k, offset):
			free = cmp.Or(free, k)
		}
	}
	return cmp.Or(free, nearest, last)
}
