// Package spans has sets of byte offsets, such as the parts of an extent that a node holds.
package spans

import (
	"slices"
	"sort"
)

// A Span is the offsets from Start up to End, which is not one of them.
type Span struct{ Start, End int64 }

// Len returns the number of offsets.
func (s Span) Len() int64 { return max(s.End-s.Start, 0) }

// IsEmpty reports whether the span has no offset.
func (s Span) IsEmpty() bool { return s.End <= s.Start }

// Has reports whether an offset is in the span.
func (s Span) Has(offset int64) bool { return s.Start <= offset && offset < s.End }

// Within returns what two spans have in common, which may be empty.
func (s Span) Within(other Span) Span {
	return Span{max(s.Start, other.Start), min(s.End, other.End)}
}

// A Set is spans in order, of which none is empty and no two touch. Its zero value is empty.
type Set []Span

// search returns the index of the first span that ends after offset.
func (s Set) search(offset int64) int {
	return sort.Search(len(s), func(i int) bool { return s[i].End > offset })
}

// From returns the spans that end after offset. They share the set's memory.
func (s Set) From(offset int64) Set { return s[s.search(offset):] }

// Add puts a span into the set.
func (s *Set) Add(added Span) {
	if added.IsEmpty() {
		return
	}
	set := *s
	first := set.search(added.Start - 1)
	end := first
	for end < len(set) && set[end].Start <= added.End {
		added = Span{min(added.Start, set[end].Start), max(added.End, set[end].End)}
		end++
	}
	*s = slices.Replace(set, first, end, added)
}

// Remove takes a span out of the set.
func (s *Set) Remove(removed Span) {
	if removed.IsEmpty() {
		return
	}
	set := *s
	first := set.search(removed.Start)
	end := first
	var rests []Span
	for end < len(set) && set[end].Start < removed.End {
		rests = append(rests, Span{set[end].Start, removed.Start}, Span{removed.End, set[end].End})
		end++
	}
	*s = slices.Replace(set, first, end, slices.DeleteFunc(rests, Span.IsEmpty)...)
}

// Has reports whether an offset is in the set.
func (s Set) Has(offset int64) bool { return s.Reach(offset) > offset }

// Reach returns the first offset, from this one on, that is not in the set.
func (s Set) Reach(offset int64) int64 {
	i := s.search(offset)
	if i < len(s) && s[i].Has(offset) {
		return s[i].End
	}
	return offset
}

// FirstGap returns the first stretch of a span that is not in the set. It is empty if there is none.
func (s Set) FirstGap(within Span) Span {
	gap := Span{min(s.Reach(within.Start), within.End), within.End}
	if later := s.From(gap.Start); len(later) > 0 && !gap.IsEmpty() {
		gap.End = min(gap.End, later[0].Start)
	}
	return gap
}

// Len returns the number of offsets.
func (s Set) Len() (total int64) {
	for _, span := range s {
		total += span.Len()
	}
	return total
}
