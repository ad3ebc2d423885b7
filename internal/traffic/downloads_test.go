package traffic

import (
	"fmt"
	"slices"
	"testing"
)

func TestDownloadsOfOneBodyAreListedOnce(t *testing.T) {
	log := &Log{}
	var ends []func()
	watch := func(r Request, body uint64, progress Progress) {
		ends = append(ends, log.WatchDownload(r, body, func() Progress { return progress }))
	}
	const other = "192.0.2.7:1000"
	watch(Request{URL: "http://a.test/iso?token=1"}, 7, Progress{Bytes: 3, Size: 9})
	watch(Request{URL: "http://a.test/iso?token=1"}, 7, Progress{Bytes: 4, Size: 9, FromOrigin: true})
	watch(Request{URL: "http://a.test/relayed"}, 0, Progress{Bytes: 1, Size: -1})
	watch(Request{URL: "http://a.test/anothers", Client: other}, 0, Progress{Bytes: 2, Size: 5})
	watch(Request{URL: "http://a.test/arrived"}, 8, Progress{Bytes: 5, Size: 5})
	var got []string
	for _, d := range log.Downloads() {
		got = append(got, fmt.Sprintf("%q %d/%d for %d, %t", d.URL, d.Bytes, d.Size, d.Requests, d.FromOrigin))
	}
	want := []string{`"http://a.test/iso?" 4/9 for 2, true`, `"http://a.test/relayed" 1/-1 for 1, false`, `"" 2/5 for 1, false`}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	for _, end := range ends {
		end()
	}
	if left := log.Downloads(); len(left) > 0 {
		t.Errorf("%v are left", left)
	}
}
