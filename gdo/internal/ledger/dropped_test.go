package ledger

import (
	"fmt"
	"testing"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

func TestDroppedRecordsPutOnlyTheirOwnURLsInDoubt(t *testing.T) {
	l := Must(Open("", 1))
	var news News
	for i := range uint64(MaxRecords) {
		news.Records = append(news.Records, Record{Mark: Mark{7, i + 1}, Name: Name(fmt.Sprint("http://a/", i))})
	}
	news.Records[1] = Record{Mark: Mark{7, 2}, ByPrefix: true, Prefix: "http://b/"}
	l.Merge(news)
	wantFates := func(want [2]Fate) {
		t.Helper()
		saved := Must(decode(l.state.Load().encode()))
		l.state.Store(&saved)
		if got := [2]Fate{l.Judge("http://a/0", nil, false), l.Judge("http://c/", nil, false)}; got != want {
			t.Errorf("a purged URL and another have the fates %v, want %v", got, want)
		}
	}
	Must(l.Add(Record{Name: 1}))
	wantFates([2]Fate{Unknown, Untouched})
	if !decodeDropped(l.state.Load().dropped.encode(Vector{{7, 1}}), Vector{{7, 2}}).mayEnd(5, nil) {
		t.Error("a sum that an earlier release has left behind is trusted")
	}
	Must(l.Add(Record{Name: 2})) // This drops the prefix.
	wantFates([2]Fate{Unknown, Unknown})
}
