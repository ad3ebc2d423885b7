// Package discovery finds the other nodes on a machine's links, by mDNS (RFC 6762) and DNS-SD (RFC 6763).
//
// An announcement says only that some node listens at an address. It has nothing that follows from a cluster's
// secret, so a node learns whether another is of its cluster by calling it.
//
// The responder is this package's own because hashicorp/mdns serves one interface as it was at the start,
// binds port 5353 on every address, and does not say which link an answer came over.
package discovery

import (
	"cmp"
	"context"
	"net/netip"
	"slices"
	"time"

	"github.com/dcc-cache/dcc/internal/loop"
)

// Config sets up Run.
type Config struct {
	// Bound is the address of the node's peer port. If that is loopback, Run does nothing.
	Bound netip.AddrPort
	// ID is the node's. With zero, the node only looks for others.
	ID uint64
	// Heard gets the announcements of other nodes, from several goroutines. It must not block.
	Heard func(Announcement)
	// Lonely reports whether the node is looking for a cluster, and has found no member of it. It then asks more often.
	Lonely func() bool
	// Failed hears after each look at the links why none of them can be used, or nil.
	Failed func(error)
}

// Run announces a node and looks for others until ctx ends. It follows the machine's interfaces as they come, go and change.
func Run(ctx context.Context, config Config) {
	if config.Bound.Addr().IsLoopback() {
		return
	}
	a := &agent{config: config, instance: newInstance()}
	defer a.stop()
	for running := true; running; running = loop.Beat(ctx, time.Second) {
		a.noticeWaking()
		failure := a.followLinks()
		working := false
		for _, s := range a.stations {
			s.sendDue()
			err := s.failure()
			working = working || err == nil
			failure = cmp.Or(failure, err)
		}
		if working {
			failure = nil
		}
		config.Failed(failure)
	}
}

// An agent keeps a station on each link.
type agent struct {
	config   Config
	instance string
	stations []*station
	lastLook time.Time
}

// noticeWaking starts afresh on every link after the machine has slept, since it may be on another network now.
func (a *agent) noticeWaking() {
	const longestPause = 10 * time.Second
	now := time.Now().Round(0) // The monotonic clock may stand still during sleep.
	if now.Sub(a.lastLook) > longestPause {
		a.keepStations(nil)
	}
	a.lastLook = now
}

func (a *agent) followLinks() (failure error) {
	links := currentLinks(a.config.Bound.Addr())
	a.keepStations(links)
	for _, l := range links {
		if slices.ContainsFunc(a.stations, func(s *station) bool { return s.link.equal(l) }) {
			continue
		}
		opened, err := openStation(l, a.config, a.instance)
		if err != nil {
			failure = err
			continue
		}
		a.stations = append(a.stations, opened)
	}
	return failure
}

// keepStations closes the stations that are not on one of links.
func (a *agent) keepStations(links []link) {
	var kept []*station
	for _, s := range a.stations {
		if slices.ContainsFunc(links, s.link.equal) {
			kept = append(kept, s)
		} else {
			s.close()
		}
	}
	a.stations = kept
}

func (a *agent) stop() {
	for _, s := range a.stations {
		s.sayGoodbye()
		s.close()
	}
}
