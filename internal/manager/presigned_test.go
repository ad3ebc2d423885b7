package manager

import (
	"slices"
	"strings"
	"testing"
)

func FuzzWithoutKnownSignature(f *testing.F) {
	for _, seed := range []string{"", "a=1", "sig=1", "a=1&SV=2&sig=3&b", "x-amz-date=&X-Amz-Signature=1&&", "hdnts=exp=1~hmac=2", "hdnts=1&X-Amz-SignedHeaders=host%3Brange"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, query string) {
		rest, found := withoutKnownSignature(query)
		if found == (rest == query) {
			t.Errorf("%q leaves %q, and found is %v", query, rest, found)
		}
		if _, foundAgain := withoutKnownSignature(rest); foundAgain {
			t.Errorf("%q leaves a signature in %q", query, rest)
		}
		left := strings.Split(rest, "&")
		for pair := range strings.SplitSeq(query, "&") {
			isOwned := slices.ContainsFunc(signingSchemes, func(s signingScheme) bool { return s.owns(pair) })
			if !isOwned && !slices.Contains(left, pair) {
				t.Errorf("%q loses %q", query, pair)
			}
		}
	})
}
