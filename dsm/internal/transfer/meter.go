package transfer

import "time"

const (
	// meterWindow is the longest time over which a rate is averaged.
	meterWindow = time.Second
	// maxRate keeps products of rates and times from overflowing.
	maxRate = 1 << 40
)

// A meter measures the rate of one run, from its first bytes on. Those are left out, since they may have come in a burst.
type meter struct{ samples []sample }

type sample struct {
	at    time.Time
	bytes int64
}

// add notes how many bytes have come so far.
func (m *meter) add(now time.Time, bytes int64) {
	last := len(m.samples) - 1
	if last > 0 && m.samples[last].at.Sub(m.samples[last-1].at) < Tick/2 {
		m.samples = m.samples[:last]
	}
	m.samples = append(m.samples, sample{now, bytes})
	for len(m.samples) > 2 && now.Sub(m.samples[1].at) >= meterWindow {
		m.samples = m.samples[1:]
	}
}

func (m *meter) reset() { m.samples = nil }

// since returns the bytes a second from some time on, and over how long that was measured.
func (m *meter) since(from time.Time) (rate int64, measured time.Duration) {
	for _, first := range m.samples {
		if first.at.Before(from) {
			continue
		}
		last := m.samples[len(m.samples)-1]
		measured = last.at.Sub(first.at)
		return rateOf(last.bytes-first.bytes, measured), measured
	}
	return 0, 0
}

func rateOf(bytes int64, took time.Duration) int64 {
	if took <= 0 {
		return 0
	}
	return int64(min(float64(bytes)/took.Seconds(), maxRate))
}

// takesOver reports whether some bytes would take longer than limit at a rate.
func takesOver(limit time.Duration, bytes, rate int64) bool {
	return float64(bytes) > float64(rate)*limit.Seconds()
}

// measure brings the rates up to date. A run that has been told to rest says nothing of its source.
func (p *Plan) measure() {
	var total int64
	outside := map[string]int64{}
	for _, r := range p.runs {
		if r.Background || p.MustRest(r) {
			r.meter.reset()
			r.lagging = time.Time{}
		} else if r.opened && r.received > 0 {
			r.meter.add(p.now, r.received)
		}
		rate, measured := r.meter.since(time.Time{})
		if measured < briefly {
			r.rate = 0
			continue
		}
		r.rate = max(rate, 1)
		total += r.rate
		if r.Peer == 0 && r.received >= worthAsking/4 {
			outside[r.Outside] += r.rate
		}
	}
	for name, rate := range outside {
		p.config.Rates.setOutside(name, rate, p.now)
	}
	p.intake = p.config.Rates.setIntake(p, total)
	for _, r := range p.runs {
		if p.trial == nil && r.rate > 0 && p.intake > 2*p.rateFrom(r.Peer) && p.intake > presumedRate/4 {
			r.crowded = p.now
		}
	}
}

// rateFrom returns the rate of all runs from a peer.
func (p *Plan) rateFrom(peer uint64) (rate int64) {
	for _, r := range p.runs {
		if r.Peer == peer {
			rate += r.rate
		}
	}
	return rate
}
