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
