package cluster

import (
	"context"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/cluster/internal/discovery"
	"github.com/dcc-cache/dcc/internal/loop"
)

// cannotDiscover is the effect of trouble with mDNS.
const cannotDiscover = "this node may not find the others on the LAN"

// A scout announces this node on the LAN, and introduces it to those that it hears there and is out of touch with.
// An announcement is only a hint: whoever is called must prove the cluster's identity before it is told anything.
type scout struct {
	self       *self
	replica    *replica
	liveness   *liveness
	introducer *introducer

	neighbours *discovery.Neighbours
	merger     *merger
	// wake signals that another call may be due.
	wake chan struct{}
	// found is closed once another member has answered. It is nil unless the scout runs.
	found     chan struct{}
	noteFound func()
}

// start starts the scout, unless the peer port is on loopback.
func (s *scout) start() {
	if s.self.mesh.Addr().Addr().IsLoopback() {
		return
	}
	s.neighbours = discovery.NewNeighbours()
	s.merger = &merger{introducer: s.introducer, join: s.introduce, offered: make(chan struct{}, 1)}
	s.wake = make(chan struct{}, 1)
	s.found = make(chan struct{})
	s.noteFound = sync.OnceFunc(func() { close(s.found) })
	config := discovery.Config{Bound: s.self.mesh.Addr(), ID: s.self.id, Heard: s.hear, Lonely: s.isLonely, Failed: s.warn}
	s.self.life.workers.Go(func() { discovery.Run(s.self.life.ctx, config) })
	s.self.life.workers.Go(s.callNeighbours)
	// The first query counts as a question, since the neighbours that start with this node have yet to answer it.
	s.introducer.standing.beginQuestion()
	time.AfterFunc(2*time.Second, s.introducer.standing.endQuestion)
	s.self.life.workers.Go(func() { s.merger.run(s.self.life.ctx) })
}

// awaitMember reports whether the scout finds another member before ctx ends. It does not wait if there can be none.
func (s *scout) awaitMember(ctx context.Context) bool {
	if s.found == nil || !s.expectsOthers() {
		return false
	}
	select {
	case <-s.found:
		return true
	case <-ctx.Done():
		return false
	}
}

func (s *scout) expectsOthers() bool { return expectsOthers(s.replica.current()) }

func (s *scout) isLonely() bool {
	isOtherLive := func(id uint64) bool { return id != s.self.id && s.liveness.isLive(id) }
	return s.expectsOthers() && !slices.ContainsFunc(s.self.mesh.Members(), isOtherLive)
}

// warn says nothing on a node that is meant to be alone.
func (s *scout) warn(err error) {
	if !s.expectsOthers() {
		err = nil
	}
	s.self.warnings.lasting.Set(cannotDiscover, err)
}

// hear notes an announcement. A newcomer calls the cluster itself, so each member of a large one waits a while before it calls too.
func (s *scout) hear(a discovery.Announcement) {
	const delayPerMember = 100 * time.Millisecond
	now := time.Now()
	delay := rand.N(time.Duration(len(s.liveness.live())) * delayPerMember)
	if s.isLonely() || a.Names([]uint64{s.self.id}) != 0 {
		delay = 0
	}
	if s.neighbours.Hear(a, now, now.Add(delay)) {
		loop.Signal(s.wake)
	}
}

func (s *scout) callNeighbours() {
	const shortestRound = 50 * time.Millisecond
	ctx := s.self.life.ctx
	for loop.Sleep(ctx, shortestRound) {
		for _, neighbour := range s.neighbours.Due(time.Now(), s.self.mesh.Members(), s.isWorthCalling) {
			s.self.life.workers.Go(func() {
				err := s.call(ctx, neighbour)
				s.neighbours.Called(neighbour, outcomeOf(err), time.Now())
				loop.Signal(s.wake)
			})
		}
		select {
		case <-s.wake:
		case <-ctx.Done():
		case <-time.After(time.Until(time.Now().Truncate(time.Second).Add(time.Second))):
		}
	}
}

func (s *scout) isWorthCalling(neighbour *discovery.Neighbour) bool {
	id := neighbour.Member
	if id == s.self.id {
		return true // It may be a clone.
	}
	if id == 0 {
		return s.expectsOthers()
	}
	known := s.self.mesh.Addrs(id)
	hasMoved := !neighbour.Reached && !slices.ContainsFunc(neighbour.Addrs, func(addr netip.AddrPort) bool { return slices.Contains(known, addr) })
	return hasMoved || !s.liveness.isLive(id)
}

// call introduces this node to a neighbour. In an open cluster an introduction may admit the node, so it compares ranks with an unknown one first.
func (s *scout) call(ctx context.Context, neighbour *discovery.Neighbour) error {
	if neighbour.Member != 0 || !s.replica.current().Open {
		return s.introduce(ctx, neighbour.Addrs)
	}
	theirs, err := s.surveyRank(ctx, neighbour)
	if err != nil {
		return err
	}
	own := s.introducer.ownRank()
	switch {
	case theirs != nil && theirs.draws(own):
		s.merger.offer(candidate{addrs: neighbour.Addrs, rank: *theirs})
		return nil
	case theirs != nil && own.draws(*theirs) && neighbour.Calls < s.patientCalls():
		return nil
	}
	return s.introduce(ctx, neighbour.Addrs)
}

// patientCalls is how often this node leaves a neighbour of a lower rank to come by itself. If that cannot hear announcements,
// an introduction then makes it call back. A node that nobody has called tries that sooner, since it also shows a firewall.
func (s *scout) patientCalls() int {
	if s.introducer.calls.isReachable() {
		return 8
	}
	return 2
}

// surveyRank asks a neighbour for its rank, and notes the answer in the node's standing.
// Only the first question to each makes newcomers wait, or on a busy machine some question would always be open.
func (s *scout) surveyRank(ctx context.Context, neighbour *discovery.Neighbour) (*rank, error) {
	standing := &s.introducer.standing
	if neighbour.Calls == 0 {
		standing.beginQuestion()
		defer standing.endQuestion()
	}
	theirs, err := s.askRank(ctx, neighbour.Addrs)
	standing.hear(theirs)
	return theirs, err
}

// askRank returns the rank of the node at addrs, or nil if that has something else to say.
func (s *scout) askRank(ctx context.Context, addrs []netip.AddrPort) (*rank, error) {
	ctx, cancel := context.WithTimeout(ctx, 2*raftTimeout)
	defer cancel()
	conn, _, err := s.self.mesh.DialCluster(ctx, addrs, s.replica.current().Pin())
	if err != nil {
		return nil, err
	}
	question := s.introducer.ownIntroduction()
	question.Rank = nil
	question.AsksRank = true
	answer, err := exchange[welcome](ctx, conn, question)
	return answer.Rank, err
}

func (s *scout) introduce(ctx context.Context, addrs []netip.AddrPort) error {
	id, err := s.introducer.introduce(ctx, addrs)
	if err != nil || id == 0 || id == s.self.id {
		return err
	}
	s.noteFound()
	// Before gossip has started, the node has yet to meet everyone anyway.
	if s.liveness.gossip.Load() != nil && s.self.mesh.IsMember(id) {
		s.liveness.meet(id)
	}
	return nil
}
