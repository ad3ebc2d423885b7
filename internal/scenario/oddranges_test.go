package scenario

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/internal/httpcache"
)

// capping makes a handler send no more than most bytes of a range.
func capping(most, size int64, handler http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		ranges, _ := httpcache.ParseRanges(r.Header.Get("Range"), size)
		if len(ranges) == 1 {
			r = r.Clone(r.Context())
			r.Header.Set("Range", fmt.Sprintf("bytes=%d-%d", ranges[0].Start, ranges[0].Start+min(ranges[0].Length, most)-1))
		}
		handler(w, r)
	}
}

// withOwnTags is several servers in turn, each with its own ETag for the same body.
func withOwnTags(body string, servers int64) http.HandlerFunc {
	var turn atomic.Int64
	return func(w http.ResponseWriter, r *http.Request) {
		document(body, forAnHour, fmt.Sprintf(`Etag: "server %d"`, turn.Add(1)%servers))(w, r)
	}
}

// readRange asks until it has the bytes from start up to end, as a client does that can take a shorter range or the whole.
func (l *lab) readRange(node int, body string, start, end int) {
	l.Helper()
	for start < end {
		r := l.get(node, "/", rangeOf(start, end))
		if r.StatusCode == http.StatusOK {
			r.is(200, body, "")
			return
		}
		got, _, ok := httpcache.ParseContentRange(r.Header.Get("Content-Range"))
		if !ok || got.Start != int64(start) {
			l.Errorf("the range from %d came as %d %v, %v", start, r.StatusCode, r.Header, r.err)
			return
		}
		r.is(206, body[start:start+int(got.Length)], "")
		start += int(got.Length)
	}
}

func TestOriginsThatAreOddAboutRangesAreNoWorseOff(t *testing.T) {
	const piece = mib / 2
	body := noise(1, 8*piece)
	proper := document(body, forAnHour, firstTag)
	for name, c := range map[string]struct {
		handler func() http.HandlerFunc
		// copies and requests are what the clients would cost without a cache.
		copies   float64
		requests int
	}{
		"ignores ranges":     {func() http.HandlerFunc { return ignoring("Range")(proper) }, 8, 8},
		"ignores If-Range":   {func() http.HandlerFunc { return ignoring("If-Range")(proper) }, 2.75, 8},
		"caps ranges":        {func() http.HandlerFunc { return capping(piece/2, 8*piece, proper) }, 2.75, 14},
		"a weak ETag":        {func() http.HandlerFunc { return document(body, forAnHour, `Etag: W/"1"`) }, 2.75, 8},
		"no validator":       {func() http.HandlerFunc { return document(body, forAnHour) }, 2.75, 8},
		"two servers' ETags": {func() http.HandlerFunc { return withOwnTags(body, 2) }, 2.75, 8},
		"an ETag each time":  {func() http.HandlerFunc { return withOwnTags(body, 1000) }, 2.75, 8},
	} {
		for order, together := range map[string]bool{"in turn": false, "at once": true} {
			t.Run(name+"/"+order, func(t *testing.T) {
				inLab(t, func(l *lab) {
					var flow outflow
					l.handle("/", after(20*time.Millisecond, flow.of(c.handler())))
					read := func(i, _ int) { l.readRange(1+i%2, body, (i+1)*piece, (i+2)*piece) }
					if together {
						l.crowd(6, read)
					}
					for i := 0; i < 6 && !together; i++ {
						read(i, 0)
					}
					l.get(3, "/").is(200, body, "")
					l.get(1, "/").is(200, body, "")
					l.wantAtMostCopies(&flow, body, c.copies+0.05)
					// Each node may need two requests to learn what the origin is like.
					if got := len(l.seen("/")); got > c.requests+2*3 {
						l.Errorf("the origin saw %d requests, and would see %d without a cache", got, c.requests)
					}
				})
			})
		}
	}
}

func TestDownloadGoesOnFromPartsAtAnOddOrigin(t *testing.T) {
	body := noise(1, 4*mib)
	proper := document(body, forAnHour, firstTag)
	for name, handler := range map[string]http.HandlerFunc{
		"ignores ranges":    ignoring("Range")(proper),
		"caps ranges":       capping(mib/2, 4*mib, proper),
		"an ETag each time": withOwnTags(body, 1000),
		"refuses ranges": func(w http.ResponseWriter, r *http.Request) {
			if r.Header["Range"] != nil {
				w.WriteHeader(http.StatusForbidden)
				return
			}
			proper(w, r)
		},
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(l *lab) {
				var flow outflow
				l.serve("/", body, forAnHour, firstTag)
				for start := mib / 2; start < len(body); start += mib {
					l.wantRange(1, "/", body, start, start+mib/4, "")
				}
				l.handle("/", flow.of(handler))
				l.get(2, "/").is(200, body, "")
				l.wantAtMostCopies(&flow, body, 1.05)
			})
		})
	}
}

func TestMalformedPartsNeverSpoilABody(t *testing.T) {
	const start, end, size = 400_000, 800_000, 1_000_000
	body, junk := noise(1, size), noise(2, end-start)
	exact := fmt.Sprintf("Content-Range: bytes %d-%d/%d\r\n", start, end-1, size)
	sized := func(content string) string { return fmt.Sprintf("Content-Length: %d\r\n\r\n%s", len(content), content) }
	chunked := func(content string) string {
		return fmt.Sprintf("Transfer-Encoding: chunked\r\n\r\n%x\r\n%s\r\n0\r\n\r\n", len(content), content)
	}
	for name, rest := range map[string]string{
		"no Content-Range":    sized(junk),
		"two Content-Ranges":  exact + "Content-Range: bytes 0-399999/1000000\r\n" + sized(junk),
		"an unknown size":     strings.Replace(exact, "1000000", "*", 1) + sized(junk),
		"a backward range":    "Content-Range: bytes 799999-400000/1000000\r\n" + sized(junk),
		"another unit":        strings.Replace(exact, "bytes", "items", 1) + sized(junk),
		"multipart":           "Content-Type: multipart/byteranges; boundary=b\r\n" + sized("--b\r\n"+exact+"\r\n"+body[start:end]+"\r\n--b--\r\n"),
		"a shorter length":    exact + sized(junk[:1000]),
		"a longer length":     exact + sized(body),
		"chunks that end":     exact + chunked(body[start:end-1000]),
		"chunks of the whole": exact + chunked(body),
		"cut off":             exact + sized(body[start:end])[:200_000],
	} {
		for _, first := range []string{"a first part", "a gap"} {
			t.Run(name+"/"+first, func(t *testing.T) {
				inLab(t, func(l *lab) {
					l.serve("/", body, forAnHour, firstTag)
					if first == "a gap" {
						l.wantRange(1, "/", body, 0, 1000, stored)
					}
					l.handle("/", after(20*time.Millisecond, verbatim("HTTP/1.1 206 Partial Content\r\n"+forAnHour+"\r\n"+firstTag+"\r\n"+rest)))
					r := l.get(1, "/", rangeOf(start, end))
					isAsSent := r.body != "" && strings.Contains(rest, r.body+"\r\n0") || strings.HasSuffix(rest, "\r\n\r\n"+r.body)
					if r.err == nil && !isAsSent && r.body != body[start:end] {
						l.Errorf("the client got %d with %d bytes that are neither right nor the origin's", r.StatusCode, len(r.body))
					}
					// A body that breaks off is asked for again, but only a few times.
					if got := len(l.seen("/")); got > 10 {
						l.Errorf("the origin saw %d requests", got)
					}
					l.serve("/", body, forAnHour, firstTag)
					l.wantRange(2, "/", body, start, end, "")
					l.get(1, "/").is(200, body, "")
				})
			})
		}
	}
}
