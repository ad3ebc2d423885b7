package httpcache

import (
	"fmt"
	"net/http"
	"strings"
	"time"
)

// MaxRanges is the most ranges that are served as asked. A request for more gets the whole.
const MaxRanges = 64

const maxOffset = 1 << 60

// A Range is part of a body.
type Range struct{ Start, Length int64 }

// ContentRange returns the field that describes r in a body of that size.
func (r Range) ContentRange(size int64) string {
	return fmt.Sprintf("bytes %d-%d/%d", r.Start, r.Start+r.Length-1, size)
}

// WantsPart reports whether the request's Range applies to s (RFC 9110 §13.1.5, §14.2).
func (s *Stored) WantsPart(r *Request, now time.Time) bool {
	if r.Range == "" || s.Status != http.StatusOK {
		return false
	}
	condition := r.Header.Get("If-Range")
	if condition == "" || condition[0] == '"' {
		return condition == "" || condition == s.Fields.Get("Etag")
	}
	return condition == s.strongDate(now)
}

// ParseRanges resolves a Range field against a body's size. It reports false
// if the field is to be ignored. No ranges and true means that none can be satisfied.
func ParseRanges(field string, size int64) (ranges []Range, ok bool) {
	unit, specs, _ := strings.Cut(field, "=")
	if !strings.EqualFold(unit, "bytes") || size == 0 {
		return nil, false
	}
	var total int64
	for spec := range Elements(specs) {
		firstText, lastText, dash := strings.Cut(spec, "-")
		first, hasFirst := parseDigits(firstText, maxOffset)
		last, hasLast := parseDigits(lastText, maxOffset)
		switch {
		case dash && firstText == "" && hasLast:
			first, last = size-min(last, size), size
		case dash && hasFirst && lastText == "":
			last = size
		case !hasFirst || !hasLast || last < first:
			return nil, false
		}
		ok = true
		if first < size {
			ranges = append(ranges, Range{first, min(last, size-1) - first + 1})
			total += ranges[len(ranges)-1].Length
		}
		if total > size || len(ranges) > MaxRanges { // overlap would multiply the body
			return nil, false
		}
	}
	return ranges, ok
}

// ParseContentRange reads the field of a 206 with one part. The size is -1 if it is unknown.
func ParseContentRange(field string) (r Range, size int64, ok bool) {
	rest, isBytes := strings.CutPrefix(field, "bytes ")
	span, sizeText, _ := strings.Cut(rest, "/")
	firstText, lastText, _ := strings.Cut(span, "-")
	first, hasFirst := parseDigits(firstText, maxOffset)
	last, hasLast := parseDigits(lastText, maxOffset)
	size, hasSize := parseDigits(sizeText, maxOffset)
	if !hasSize {
		size = -1
	}
	return Range{first, last - first + 1}, size, isBytes && hasFirst && hasLast && first <= last && (last < size || sizeText == "*")
}
