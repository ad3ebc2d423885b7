package httpcache

import (
	"net/http"
	"reflect"
	"testing"
)

func TestPartOfTakesOnlyWhatIsCertain(t *testing.T) {
	for _, c := range []struct {
		contentRange string
		length       int64
		want         Fragment
	}{
		{"bytes 2-5/10", 4, Fragment{Range: Range{2, 4}}},
		{"bytes 0-9/10", 10, Fragment{Range: Range{0, 10}}},
		{"bytes 4-9/10", 5, Fragment{Range{4, 5}, true}},
		{"bytes 2-5/10", 3, Fragment{}},
		{"bytes 2-5/10", 5, Fragment{}},
		{"bytes 2-5/10", -1, Fragment{}},
		{"bytes 9-9/10", 0, Fragment{}},
		{"bytes 2-5/*", 4, Fragment{}},
		{"bytes 7-10/10", 4, Fragment{}},
		{"items 2-5/10", 4, Fragment{}},
		{"", 4, Fragment{}},
	} {
		part, size, ok := PartOf(c.contentRange, c.length)
		if ok != c.want.Exists() || ok && (part != c.want || size != 10) {
			t.Errorf("%d bytes as %q are %+v of %d, %v; want %+v", c.length, c.contentRange, part, size, ok, c.want)
		}
	}
}

func TestFragmentAnswersOnlyRangesInsideIt(t *testing.T) {
	middle, oneShort := Fragment{Range: Range{2, 4}}, Fragment{Range{4, 5}, true}
	for _, c := range []struct {
		fragment Fragment
		field    string
		want     bool
	}{
		{middle, "bytes=2-5", true},
		{middle, "bytes=3-3", true},
		{middle, "bytes=1-3", false},
		{middle, "bytes=4-6", false},
		{middle, "bytes=2-", false},
		{middle, "bytes=2-2,4-4", false},
		{middle, "bytes=20-", false},
		{middle, "", false},
		{oneShort, "bytes=6-", true},
		{oneShort, "bytes=-5", true},
		{oneShort, "bytes=-6", false},
	} {
		s := Stored{Status: http.StatusOK, Fragment: c.fragment}
		r := ParseRequest(http.MethodGet, http.Header{"Range": {c.field}})
		if got := s.HasRange(&r, 10, now); got != c.want {
			t.Errorf("%+v has %q: %v, want %v", c.fragment, c.field, got, c.want)
		}
	}
}

func TestHeadWithAnImpossibleFragmentIsRefused(t *testing.T) {
	for _, r := range []Range{{-1, 4}, {maxOffset + 1, 4}, {0, maxOffset + 1}} {
		head := Stored{Status: http.StatusOK, Fragment: Fragment{Range: r}}
		var read Stored
		if read.Decode(head.Encode()) == nil {
			t.Errorf("accepted %+v", read.Fragment)
		}
	}
}

func FuzzPartOf(f *testing.F) {
	f.Add("bytes 2-5/10", int64(4), false)
	f.Add("bytes 4-9/10", int64(5), true)
	f.Fuzz(func(t *testing.T, contentRange string, length int64, borrowed bool) {
		part, size, ok := PartOf(contentRange, length)
		if !ok {
			return
		}
		if part.Start < 0 || part.Length != length || length < 1 || part.Start+length > size {
			t.Errorf("%d bytes are %+v of %d", length, part, size)
		}
		head := Stored{Status: http.StatusOK, Fragment: part, Borrowed: borrowed}
		var read Stored
		err := read.Decode(head.Encode())
		if err != nil || !reflect.DeepEqual(read, head) {
			t.Errorf("%+v came back as %+v, %v", head, read, err)
		}
	})
}

func FuzzStoredExtras(f *testing.F) {
	head := Stored{Status: http.StatusOK, Witnesses: []uint64{1}, Fragment: Fragment{Range{4, 5}, true}, Borrowed: true}
	f.Add(head.Encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		var first, second Stored
		if first.Decode(data) != nil {
			return
		}
		err := second.Decode(first.Encode())
		if err != nil || second.Fragment != first.Fragment || second.Borrowed != first.Borrowed {
			t.Errorf("%+v came back as %+v, %v", first, second, err)
		}
	})
}
