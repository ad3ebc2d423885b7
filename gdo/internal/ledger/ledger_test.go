package ledger

import (
	"os"
	"path/filepath"
	"testing"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

func tell(from, to *Ledger) { to.Merge(from.NewsFor(to.Vector())) }

func TestRecordKillsWhatWasFetchedWithoutKnowingIt(t *testing.T) {
	path := filepath.Join(t.TempDir(), "purges")
	a, b, c := Must(Open("", 1)), Must(Open("", 2)), Must(Open(path, 3))
	for range 5 { // b's count is ahead of a's, which must not matter
		Must(b.Add(Record{Name: Name("")}))
	}
	before := b.Vector()
	Must(a.Add(Record{ByPrefix: true, Prefix: "http://a/"}))
	tell(a, b)
	tell(b, c) // It passes through b.
	c = Must(Open(path, 3))
	if c.Judge("http://a/x", before, false) != Purged || c.Judge("http://b/x", before, false) != Untouched ||
		c.Judge("http://a/x", b.Vector(), false) != Untouched || c.Judge("", nil, false) != Purged {
		t.Error("a wrong fate")
	}
	Check(os.WriteFile(path, []byte("torn"), 0o600))
	if Must(Open(path, 3)).Judge("http://b/x", before, true) != Unknown {
		t.Error("a damaged ledger was believed")
	}
}

func TestNodeThatLostItsLedgerReusesNoNumber(t *testing.T) {
	before, peer := Must(Open("", 1)), Must(Open("", 2))
	Must(before.Add(Record{Name: 1}))
	tell(before, peer)
	after, stamp := Must(Open("", 1)), peer.Vector()
	Must(after.Add(Record{Name: Name("")}))
	tell(after, peer)
	if peer.Judge("", stamp, true) != Purged {
		t.Error("the purge was taken for an old one")
	}
}

func TestLongAbsencePutsEverythingInDoubt(t *testing.T) {
	a, away := Must(Open("", 1)), Must(Open("", 2))
	Must(a.Add(Record{Name: Name("")}))
	for range MaxRecords {
		Must(a.Add(Record{Name: 99}))
	}
	tell(a, away)
	if away.Judge("", nil, true) != Unknown || away.Judge("", away.Vector(), true) != Untouched || !away.Vector().Covers(a.Vector()) {
		t.Error("the absent node did not recover conservatively")
	}
	if a.Judge("", nil, true) != Untouched || a.Judge("", nil, false) != Unknown {
		t.Error("a node that heard everything must doubt only what comes from others")
	}
}

func FuzzNews(f *testing.F) {
	s := state{News: News{Vector: Vector{{1, 2}}, Base: Vector{{1, 1}}, Records: []Record{{Mark: Mark{1, 2}, Prefix: "a"}}}}
	f.Add(s.encode())
	f.Add(s.Encode())
	s.Records[0].Extra = later
	f.Add(append(s.Encode(), later...))
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = decode(data)
		news, err := DecodeNews(data)
		if err != nil {
			return
		}
		l := Must(Open("", 1))
		l.Merge(news)
		if _, err := decode(l.state.Load().encode()); err != nil {
			t.Errorf("news left a ledger that cannot be read back: %v", err)
		}
	})
}
