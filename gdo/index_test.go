package gdo

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/internal/testkit"
)

// Places and selectors' numbers are reused, and no holding may come out with another's.
func TestIndexAgreesWithAList(t *testing.T) {
	testkit.Property(t, func(t *rapid.T) {
		index, lastHead := newHoldings(), dsm.Addr(0)
		var list []view // newest first
		keys := rapid.Uint64Range(0, 9)
		t.Repeat(map[string]func(*rapid.T){
			"add": func(t *rapid.T) {
				lastHead++
				label := Label{Selector: rapid.SampledFrom([]string{"", "a", "b", "c"}).Draw(t, "selector"), Variant: rapid.Uint64Range(0, 1).Draw(t, "variant")}
				key, spare := keys.Draw(t, "key"), rapid.Bool().Draw(t, "spare")
				h, _ := index.add(newHolding(key, lastHead, &labelled{Label: label}, 0))
				index.reclassify(h, spare, 1<<10)
				list = slices.DeleteFunc(list, func(v view) bool { return v.key == key && v.selector == label.Selector && v.variant == label.Variant })
				list = slices.Insert(list, 0, view{key: key, head: lastHead, selector: label.Selector, variant: label.Variant, spare: spare})
			},
			"remove": func(t *rapid.T) {
				key := keys.Draw(t, "key")
				index.remove(key, func(h *holding) bool { return h.head%3 > 0 })
				list = slices.DeleteFunc(list, func(v view) bool { return v.key == key && v.head%3 > 0 })
			},
			"": func(t *rapid.T) {
				var got []view
				for key := range uint64(10) {
					for h := range index.of(key) {
						got = append(got, index.view(h))
					}
				}
				want := slices.SortedStableFunc(slices.Values(list), func(a, b view) int { return int(a.key) - int(b.key) })
				same := func(a, b view) bool {
					return a.head == b.head && a.selector == b.selector && a.variant == b.variant && a.spare == b.spare
				}
				if !slices.EqualFunc(got, want, same) || len(idsOf(index.all())) != len(want) || index.last.bytes+index.spares.bytes != int64(len(want))<<10 {
					t.Fatalf("got %+v, want %+v", got, want)
				}
			},
		})
		for key := range uint64(10) {
			index.remove(key, func(*holding) bool { return true })
		}
		if left := index.selectors.numbers; len(left) > 0 {
			t.Fatalf("an empty index keeps the selectors %v", left)
		}
	})
}
