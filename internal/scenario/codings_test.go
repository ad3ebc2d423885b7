package scenario

import (
	"net/http"
	"strings"
	"testing"
	"time"
)

const (
	fourCodings  = "Accept-Encoding: gzip, deflate, br, zstd"
	threeCodings = "Accept-Encoding: gzip, deflate, br"
)

// negotiating sends the best coding that is offered, with a tag of its own. Its body is the coding's name.
func negotiating(fields ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		setFields(w.Header(), fields)
		w.Header().Set("Vary", "Accept-Encoding")
		for _, coding := range []string{"br", "gzip"} {
			if strings.Contains(r.Header.Get("Accept-Encoding"), coding) {
				document(coding, "Content-Encoding: "+coding, `Etag: "`+coding+`"`)(w, r)
				return
			}
		}
		document("plain", `Etag: "plain"`)(w, r)
	}
}

func TestStoredCodingServesWhoeverAcceptsIt(t *testing.T) {
	inLab(t, func(l *lab) {
		l.handle("/", negotiating(forAnHour))
		l.get(1, "/", fourCodings).is(200, "br", stored)
		l.get(2, "/", threeCodings).is(200, "br", peerHit)
		l.get(1, "/", "Accept-Encoding: br").is(200, "br", localHit)
		l.get(2, "/", "Accept-Encoding: gzip").is(200, "gzip", "fwd=vary-miss")
		l.settle()
		l.get(3, "/", "Accept-Encoding: gzip, deflate").is(200, "gzip", peerHit)
		l.get(3, "/").is(200, "plain", "fwd=vary-miss")
		l.wantFetches("/", 3)
	})
}

func TestDateDoesNotChooseTheCodingOfARange(t *testing.T) {
	inLab(t, func(l *lab) {
		l.handle("/", negotiating(forAnHour, oldDate))
		l.get(1, "/", "Accept-Encoding: gzip").is(200, "gzip", stored)
		l.get(1, "/", threeCodings, "Range: bytes=1-", `If-Range: "gzip"`).is(206, "zip", localHit)
		l.get(1, "/", threeCodings, "Range: bytes=1-", "If-Range: Mon, 01 Jan 1990 00:00:00 GMT").is(206, "r", "fwd=")
	})
}

func TestBrowsersThatAskAtOnceShareAFetch(t *testing.T) {
	inLab(t, func(l *lab) {
		l.handle("/", after(300*time.Millisecond, negotiating(forAnHour)))
		l.crowd(6, func(number, node int) {
			l.get(node, "/", []string{fourCodings, threeCodings}[number%2]).is(200, "br", "")
		})
		l.wantFetches("/", 1)
	})
}

func TestCopyIsValidatedInItsOwnCoding(t *testing.T) {
	inLab(t, func(l *lab) {
		l.handle("/", negotiating("Cache-Control: no-cache"))
		l.get(1, "/", "Accept-Encoding: gzip").is(200, "gzip", stored)
		for range 2 {
			l.get(2, "/", fourCodings).is(200, "gzip", "fwd=stale; fwd-status=304")
			l.get(1, "/", "Accept-Encoding: gzip").is(200, "gzip", "fwd=stale; fwd-status=304")
		}
	})
}

func TestServerThatComparesItsTagBeforeItCompresses(t *testing.T) {
	for server, wholeReplies := range map[string]int{"Apache/2.4": 1, "hidden": 2} {
		inLab(t, func(l *lab) {
			l.handle("/", func(w http.ResponseWriter, r *http.Request) {
				if strings.Contains(r.Header.Get("If-None-Match"), `"1"`) {
					answering(http.StatusNotModified, `Etag: "1"`)(w, r)
					return
				}
				setFields(w.Header(), []string{`Etag: "1-gzip"`, "Content-Encoding: gzip", "Server: " + server})
				_, _ = w.Write([]byte("zipped"))
			})
			for range wholeReplies {
				l.get(1, "/", fourCodings).is(200, "zipped", "fwd=")
			}
			l.get(1, "/", fourCodings).is(200, "zipped", "fwd=stale; fwd-status=304").has("Etag", `"1-gzip"`)
			l.wantFetches("/", wholeReplies+1)
		})
	}
}

func TestFirefoxResumesFromTheCache(t *testing.T) {
	inLab(t, func(l *lab) {
		modified, body := date(-time.Hour), noise(1, 400_000)
		resume := []string{"Range: bytes=1000-", `If-Match: "1"`, "If-Unmodified-Since: " + modified}
		l.serve("/", body, forAnHour, `Etag: "1"`, "Last-Modified: "+modified)
		l.get(1, "/").is(200, body, stored)
		l.get(2, "/", resume...).is(206, body[1000:], peerHit)
		l.get(1, "/", resume[0], resume[2]).is(206, body[1000:], localHit)
		l.wantFetches("/", 1)

		l.get(1, "/", `If-Match: W/"1"`).is(412, "", "fwd=bypass")
		l.get(1, "/", "If-Unmodified-Since: "+date(-2*time.Hour)).is(412, "", "fwd=bypass")
		l.pass(2 * time.Hour)
		l.get(3, "/", resume...).is(206, body[1000:], "fwd=stale; fwd-status=304")
		l.pass(2 * time.Hour)
		l.serve("/", "new", forAnHour, `Etag: "2"`)
		l.get(3, "/", resume...).is(412, "", "fwd=stale")
	})
}
