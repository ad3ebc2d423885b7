package spans

import (
	"math/rand/v2"
	"slices"
	"testing"
)

const size = 40

// setOf is the naive twin: it finds the spans in one flag for each offset.
func setOf(flags [size]bool) (set Set) {
	for i, isSet := range flags {
		switch {
		case !isSet:
		case i > 0 && flags[i-1]:
			set[len(set)-1].End++
		default:
			set = append(set, Span{int64(i), int64(i) + 1})
		}
	}
	return set
}

func TestSetAgreesWithFlags(t *testing.T) {
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 0))
		var set Set
		var flags [size]bool
		for range 30 {
			start := random.Int64N(size)
			span := Span{start, min(start+random.Int64N(9), size)}
			wantGap := Span{span.End, span.End}
			for i := span.End - 1; i >= span.Start; i-- {
				if !flags[i] && wantGap.Start > i+1 {
					wantGap.End = i + 1
				}
				if !flags[i] {
					wantGap.Start = i
				}
			}
			if got := set.FirstGap(span); got != wantGap {
				t.Fatalf("seed %d: the first gap of %v within %v is %v, want %v", seed, set, span, got, wantGap)
			}

			adding := random.IntN(3) > 0
			if adding {
				set.Add(span)
			} else {
				set.Remove(span)
			}
			for i := span.Start; i < span.End; i++ {
				flags[i] = adding
			}
			if want := setOf(flags); !slices.Equal(set, want) {
				t.Fatalf("seed %d: after %v (adding: %v) the set is %v, want %v", seed, span, adding, set, want)
			}
		}
	}
}
