package httpcache

import (
	"time"

	"github.com/dcc-cache/dcc/internal/net/wire"
)

// A Fragment is a 206 that is stored although it has no strong validator. Nothing can prove other bytes to
// be of the same version, so it answers only the ranges that lie inside it (RFC 9111 §3.3 and §3.4).
type Fragment struct {
	Range
	// OneShort says that the origin named the document's last byte as the end, and sent one byte fewer. Such an origin
	// counts the end as exclusive, so ranges that run to the end of the document end where its bytes do.
	OneShort bool
}

func (f *Fragment) visit(c *wire.Codec) {
	wire.Int(c, &f.Start)
	wire.Int(c, &f.Length)
	c.Bool(&f.OneShort)
	c.Require(f.Start >= 0 && f.Start <= maxOffset && f.Length > 0 && f.Length <= maxOffset)
}

// Exists reports whether f is set.
func (f Fragment) Exists() bool { return f.Length > 0 }

// Contains reports whether a range lies inside the fragment.
func (f Fragment) Contains(r Range) bool {
	return r.Start >= f.Start && r.Start+r.Length <= f.Start+f.Length
}

// PartOf reads the head of a 206 with one part, whose body has length bytes, or -1 if that is unknown.
// It returns what the body holds and the size of the whole, and reports false if either is uncertain.
// A body of unknown length is: it could prove not to be that range only after its bytes had been shared.
func PartOf(contentRange string, length int64) (part Fragment, size int64, ok bool) {
	part.Range, size, ok = ParseContentRange(contentRange)
	if length > 0 && length == part.Length-1 && part.Start+part.Length == size {
		part.Length, part.OneShort = length, true
	}
	return part, size, ok && size > 0 && length == part.Length
}

// RangesOf returns the ranges that a request wants of a stored body of that size. It reports false if it wants the whole.
func (s *Stored) RangesOf(r *Request, size int64, now time.Time) (ranges []Range, partial bool) {
	if !s.WantsPart(r, now) {
		return nil, false
	}
	if s.Fragment.OneShort {
		size--
	}
	return ParseRanges(r.Range, size)
}

// HasRange reports whether a stored fragment has all that a request wants of a body of that size.
func (s *Stored) HasRange(r *Request, size int64, now time.Time) bool {
	ranges, _ := s.RangesOf(r, size, now)
	return len(ranges) == 1 && s.Fragment.Contains(ranges[0])
}
