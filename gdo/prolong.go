package gdo

import (
	"context"
	"slices"

	"github.com/dcc-cache/dcc/internal/loop"
)

// A crowd at one lock, or a full link, can delay an answer by more than the timeout. For a small
// document the origin is then the better way. For a large one it pays to wait, if the peers are only busy.

const (
	// A prolonged search has this many timeouts in all, and gives up on a peer that stays silent for maxSilence of them.
	prolongedTimeouts = 25
	maxSilence        = 5
)

// Prolong has a search go on that Next has ended for lack of time, and reports whether it was one. The origin may have answered
// meanwhile, so the query counts as Late. The caller bounds the wait by the context that it gives to Next.
func (s *Search) Prolong() bool {
	if !s.hurried || s.prolonged || s.query.Reload {
		return false
	}
	follow := s.follow
	s.Retry()
	s.prolonged, s.follow, s.patience = true, follow, prolongedTimeouts*s.d.config.Timeout
	s.query.Late = true
	return true
}

// hurry notes that a peer has not answered in time. A prolonged search then pauses, and tries again.
func (s *Search) hurry(ctx context.Context) {
	s.hurried = true
	timeout := s.d.config.Timeout
	pause := timeout / 4
	s.silence += pause
	if !s.prolonged || s.silence > maxSilence*timeout || !loop.Sleep(ctx, pause) {
		return
	}
	s.patience -= pause
	s.rounds--
	s.tried = slices.Clone(s.offered)
	s.tableExhausted = false
	s.dropClaim(errAbandoned)
}
