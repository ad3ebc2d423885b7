package transfer

import (
	"slices"
	"time"

	"github.com/dcc-cache/dcc/dsm/internal/spans"
)

const (
	// moveInterval is the least time between two changes of a run's peer, so that the peers' statuses can catch up.
	moveInterval = 2 * surveyInterval
	// maxHelpers bounds the runs that are split off, and worthSplitting is how long the rest must take for that.
	maxHelpers     = 3
	worthSplitting = 2 * time.Second
)

// review stops a run that is of no more use, or looks for a better way to its bytes.
func (p *Plan) review(r *Run) {
	if r.stopped {
		return
	}
	if p.isUnwanted(r) || p.isOvertaken(r) || p.isInTheWay(r) {
		p.stop(r)
		return
	}
	if r.Background || r.Gauge {
		return
	}
	if r.Peer == 0 {
		p.reviewOutside(r)
		return
	}
	source := p.peer(r.Peer)
	p.watch(r, source)
	w := p.ownerOf(r.Span)
	if p.trial != nil || w == nil || !p.isKnown(source) {
		return
	}
	if p.move(r, source, w) || p.considerTrial(r, w) {
		return
	}
	p.split(r, w)
}

// ownerOf returns the want of a user on this node that needs some of a span, or nil. It prefers one with an outside source.
func (p *Plan) ownerOf(span spans.Span) (owner *Want) {
	for _, w := range p.wants {
		if w.isOwn() && !w.Background && !w.Within(span).IsEmpty() && (owner == nil || owner.Outside == "") {
			owner = w
		}
	}
	return owner
}

// isUnwanted reports whether a run has had no reader for a while. It gets no such time if it takes the link from other readers.
func (p *Plan) isUnwanted(r *Run) bool {
	needsIt := func(w *Want) bool {
		hasOwnRun := !w.Remote && !r.through && !p.isOnTrial(r) && w.Start-r.Start > nearby
		return r.Irreplaceable || !w.Within(r.Span).IsEmpty() && !hasOwnRun
	}
	if r.Gauge || slices.ContainsFunc(p.wants, needsIt) {
		r.wanted, r.hadReader = p.now, true
		return false
	}
	if slices.ContainsFunc(p.wants, (*Want).isOwn) {
		return r.hadReader || p.now.Sub(r.wanted) >= briefly
	}
	return p.now.Sub(r.wanted) >= linger
}

// isOvertaken reports whether a run has come to bytes that are here already. It goes on through a few of them.
func (p *Plan) isOvertaken(r *Run) bool {
	reach := p.held.Reach(r.Start)
	if r.Gauge || r.Irreplaceable || reach == r.Start || p.isOnTrial(r) {
		return false
	}
	if r.through {
		return reach >= r.End
	}
	isAhead := func(other *Run) bool { return other != r && !other.Gauge && other.Start == reach }
	return reach >= r.End || reach-r.Start > 2*worthAsking || slices.ContainsFunc(p.runs, isAhead)
}

// isInTheWay reports whether a run keeps a user waiting: a background one that a user needs, or a helper,
// which takes the link from the bytes that a follower needs next.
func (p *Plan) isInTheWay(r *Run) bool {
	if r.Background {
		return p.ownerOf(r.Span) != nil
	}
	r.helps = r.helps && slices.ContainsFunc(p.runs, func(other *Run) bool { return other.Start < r.Start })
	return r.helps && p.isFollowed()
}

func (p *Plan) isFollowed() bool {
	return slices.ContainsFunc(p.wants, func(w *Want) bool { return w.Remote && !w.Background })
}

func (p *Plan) reviewOutside(r *Run) {
	for _, k := range p.peers {
		isOutside := func(f Flow) bool { return f.Outside && !f.Within(r.Span).IsEmpty() }
		if !k.silent && slices.ContainsFunc(k.status.Flows, isOutside) {
			p.keepUpWith(k, surveyInterval)
		}
	}
	p.leaveToPeers(r)
	if r.IsEmpty() {
		p.stop(r)
		return
	}
	// A copy that comes in bursts has a fast link, and is waiting for the very source that would be tried.
	const burstMemory = 3 * time.Second
	isSuspect := r.Secondhand && !r.Irreplaceable && p.now.Sub(r.burst) > burstMemory
	if w := p.ownerOf(r.Span); isSuspect && p.trial == nil && w != nil {
		rate, measured := r.meter.since(time.Time{})
		if p.seemsSlowerThanOutside(r, w, rate, measured) {
			p.try(r, rate, &Run{Outside: w.Outside, For: w})
		}
	}
}

// leaveToPeers ends an outside run where a peer has the bytes, or is fetching them too.
func (p *Plan) leaveToPeers(r *Run) {
	w := p.ownerOf(r.Span)
	if r.Irreplaceable || r.through || p.isOnTrial(r) || w == nil || !w.FromPeers {
		return
	}
	for _, k := range p.peers {
		if !p.isKnown(k) || p.isSlow(k) {
			continue
		}
		for _, span := range k.status.Held.From(r.Start) {
			if span.Within(r.Span).Len() >= worthAsking || span.End >= r.End && r.stored == 0 {
				r.End = min(r.End, max(span.Start, r.Start))
			}
		}
		for _, f := range k.status.Flows {
			switch {
			case !f.Outside:
			case k.rank.isBefore(p.rank) && isNear(f.Span, r.Start, nearby):
				r.End = r.Start
			case f.Start > r.Start+worthAsking && f.Len() >= worthAsking:
				r.End = min(r.End, f.Start)
			}
		}
	}
}

// watch keeps up with the peers that a run could move to, and notes whether it lags behind its source.
func (p *Plan) watch(r *Run, source *peer) {
	if p.now.Sub(r.began) >= Tick { // A short run needs none of this.
		p.keepUpWith(source, surveyInterval)
		p.watchOthers(r, source)
	}
	// If the source has gone, others may have too. Finding that out now spares a second wait when it is given up.
	if p.now.Sub(r.heard) >= p.config.Timeout && !p.MustRest(r) {
		if p.now.Sub(p.listing.asked) >= p.silenceLimit() {
			p.relist()
		}
		line, _ := p.inLine()
		for _, k := range line {
			p.keepUpWith(k, p.silenceLimit())
		}
	}
	reach := source.status.Held.Reach(r.Start)
	switch {
	case reach < r.End && reach-r.Start < max(worthAsking, r.rate/4), p.MustRest(r):
		r.lagging = time.Time{}
	case r.lagging.IsZero():
		r.lagging = p.now
	}
}

// watchOthers surveys the peers that could replace a run's source, if there is any sign that one should. A sound chain shows none.
func (p *Plan) watchOthers(r *Run, source *peer) {
	isBehind := !r.lagging.IsZero() || source.status.frontAfter(r.Start).Lagging
	if !isBehind && source.status.Followers == 0 && !p.isSlow(source) {
		return
	}
	for _, k := range p.nearest() {
		p.keepUpWith(k, surveyInterval)
	}
	if upstream := p.upstreamOf(source, r.Start); upstream != nil {
		p.keepUpWith(upstream, surveyInterval)
	}
}

// upstreamOf returns the peer from which a source gets the bytes that follow offset, or nil.
func (p *Plan) upstreamOf(source *peer, offset int64) *peer {
	from := source.status.frontAfter(offset).From
	if from == 0 || from == p.config.Self {
		return nil
	}
	return p.peer(from)
}

// move changes a run's peer if that has another follower, or is known to be slow, and there is a better one. It reports whether it has.
func (p *Plan) move(r *Run, source *peer, w *Want) bool {
	if p.now.Sub(p.moved) < moveInterval || p.now.Sub(r.began) < Tick || r.Len() < nearby {
		return false
	}
	if source.status.Followers == 0 && !p.isSlow(source) {
		return false
	}
	best := p.best(r.Start)
	if best == nil || best == source || p.isSlow(best) {
		return false
	}
	p.moved = p.now
	p.stop(r)
	p.start(&Run{Span: r.Span, Peer: best.id(), For: w})
	return true
}

// split gives the second half of a long run to a free peer that has all of it.
func (p *Plan) split(r *Run, w *Want) {
	if r.laggedFor(p.now) < 2*briefly || r.rate == 0 || !takesOver(worthSplitting, r.Len(), r.rate) {
		return
	}
	isOwnLinkFull := p.lost > 0 || p.isDemoted()
	if len(p.runs) > maxHelpers || isOwnLinkFull || p.isFollowed() || p.isWindowed() || r.Len() < 2*worthAsking {
		return
	}
	half := spans.Span{Start: r.Start + r.Len()/2, End: r.End}
	helper := p.freeHolderOf(half)
	if helper != nil {
		r.End = half.Start
		p.start(&Run{Span: half, Peer: helper.id(), For: w, helps: true})
	}
}

// freeHolderOf returns a peer that has all of a span and sends to nobody, or nil.
func (p *Plan) freeHolderOf(span spans.Span) *peer {
	line, _ := p.inLine()
	for _, k := range line {
		inUse := slices.ContainsFunc(p.runs, func(r *Run) bool { return r.Peer == k.id() })
		isFree := !inUse && k.status.Followers == 0 && len(k.status.Flows) == 0
		if isFree && p.isKnown(k) && !p.isSlow(k) && k.status.Held.Reach(span.Start) >= span.End {
			return k
		}
	}
	return nil
}
