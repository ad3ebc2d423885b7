package lrc

import (
	"cmp"
	"slices"

	"github.com/dcc-cache/dcc/internal/net/wire"
)

// maxNotices bounds a Span, and with it all protocol metadata.
const maxNotices = 64

// A Notice is a write notice: the page last changed in that interval.
type Notice struct {
	Page     uint32
	Interval uint64
}

// A Span is one entry of a vector time, To, with the write notices of the
// intervals after From. A copy older than From must be assumed changed.
// Spans are immutable, so they share their notices freely.
type Span struct {
	Shard    uint8
	Tenure   Tenure
	From, To uint64
	Notices  []Notice // oldest first, one per page

	extra wire.Extra // of two spans that merge, the later one's stays, if it has any
}

// since drops what somebody who is at interval already knows.
func (s Span) since(interval uint64) Span {
	s.From = max(s.From, min(interval, s.To))
	for len(s.Notices) > 0 && s.Notices[0].Interval <= s.From {
		s.Notices = s.Notices[1:]
	}
	return s
}

// outdates reports whether a copy of page from interval version may lack a write in s.
func (s Span) outdates(page uint32, version uint64) bool {
	return version < s.From || slices.ContainsFunc(s.Notices, func(n Notice) bool {
		return n.Page == page && n.Interval > version
	})
}

// merge returns what s and other know together.
func (s Span) merge(other Span) Span {
	if s.Tenure != other.Tenure {
		return Span{Shard: s.Shard, Tenure: disputed}
	}
	early, late := s, other
	if early.To > late.To {
		early, late = late, early
	}
	late.extra = cmp.Or(late.extra, early.extra)
	if late.From > early.To || late.From <= early.From {
		return late
	}
	notices := make([]Notice, 0, len(early.Notices)+len(late.Notices))
	for _, n := range early.Notices {
		if n.Interval <= late.From && !late.outdates(n.Page, late.From) {
			notices = append(notices, n)
		}
	}
	late.From, late.Notices = early.From, append(notices, late.Notices...)
	if excess := len(late.Notices) - maxNotices; excess > 0 {
		return late.since(late.Notices[excess-1].Interval)
	}
	return late
}

// A History is a vector time with its write notices, sorted by shard.
type History []Span

func (h History) search(shard uint8) (int, bool) {
	return slices.BinarySearchFunc(h, shard, func(s Span, shard uint8) int { return cmp.Compare(s.Shard, shard) })
}

func (h History) get(shard uint8) (Span, bool) {
	if i, ok := h.search(shard); ok {
		return h[i], true
	}
	return Span{}, false
}

func (h *History) set(s Span) {
	if i, ok := h.search(s.Shard); ok {
		(*h)[i] = s
	} else {
		*h = slices.Insert(*h, i, s)
	}
}

func (h *History) merge(s Span) {
	if known, ok := h.get(s.Shard); ok {
		s = known.merge(s)
	}
	h.set(s)
}

// vector returns the time alone.
func (h History) vector() History { return h.since(h) }

// since returns a copy of h without the notices that known covers.
func (h History) since(known History) History {
	out := slices.Clone(h)
	for i, s := range out {
		if k, ok := known.get(s.Shard); ok && k.Tenure == s.Tenure {
			out[i] = s.since(k.To)
		}
	}
	return out
}
