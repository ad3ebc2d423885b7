package httpcache

import (
	"fmt"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
)

// now is when every reply in these tests arrives.
var now = time.Date(2020, 6, 1, 12, 0, 0, 0, time.UTC)

const (
	atNow     = "Mon, 01 Jun 2020 12:00:00 GMT"
	inAnHour  = "Mon, 01 Jun 2020 13:00:00 GMT"
	anHourAgo = "Mon, 01 Jun 2020 11:00:00 GMT"
	cc        = "Cache-Control: "
	never     = -1 // not stored
)

// header reads fields that are separated by " | ".
func header(fields string) http.Header {
	h := http.Header{}
	for field := range strings.SplitSeq(fields, " | ") {
		if name, value, ok := strings.Cut(field, ": "); ok {
			h.Add(name, value)
		}
	}
	return h
}

func get(fields string) *Request { return new(ParseRequest(http.MethodGet, header(fields))) }

func reply(status int, fields string) Reply { return Reply{status, header(fields), now, now} }

func stored(fields string) *Stored {
	s, _ := Admit(get(""), reply(200, fields), Hints{})
	return &s
}

func TestWhatIsStoredAndForHowLong(t *testing.T) {
	for _, c := range []struct {
		request string
		status  int
		reply   string
		fresh   int64 // seconds left on arrival
	}{
		// The sources of a lifetime, by rank.
		{"", 200, cc + "max-age=5, s-maxage=9 | Expires: " + inAnHour, 9},
		{"", 200, cc + "s-maxage=1 | " + cc + "max-age=5", 1},
		{"", 200, cc + "max-age=5 | Expires: 0", 5},
		{"", 200, "Expires: " + inAnHour, 3600},
		{"", 200, "Expires: " + inAnHour + " | Date: nonsense", 3600},
		{"", 200, "Expires: " + inAnHour + " | Date: " + inAnHour, 0},
		{"", 200, "Expires: " + anHourAgo, 0},
		{"", 200, "Expires: " + inAnHour + " | Expires: " + inAnHour, 0},
		{"", 200, "Expires: 0 | Last-Modified: " + anHourAgo, 0},
		// Parsing.
		{"", 200, cc + "MAX-age=007, unknown=1", 7},
		{"", 200, cc + `max-age="7"`, 7},
		{"", 200, cc + "max-age='7'", 0},
		{"", 200, cc + "max-age=-7", 0},
		{"", 200, cc + "max-age=7, max-age=99", 7},
		{"", 200, cc + `x="no-store, \" max-age=99", max-age=7`, 7},
		{"", 200, cc + "max-age=99999999999999999999999", 1 << 31},
		// Age.
		{"", 200, cc + "max-age=60 | Age: 20", 40},
		{"", 200, cc + "max-age=60 | Age: 20, 50 | Age: 55", 40},
		{"", 200, cc + "max-age=60 | Age: 20.5", 60},
		{"", 200, cc + "max-age=60 | Age: -20", 60},
		{"", 200, cc + "max-age=60 | Age: 99999999999", 0},
		{"", 200, cc + "max-age=4000 | Date: " + anHourAgo, 400},
		{"", 200, cc + "max-age=60 | Age: 20 | Date: " + inAnHour, 40},
		// What may be stored.
		{"", 200, cc + "max-age=60, No-Store", never},
		{"", 200, cc + "max-age=60, private", never},
		{"", 200, cc + `max-age=60, no-cache | Etag: "1"`, 0},
		{"", 200, cc + "max-age=60, no-cache", never},
		{"", 200, cc + `max-age=60, no-cache="X-A"`, 60},
		{"", 200, cc + "max-age=60, no-store, must-understand", 60},
		{"", 599, cc + "max-age=60, must-understand", never},
		{"", 599, cc + "max-age=60", 60},
		{"", 302, cc + "max-age=60", 60},
		{"", 206, cc + "max-age=60", never},
		{"", 429, cc + "max-age=60", never},
		{"", 200, cc + "max-age=60 | Vary: A | Vary: B, *", never},
		{cc + "no-store", 200, cc + "max-age=60", never},
		{"Authorization: a", 200, cc + "max-age=60", never},
		{"Authorization: a", 200, cc + "max-age=60, public", 60},
		{"Authorization: a", 200, cc + "max-age=60, must-revalidate", 60},
		{"Authorization: a", 200, cc + "s-maxage=60", 60},
		{"Cookie: a", 200, cc + "max-age=60 | Set-Cookie: b", 60},
		{"Cookie: a", 200, cc + "max-age=0", never},
		// Guesses.
		{"", 200, "", never},
		{"", 200, `Etag: "1"`, 0},
		{"", 200, "Last-Modified: " + anHourAgo, 360},
		{"", 200, "Last-Modified: Mon, 01 Jan 1990 00:00:00 GMT", 86400},
		{"", 200, "Last-Modified: " + inAnHour, 0},
		{"", 200, "Pragma: no-cache | Last-Modified: " + anHourAgo, 0},
		{"", 404, "Last-Modified: " + anHourAgo, 10},
		{"", 403, "Last-Modified: " + anHourAgo, never},
		{"", 503, "Last-Modified: " + anHourAgo, never},
		{"", 599, cc + "public | Last-Modified: " + anHourAgo, 10},
		{"Cookie: a", 200, "Last-Modified: " + anHourAgo, never},
		{"", 200, cc + "public | Set-Cookie: a | Last-Modified: " + anHourAgo, 0},
	} {
		s, refusal := Admit(get(c.request), reply(c.status, c.reply), Hints{})
		ok := refusal == ""
		got := int64(max(s.Lifetime-s.InitialAge, 0) / time.Second)
		if !ok {
			got = never
		}
		if got != c.fresh {
			t.Errorf("%q, answered by %d %q: got %d, want %d", c.request, c.status, c.reply, got, c.fresh)
		}
	}
}

func TestStoredFieldsAreEndToEndAndImpersonal(t *testing.T) {
	r := reply(200, "Connection: X-Hop | X-Hop: 1 | Keep-Alive: 1 | Te: 1 | Upgrade: 1 | Proxy-Authenticate: 1 | Proxy-Connection: 1 | "+
		cc+"no-cache=x-mine | X-Mine: 1 | Set-Cookie: 1 | Age: 1 | Content-Length: 1 | X-Two: b | X-Two: a")
	RemoveHopByHop(r.Header)
	s, _ := Admit(get(""), r, Hints{})
	if want := Fields(cc + "no-cache=x-mine\r\nDate: " + atNow + "\r\nX-Two: b\r\nX-Two: a\r\n"); s.Fields != want {
		t.Errorf("stored %q", s.Fields)
	}
	if got := Withheld(r.Header); !reflect.DeepEqual(got, header("X-Mine: 1 | Set-Cookie: 1")) {
		t.Errorf("withheld %v", got)
	}
}

func TestJudge(t *testing.T) {
	for _, c := range []struct {
		reply, request string
		age            time.Duration
		want           Verdict
	}{
		{"max-age=60", "", 59, Serve},
		{"max-age=60", "", 60, Stale},
		{"max-age=60, must-revalidate", "", 59, Serve},
		{"max-age=60", cc + "no-cache", 0, Refused},
		{"max-age=60", "Pragma: no-cache", 0, Refused},
		{"max-age=60", "Pragma: no-cache | " + cc + "other", 0, Serve},
		{"max-age=60", cc + "max-age=0", 0, Refused},
		{"max-age=60", cc + "max-age=10", 11, Refused},
		{"max-age=60", cc + "min-fresh=10", 51, Refused},
		{"max-age=60", cc + "max-stale=10", 70, Serve},
		{"max-age=60", cc + "max-stale=10", 71, Stale},
		{"max-age=60", cc + "max-stale", 9999, Serve},
		{"max-age=60, proxy-revalidate", cc + "max-stale", 61, Stale},
		{"s-maxage=60", cc + "max-stale", 61, Stale},
		{"max-age=60, no-cache", cc + "max-stale", 0, Stale},
		{"max-age=60, immutable", cc + "max-age=0", 59, Serve},
		{"max-age=60, immutable", cc + "no-cache", 0, Refused},
		{"max-age=60, immutable", cc + "max-age=0", 60, Stale},
		{"max-age=60, stale-while-revalidate=10", "", 69, ServeAndRefresh},
		{"max-age=60, stale-while-revalidate=10", "", 70, Stale},
		{"max-age=60, stale-while-revalidate=10", cc + "max-age=100", 61, Stale},
		{"max-age=60, stale-while-revalidate=10, must-revalidate", "", 61, Stale},
	} {
		if got := stored(cc+c.reply).Judge(get(c.request), c.age*time.Second, false); got != c.want {
			t.Errorf("%q at age %d for %q: got %d, want %d", c.reply, c.age, c.request, got, c.want)
		}
	}
	if s := stored(cc + "max-age=60"); s.Judge(get(""), s.Age(-time.Hour), false) != Stale {
		t.Error("a clock that was set back made a reply young")
	}
}

func TestStandingInForTheOrigin(t *testing.T) {
	for directives, want := range map[string][2]bool{
		"max-age=1": {true, false}, "max-age=1, stale-if-error=60": {true, true}, "max-age=1, stale-if-error=5": {true, false},
		"max-age=1, stale-if-error=60, must-revalidate": {}, "max-age=1, proxy-revalidate": {}, "s-maxage=1": {}, "max-age=99, no-cache": {},
	} {
		s, age := stored(cc+directives), 10*time.Second
		if got := [2]bool{s.ServesUnreachable(age), s.ServesInsteadOf(503, get(""), age)}; got != want || s.ServesInsteadOf(404, get(""), age) {
			t.Errorf("%s: got %v", directives, got)
		}
	}
}

func TestParseDate(t *testing.T) {
	for text, year := range map[string]int{
		"Sun, 06 Nov 1994 08:49:37 GMT": 1994, "sUN, 06 nOV 1994 08:49:37 gMt": 1994, "Sun Nov  6 08:49:37 1994": 1994,
		"Sunday, 06-Nov-94 08:49:37 GMT": 1994, "Sunday, 06-Nov-70 08:49:37 GMT": 2070, "Sunday, 06-Nov-71 08:49:37 GMT": 1971,
		"Sun, 06 Nov 2294 08:49:37 GMT": 2294,

		"0": 0, "Sun, 06 Nov 1994 08:49:37 UTC": 0, "Sun, 06 Nov 94 08:49:37 GMT": 0, "Sun 06 Nov 1994 08:49:37 GMT": 0,
		"Sun,  06 Nov 1994 08:49:37 GMT": 0, "Sun, 06 Nov 1994 8:49:37 GMT": 0, "Sun, 06-Nov-1994 08:49:37 GMT": 0, "Sun, 06 Nov 1994 08:49:37.5 GMT": 0,
	} {
		if got, ok := ParseDate(text, now); ok != (year != 0) || ok && got != time.Date(year, 11, 6, 8, 49, 37, 0, time.UTC) {
			t.Errorf("%q gave %v, %v", text, got, ok)
		}
	}
}

func TestVariants(t *testing.T) {
	for _, c := range []struct {
		vary, a, b string
		match      bool
	}{
		{"a, B", "A: 1 | B: 2 | C: 3", "B: 2 | A: 1", true},
		{"A, B", "A: 1", "B: 1", false},
		{"A", "", "", true},
		{"A", "", "A: ", false},
		{"A", "A: 1,2", "A: 1 | A:  2", true},
		{"A", "A: 1, 2", "A: 2, 1", false},
		{"A", "A: x", "A: X", false},
		{"A", `A: "1,2"`, `A: "1, 2"`, false},
		{"Cookie", "Cookie: a=1,2", "Cookie: a=1, 2", false},
		{"Accept-Language", "Accept-Language: en, DE; q=0.5", "Accept-Language: de;q=0.5,en", true},
		{"Accept-Encoding", "Accept-Encoding: gzip", "Accept-Encoding: gzip, br", false},
	} {
		selector := stored("Vary: " + c.vary).Selector
		if got := slices.Equal(AppendVariant(nil, selector, header(c.a)), AppendVariant(nil, selector, header(c.b))); got != c.match {
			t.Errorf("under %q, %q and %q match: %v", c.vary, c.a, c.b, got)
		}
	}
}

func TestClientPreconditions(t *testing.T) {
	s := stored(`Etag: "a,b" | Last-Modified: ` + anHourAgo)
	for fields, want := range map[string]bool{
		`If-None-Match: "x", W/"a,b"`: true, "If-None-Match: *": true, `If-None-Match: "a"`: false,
		"If-Modified-Since: " + anHourAgo: true, "If-Modified-Since: Monday, 01-Jun-20 11:00:01 GMT": true,
		"If-Modified-Since: Mon, 01 Jun 2020 10:59:59 GMT": false, "If-Modified-Since: nonsense": false,
		`If-None-Match: "x" | If-Modified-Since: ` + atNow: false,
	} {
		if got := s.NotModified(get(fields), now); got != want {
			t.Errorf("%s: got %v", fields, got)
		}
	}
	for fields, want := range map[string]bool{"": true, `If-Range: "a,b"`: true, `If-Range: W/"a,b"`: false, "If-Range: " + anHourAgo: true, "If-Range: " + atNow: false} {
		if got := s.WantsPart(get("Range: bytes=0-0 | "+fields), now); got != want {
			t.Errorf("%s: got %v", fields, got)
		}
	}
}

func TestValidation(t *testing.T) {
	s := stored(`Etag: W/"1" | Vary: A | X-Old: 1 | X-Both: 1 | Content-Encoding: gzip | Date: ` + anHourAgo)
	h := header(`If-None-Match: "mine" | If-Modified-Since: ` + atNow + " | A: 1")
	if !s.AskIfChanged(h, false, now) || !reflect.DeepEqual(h, header(`If-None-Match: W/"1" | A: 1`)) {
		t.Errorf("asked with %v", h)
	}
	if s.Contradicts(header(`Etag: "1"`)) || !s.Contradicts(header(`Etag: "2"`)) || s.StrongValidator(now) != "" {
		t.Error("tags are compared wrongly")
	}
	updated, _ := Admit(get(""), s.Updated(reply(304, cc+"max-age=9 | Vary: B | X-Both: 2 | Content-Encoding: br | Content-Length: 0")), Hints{})
	want := stored(cc + `max-age=9 | Etag: W/"1" | Vary: A | Vary: B | X-Old: 1 | X-Both: 2 | Content-Encoding: gzip`)
	if !reflect.DeepEqual(updated, *want) {
		t.Errorf("got %+v, want %+v", updated, want)
	}
}

func TestParseRanges(t *testing.T) {
	const ignored = "[] false"
	for field, want := range map[string]string{
		"bytes=0-1": "[{0 2}] true", "Bytes=8-": "[{8 2}] true", "bytes=-3": "[{7 3}] true", "bytes=-99": "[{0 10}] true",
		"bytes=5-99999999999999999999999": "[{5 5}] true", "bytes=6-7, 10-, 0-0": "[{6 2} {0 1}] true", "bytes=10-": "[] true", "bytes=-0": "[] true",
		"bytes=2-1": ignored, "bytes=": ignored, "bytes=-": ignored, "bytes=1": ignored, "items=0-1": ignored, "bytes=0-,0-": ignored,
	} {
		if got := fmt.Sprint(ParseRanges(field, 10)); got != want {
			t.Errorf("%s: got %s, want %s", field, got, want)
		}
	}
}

func FuzzFields(f *testing.F) {
	for _, seed := range []string{`max-age=1, a="\"`, atNow, "bytes=1-2,-3", "bytes 1-2/3", "Sunday, 06-Nov-94 08:49:37 GMT"} {
		f.Add(seed, int64(10))
	}
	f.Fuzz(func(t *testing.T, text string, size int64) {
		size &= 1<<50 - 1
		ranges, _ := ParseRanges(text, size)
		for _, r := range ranges {
			if back, total, ok := ParseContentRange(r.ContentRange(size)); !ok || back != r || total != size || r.Start < 0 || r.Length < 1 {
				t.Errorf("%+v of %d", r, size)
			}
		}
		if r, _, ok := ParseContentRange(text); ok && r.Length < 1 {
			t.Errorf("accepted %+v", r)
		}
		h := http.Header{"Cache-Control": {text}, "Expires": {text}, "Date": {text}, "Age": {text}, "Vary": {text}, "Last-Modified": {text}}
		s, _ := Admit(new(ParseRequest(http.MethodGet, h)), Reply{200, h, now, now}, Hints{})
		var back Stored
		if err := back.Decode(s.Encode()); err != nil || !reflect.DeepEqual(back, s) || s.Lifetime < 0 || s.Lifetime > forever || s.InitialAge < 0 {
			t.Errorf("%+v came back as %+v, %v", s, back, err)
		}
		if back.Decode([]byte(text)) == nil {
			back.Fields.AddTo(http.Header{})
		}
	})
}
