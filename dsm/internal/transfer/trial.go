package transfer

import (
	"slices"
	"time"

	"github.com/dcc-cache/dcc/dsm/internal/spans"
)

const (
	// worthTrying is how long the rest of a run must take for a trial.
	worthTrying = time.Second
	// trialTime is how long a challenger is measured, and trialLimit how long it has to begin.
	trialTime  = 2 * briefly
	trialLimit = 5 * time.Second
	// leastGauge is the fewest bytes with which a link is gauged.
	leastGauge = 96 << 10
	// recovery is how long a run that others have crowded out needs to pick up again, and to be measured.
	recovery = 2 * meterWindow
	// trialRest is the pause after the first trial that is lost. It doubles with each.
	trialRest = 2 * time.Second
)

// A trial runs a challenger beside a run that seems slow, for the same bytes. The faster one stays.
type trial struct {
	incumbent, challenger *Run
	// rate is what the incumbent's source gave before.
	rate int64
}

// trials is a plan's part in trials.
type trials struct {
	trial *trial
	// losers has the peers that were no better, and gauged what was found of the links to peers that pass on an outside source.
	losers []uint64
	gauged map[uint64]verdict
	// resting is when the next trial may begin, and lost how many have been lost.
	resting time.Time
	lost    int
}

// A verdict says what limits the rate from a peer that passes on an outside source.
type verdict uint8

const (
	unknownLimit verdict = iota
	sourceIsLimit
	linkIsLimit
)

func (p *Plan) isOnTrial(r *Run) bool {
	return p.trial != nil && (p.trial.incumbent == r || p.trial.challenger == r)
}

// mayBeMending reports whether a trial is under way that is not plainly being lost.
func (p *Plan) mayBeMending() bool {
	t := p.trial
	if t == nil {
		return false
	}
	age := p.now.Sub(t.challenger.began)
	return age < briefly || rateOf(t.challenger.received, age) > t.rate
}

// considerTrial looks for a reason to think that another source would be much faster, and reports whether it has begun a trial.
// Only the node next to the slow link finds one. Those further down the chain wait for it to act.
func (p *Plan) considerTrial(r *Run, w *Want) bool {
	if r.rate == 0 || p.now.Before(p.resting) || p.now.Sub(r.crowded) < recovery || !takesOver(worthTrying, r.Len(), r.rate) {
		return false
	}
	source := p.peer(r.Peer)
	front := source.status.frontAfter(r.Start)
	switch {
	case !r.lagging.IsZero():
		return p.tryPastLink(r, w, front)
	case front.Lagging:
		return p.tryPastSource(r, w, front)
	case front.Outside:
		return p.tryPastFetcher(r, w, front)
	}
	return false
}

// tryPastLink is for a run whose peer has more than it can send. front is what that peer is receiving.
func (p *Plan) tryPastLink(r *Run, w *Want, front Flow) bool {
	rate, measured := r.meter.since(r.lagging)
	if measured < briefly {
		return false
	}
	upstream := p.upstreamOf(p.peer(r.Peer), r.Start)
	if front.Rate > 2*max(rate, p.intake) && p.tryPeer(r, w, rate, upstream) {
		return true
	}
	if !p.seemsSlowerThanOutside(r, w, rate, measured) {
		return false
	}
	if p.tryPeer(r, w, rate, p.freeHolderOf(r.Span)) {
		return true
	}
	p.try(r, rate, &Run{Outside: w.Outside, For: w})
	return true
}

// tryPastSource is for a run whose peer sends all that it gets, but lags behind its own source.
func (p *Plan) tryPastSource(r *Run, w *Want, front Flow) bool {
	upstream := p.upstreamOf(p.peer(r.Peer), r.Start)
	if upstream == nil || front.Rate == 0 || !takesOver(2*worthTrying, r.Len(), r.rate) {
		return false
	}
	if p.tryPeer(r, w, r.rate, p.freeHolderOf(r.Span)) {
		return true
	}
	// If the upstream peer is receiving too, its rate shows whether there is anything to gain.
	ahead := upstream.status.frontAfter(r.Start)
	return (ahead.IsEmpty() || ahead.Rate > 2*front.Rate) && p.tryPeer(r, w, r.rate, upstream)
}

// tryPastFetcher is for a run whose peer passes on an outside source. If that source is what is slow, a second request
// would gain nothing. So the peer is first asked to send some bytes again, which shows whether its link could do more.
func (p *Plan) tryPastFetcher(r *Run, w *Want, front Flow) bool {
	rate, measured := r.meter.since(time.Time{})
	// The peer's own rate is the more recent if it has just turned to the outside source.
	if front.Rate == 0 || !p.seemsSlowerThanOutside(r, w, max(rate, front.Rate), measured) {
		return false
	}
	switch p.gauged[r.Peer] {
	case linkIsLimit:
		p.try(r, rate, &Run{Outside: w.Outside, For: w})
		return true
	case unknownLimit:
		again := spans.Span{Start: r.Start - max(int64(float64(rate)*trialTime.Seconds()), leastGauge), End: r.Start}
		if again.Start >= 0 && p.peer(r.Peer).status.Held.Has(again.Start) {
			p.trial = &trial{incumbent: r, rate: rate, challenger: p.start(&Run{Span: again, Peer: r.Peer, For: w, Gauge: true})}
			return true
		}
	case sourceIsLimit:
	}
	return false
}

// seemsSlowerThanOutside reports whether a rate is far below what the outside source should give. The nearer the two are,
// the longer it must have been measured. All that the node receives counts, since its own link may be what is full.
func (p *Plan) seemsSlowerThanOutside(r *Run, w *Want, rate int64, measured time.Duration) bool {
	if w.Outside == "" || measured < briefly || p.now.Before(p.resting) || !takesOver(worthTrying, r.Len(), rate) {
		return false
	}
	rate += max(p.intake-r.rate, 0)
	expected := p.config.Rates.expected(w.Outside, p.now)
	return 6*rate < expected || 2*rate < expected && measured >= meterWindow-Tick
}

func (p *Plan) tryPeer(r *Run, w *Want, rate int64, k *peer) bool {
	if k == nil || !p.offers(k, r.Start) || p.isSlow(k) || slices.Contains(p.losers, k.id()) {
		return false
	}
	p.try(r, rate, &Run{Peer: k.id(), For: w})
	return true
}

func (p *Plan) try(incumbent *Run, rate int64, challenger *Run) {
	challenger.Span = incumbent.Span
	rate += p.rateFrom(incumbent.Peer) - incumbent.rate
	p.trial = &trial{incumbent: incumbent, challenger: p.start(challenger), rate: rate}
}

// judgeTrial ends a trial that has gone on for long enough.
func (p *Plan) judgeTrial() {
	t := p.trial
	if t == nil {
		return
	}
	rate, measured := t.challenger.meter.since(time.Time{})
	isOverdue := p.now.Sub(t.challenger.began) > trialLimit
	switch {
	case t.challenger.Gauge:
		// A link with room to spare sends at twice the rate what has come in trialTime.
		gaugeTime := max(leastGauge*time.Second/time.Duration(2*max(t.rate, 1)), trialTime/2)
		if isOverdue || p.now.Sub(t.challenger.began) > gaugeTime+p.config.Timeout {
			p.endGauge(linkIsLimit)
		}
	case measured >= trialTime || isOverdue:
		p.decide(rate)
	}
}

func (p *Plan) endGauge(found verdict) {
	gauge := p.trial.challenger
	p.trial = nil
	if p.gauged == nil {
		p.gauged = map[uint64]verdict{}
	}
	p.gauged[gauge.Peer] = found
	p.stop(gauge)
}

// endTrialOf ends the trial, if any, that a run is leaving. cause is as for Ended.
func (p *Plan) endTrialOf(r *Run, cause error) {
	t := p.trial
	switch {
	case !p.isOnTrial(r):
	case t.challenger.Gauge:
		p.endGauge(sourceIsLimit)
	case r == t.incumbent:
		p.trial = nil
	case cause != nil:
		p.decide(0)
	default:
		p.decide(rateOf(r.received, p.now.Sub(r.began)))
	}
}

// decide keeps the challenger if its rate is clearly the better one. The peer that has lost is then remembered, and is told.
func (p *Plan) decide(rate int64) {
	t := p.trial
	p.trial = nil
	// An incumbent that has picked up meanwhile was only held back for a moment.
	meanwhile, _ := t.incumbent.meter.since(t.challenger.began)
	if 2*rate < 3*max(t.rate, meanwhile) || rate == 0 {
		p.stop(t.challenger)
		p.losers = append(p.losers, t.challenger.Peer)
		p.resting = p.now.Add(trialRest << min(p.lost, 8))
		p.lost++
		return
	}
	slow := t.incumbent.Peer
	p.stop(t.incumbent)
	if slow == 0 {
		return
	}
	p.config.Rates.setSlow(slow, t.rate, p.now)
	p.out.Shun = append(p.out.Shun, slow)
	for _, r := range slices.Clone(p.runs) {
		if r.Peer == slow {
			p.stop(r)
		}
	}
}
