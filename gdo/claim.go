package gdo

import (
	"cmp"
	"errors"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/entry"
	"github.com/dcc-cache/dcc/gdo/internal/threshold"
)

// A claim is the head extent of a fetch, allocated before the origin is asked.
// To follow the fetch is to fault that extent in.
type claim struct {
	head   *dsm.Extent
	writer *dsm.ExtentWriter
	// open says that it is listed for others to follow.
	open   bool
	staked threshold.Moment
}

func (s *Search) ensureClaim() *claim {
	if s.claim == nil {
		head, writer := s.d.memory.Allocate()
		s.setClaim(&claim{head: head, writer: writer})
	}
	return s.claim
}

func (s *Search) setClaim(c *claim) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.claim = c
}

// stake lists the search's claim. Even one that nobody may follow is listed,
// so that an invalidation reaches the fetch.
func (s *Search) stake(l *entry.Listing) {
	if !l.HasRoomForClaim() {
		s.d.noteSetback(tooManyClaims, 0, nil)
		s.ticket.Void()
		return
	}
	c := s.ensureClaim()
	c.open = !s.query.Alone && (s.follow || s.query.Reload)
	s.ticket.Expect(c.head.Addr())
	selector := cmp.Or(s.query.Selector, s.selector)
	c.staked = l.Stake(c.head.Addr(), selector, s.query.variant(selector), c.open)
}

// write fills and seals the head extent, linked to a body.
func (c *claim) write(data []byte, body *dsm.Extent) error {
	err := c.writer.Begin(int64(len(data)), body)
	if err != nil {
		return err
	}
	_, err = c.writer.Write(data)
	if err != nil {
		return err
	}
	return c.writer.Seal()
}

// Withhold says that the origin's reply cannot be shared. All who wait for it
// go to the origin at once, and for a while requests for the URL wait for no other.
func (s *Search) Withhold() {
	s.d.searches.Withhold(s.key)
	s.abandon(dsm.ErrWithheld)
}

// Fail gives the fetch up, as when the origin has sent no document. All who wait for it try for
// themselves at once. Unlike after Withhold, later requests for the URL may still wait for each other.
func (s *Search) Fail() { s.abandon(dsm.ErrWithheld) }

func (s *Search) abandon(cause error) {
	s.dropClaim(cause)
	s.endFlight(errors.Is(cause, dsm.ErrWithheld))
}

// dropClaim lets go of the head extent, which is aborted unless it was published.
func (s *Search) dropClaim(cause error) {
	c := s.claim
	if c == nil {
		return
	}
	s.setClaim(nil)
	c.writer.Abort(cause)
	c.head.Close()
}
