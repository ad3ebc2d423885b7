package holdings

import (
	"slices"
	"testing"
	"unsafe"

	"pgregory.net/rapid"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/entry"
	"github.com/dcc-cache/dcc/gdo/internal/table"
	"github.com/dcc-cache/dcc/internal/testkit"
)

func TestSlotStaysSmall(t *testing.T) {
	if size := unsafe.Sizeof(slot{}); size != 56 {
		t.Errorf("a holding takes %d bytes", size)
	}
}

// Places and selectors' numbers are reused, and no holding may come out with another's.
func TestIndexAgreesWithAList(t *testing.T) {
	testkit.Property(t, func(t *rapid.T) {
		index := New()
		var lastHead dsm.Addr
		var list []Holding // The newest is first.
		keys := rapid.Uint64Range(0, 9)
		t.Repeat(map[string]func(*rapid.T){
			"add": func(t *rapid.T) {
				lastHead++
				h := Holding{
					ID:       ID{keys.Draw(t, "key"), lastHead},
					Selector: rapid.SampledFrom([]string{"", "a", "b", "c"}).Draw(t, "selector"),
					Variant:  rapid.Uint64Range(0, 1).Draw(t, "variant"),
				}
				h.Set(Spare, rapid.Bool().Draw(t, "spare"))
				index.Add(h, Arrival{})
				index.Resize(h.ID, 1<<10)
				list = slices.DeleteFunc(list, func(old Holding) bool {
					return old.Key == h.Key && old.Selector == h.Selector && old.Variant == h.Variant
				})
				list = slices.Insert(list, 0, h)
			},
			"remove": func(t *rapid.T) {
				key := keys.Draw(t, "key")
				for _, h := range index.Of(key) {
					if h.Head%3 > 0 {
						index.Remove(h.ID)
					}
				}
				list = slices.DeleteFunc(list, func(h Holding) bool { return h.Key == key && h.Head%3 > 0 })
			},
			"": func(t *rapid.T) {
				var got []Holding
				for key := range uint64(10) {
					got = append(got, index.Of(key)...)
				}
				want := slices.SortedStableFunc(slices.Values(list), func(a, b Holding) int { return int(a.Key) - int(b.Key) })
				same := func(a, b Holding) bool {
					return a.ID == b.ID && a.Selector == b.Selector && a.Variant == b.Variant && a.Flags == b.Flags
				}
				bytes := index.Bytes(LastCopies) + index.Bytes(SpareCopies)
				if !slices.EqualFunc(got, want, same) || len(index.All()) != len(want) || bytes != int64(len(want))<<10 {
					t.Fatalf("got %+v, want %+v", got, want)
				}
			},
		})
		for key := range uint64(10) {
			index.RemoveKey(key)
		}
		if len(index.selectors.numbers) > 0 || len(index.Tenures(0)) > 0 {
			t.Fatalf("an empty index keeps the selectors %v and the tenures %v", index.selectors.numbers, index.Tenures(0))
		}
	})
}

func TestNewHoldingDisplacesWhatItReplacesAndTheOldest(t *testing.T) {
	index := New()
	var displaced []dsm.Addr
	for i := range uint64(entry.MaxVariants + 1) {
		displaced = index.Add(Holding{ID: ID{1, dsm.Addr(1 + i)}, Selector: "Accept", Variant: i}, Arrival{})
	}
	if !slices.Equal(displaced, []dsm.Addr{1}) {
		t.Errorf("one variant too many displaces %v", displaced)
	}
	displaced = index.Add(Holding{ID: ID{1, 100}, Replaces: []dsm.Addr{7}}, Arrival{})
	if !slices.Contains(displaced, 7) {
		t.Errorf("a successor with another selector displaces %v", displaced)
	}
}

func TestMatchFindsTheNewestAnswer(t *testing.T) {
	index := New()
	index.Add(Holding{ID: ID{1, 10}}, Arrival{})
	index.Add(Holding{ID: ID{1, 20}, Selector: "Accept", Variant: 5}, Arrival{})
	index.Add(Holding{ID: ID{1, 30}, Selector: "Accept", Variant: 6}, Arrival{})
	variant := func(string) uint64 { return 5 }
	var seen []dsm.Addr
	for range 3 {
		match, _ := index.Match(1, variant, seen)
		seen = append(seen, match.Head)
	}
	if !slices.Equal(seen, []dsm.Addr{20, 10, 0}) {
		t.Errorf("the matches are %v", seen)
	}
}

func TestHoldingAsksForCopiesOnceInATenure(t *testing.T) {
	index := New()
	id := ID{1, 10}
	index.Add(Holding{ID: id, Flags: Copied}, Arrival{})
	var asks []bool
	for _, listing := range []Listing{
		{Tenure: 1, Holders: 1, Wanted: 2},
		{Tenure: 1, Holders: 1, Wanted: 2},
		{Tenure: 2, Holders: 1, Wanted: 2},
		{Tenure: 3, Holders: 1, Wanted: 2, Spare: true},
	} {
		asks = append(asks, index.SetListed(id, listing))
	}
	if !slices.Equal(asks, []bool{true, false, true, false}) || !slices.Equal(index.Tenures(0), []table.Mark{3}) {
		t.Errorf("it asks %v, and is in the tenures %v", asks, index.Tenures(0))
	}
}

func TestJournalHasSharedChangesInOrder(t *testing.T) {
	index := New()
	id := ID{1, 10}
	if _, whole := index.TakeEvents(false); !whole {
		t.Error("the first call must list everything")
	}
	index.Add(Holding{ID: id, Uses: 1}, Arrival{Fetched: true})
	index.Add(Holding{ID: ID{2, 20}, Flags: Local}, Arrival{})
	index.Touch(id, 1)
	index.Touch(id, 2)
	index.NoteWrite(9)
	index.Remove(id)
	events, whole := index.TakeEvents(false)
	if whole || !slices.Equal(events, []Event{{ID: id, Fetched: true}, {ID: id}, {Written: 9}, {ID: id}}) {
		t.Errorf("got %v", events)
	}
	for range maxEvents + 1 {
		index.NoteWrite(9)
	}
	if _, whole := index.TakeEvents(false); !whole {
		t.Error("a journal that has overflowed must list everything")
	}
}
