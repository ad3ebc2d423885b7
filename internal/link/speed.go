package link

import (
	"sync"
	"time"

	"github.com/dcc-cache/dcc/internal/link/relais"
)

const (
	// A site is preferred to an origin until it takes both twice as long and this much longer.
	margin = 20 * time.Millisecond
	// retrial is how often a site that has lost gets a request all the same, or it could never win again.
	retrial = 30 * time.Second
	// A body that is both smaller and quicker than these says little about a rate.
	leastTimed = 256 << 10
	leastTime  = 200 * time.Millisecond
	maxSources = 4096
)

// A source is a site, or an origin's host.
type source struct {
	site relais.Site
	host string
}

// A speed is moving averages. Each is zero until it has been measured.
type speed struct {
	latency time.Duration
	perMiB  time.Duration
	tried   time.Time
}

type speeds struct {
	mu  sync.Mutex
	all map[source]speed
}

func (s *speeds) of(from source) speed {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.all[from]
}

func (s *speeds) update(from source, change func(*speed)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.all == nil || len(s.all) >= maxSources {
		s.all = map[source]speed{}
	}
	known := s.all[from]
	change(&known)
	known.tried = time.Now()
	s.all[from] = known
}

func blend(average *time.Duration, sample time.Duration) {
	sample = max(sample, 1)
	if *average == 0 {
		*average = sample
	}
	*average += (sample - *average) / 4
}

func (s *speeds) timeHead(from source, took time.Duration) {
	s.update(from, func(known *speed) { blend(&known.latency, took) })
}

func (s *speeds) timeBody(from source, size int64, took time.Duration) {
	if size >= leastTimed || size > 0 && took >= leastTime {
		s.update(from, func(known *speed) { blend(&known.perMiB, time.Duration(float64(took)*(1<<20)/float64(size))) })
	}
}

// prefer reports whether to ask a site before the origin for a document of about that size.
func (s *speeds) prefer(id relais.Site, host string, size int64) bool {
	site, origin := s.of(source{site: id}), s.of(source{host: host})
	there, here := site.latency, origin.latency
	if mebibytes := float64(size) / (1 << 20); site.perMiB > 0 && origin.perMiB > 0 {
		there, here = there+time.Duration(mebibytes*float64(site.perMiB)), here+time.Duration(mebibytes*float64(origin.perMiB))
	} else if size >= 4*leastTimed { // its latency hardly counts, and the rates are not known yet
		return true
	}
	return origin.latency == 0 || there < 2*here || there < here+margin || time.Since(site.tried) > retrial
}

// TimeHead takes in how long an origin took to begin a reply.
func (l *Links) TimeHead(host string, took time.Duration) {
	l.speeds.timeHead(source{host: host}, took)
}

// TimeBody takes in how long an origin took to send a body.
func (l *Links) TimeBody(host string, size int64, took time.Duration) {
	l.speeds.timeBody(source{host: host}, size, took)
}
