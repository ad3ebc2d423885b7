package scenario

import (
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"strings"
	"testing"
	"time"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

func echoing(name string, fields ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) { document(r.Header.Get(name), fields...)(w, r) }
}

func TestVariantsHoldAtEveryNode(t *testing.T) {
	inLab(t, func(l *lab) {
		l.handle("/", after(time.Second, echoing("X-Team", forAnHour, "Vary: X-Team")))
		l.crowd(30, func(i, node int) {
			team := fmt.Sprint("team", i%5)
			l.get(node, "/", "X-Team: "+team).is(200, team, "")
		})
		l.wantFetches("/", 5)
		l.get(1, "/").is(200, "", "fwd=vary-miss; stored")
		l.get(2, "/").is(200, "", peerHit)
	})
}

func TestEndlessVariantsAreBounded(t *testing.T) {
	inLab(t, func(l *lab) {
		l.handle("/", echoing("X-Id", forAnHour, "Vary: X-Id"))
		for i := range 300 {
			l.get(1+i%3, "/", fmt.Sprint("X-Id: ", i)).is(200, fmt.Sprint(i), "")
		}
		l.settle()
		if held := l.node(1).Directory.Len() + l.node(2).Directory.Len() + l.node(3).Directory.Len(); held != 32 {
			l.Errorf("%d variants are held", held)
		}
	})
}

func TestRevalidationsMergeAndUpdateEveryNode(t *testing.T) {
	inLab(t, func(l *lab) {
		body := noise(1, 1<<20)
		l.serve("/", body, forASec, `Etag: "1"`, "X-Note: old", "X-Kept: yes")
		l.crowd(3, func(_, node int) { l.get(node, "/") })
		time.Sleep(time.Minute)
		l.handle("/", after(time.Second, document(body, forAnHour, `Etag: "1"`, "X-Note: new")))
		l.crowd(30, func(_, node int) {
			l.get(node, "/").is(200, body, "fwd=stale").has("X-Note", "new").has("X-Kept", "yes")
		})
		l.wantFetches("/", 2)
		if l.seen("/")[1].Header.Get("If-None-Match") != `"1"` {
			l.Error("the second request was not conditional")
		}

		l.serve("/", body, forAnHour, `Etag: "1"`, "X-Note: newer")
		l.get(1, "/", "Cache-Control: no-cache").is(200, body, "fwd=request; fwd-status=304")
		time.Sleep(10 * roundTrip)
		l.get(2, "/").is(200, body, localHit).has("X-Note", "newer")
	})
}

func TestNewVersionReplacesTheOldEverywhere(t *testing.T) {
	inLab(t, func(l *lab) {
		l.serve("/", "old", forAnHour, `Etag: "1"`)
		l.crowd(3, func(_, node int) { l.get(node, "/") })
		l.serve("/", "new", forAnHour, `Etag: "2"`)
		l.get(1, "/", "Pragma: no-cache").is(200, "new", "fwd=request; stored")
		time.Sleep(10 * roundTrip)
		l.get(2, "/").is(200, "new", peerHit)
	})
}

func TestNoCacheNeedsTheOriginEachTime(t *testing.T) {
	inLab(t, func(l *lab) {
		l.handle("/", after(time.Second, document("body", "Cache-Control: no-cache", `Etag: "1"`)))
		l.crowd(9, func(_, node int) { l.get(node, "/").is(200, "body", "fwd=") })
		l.crowd(9, func(_, node int) {
			if took := l.get(node, "/").is(200, "body", "fwd=stale; fwd-status=304").took; took > 1100*time.Millisecond {
				l.Errorf("a validation queued behind another: %v", took)
			}
		})
		l.wantFetches("/", 18)
	})
}

func TestWriteInvalidatesAtEveryNode(t *testing.T) {
	for _, method := range []string{"POST", "PUT", "DELETE", "M-SEARCH"} {
		t.Run(method, func(t *testing.T) {
			inLab(t, func(l *lab) {
				paths := []string{"/", "/moved", "http://other.test/kept"}
				l.serve("*", "old", forAnHour)
				for _, path := range paths {
					l.crowd(2, func(_, node int) { l.get(node, path) })
				}
				l.handle("/", http.NotFound)
				l.do(3, method, "/")
				l.get(1, "/").is(200, "old", localHit)

				l.serve("/", "done", "Location: /moved", "Content-Location: http://other.test/kept")
				l.do(3, method, "/").is(200, "done", "fwd=method")
				l.serve("/", "new", forAnHour)
				l.get(1, "/").is(200, "new", stored)
				l.get(2, "/").is(200, "new", peerHit)
				l.get(2, "/moved").is(200, "old", stored)
				l.get(2, paths[2]).is(200, "old", localHit)
			})
		})
	}
}

// The schedule: node 1 asks for the old version; node 3 writes; the old reply arrives.
func TestFetchThatAWriteOvertookIsNotKept(t *testing.T) {
	inLab(t, func(l *lab) {
		l.handle("/", after(2*time.Second, document("old", forAnHour)))
		l.crowd(2, func(i, node int) {
			if i == 0 {
				l.get(node, "/").is(200, "old", "fwd=uri-miss")
				return
			}
			time.Sleep(time.Second)
			l.serve("/", "new", forAnHour)
			l.do(3, "PUT", "/")
			l.get(1, "/").is(200, "new", stored)
		})
		// Node 1 cannot tell which of the two that it has served is newer, so the origin is asked once more.
		time.Sleep(time.Second)
		l.crowd(3, func(_, node int) { l.get(node, "/").is(200, "new", "") })
		l.wantFetches("/", 4)
	})
}

func TestWriteToAnUnheldURLTellsNobody(t *testing.T) {
	inLab(t, func(l *lab) {
		l.serve("*", "done")
		for i := range 20 {
			if took := l.do(1, "POST", pathNumber(i)).took; took > roundTrip {
				l.Errorf("a write took %v", took)
			}
		}
	})
}

func TestStaleWhileRevalidateAndIfError(t *testing.T) {
	inLab(t, func(l *lab) {
		const windows = forASec + ", stale-while-revalidate=60, stale-if-error=600"
		l.serve("/", "old", windows)
		l.get(1, "/")
		time.Sleep(10 * time.Second)
		l.handle("/", after(time.Second/2, document("new", windows)))
		l.crowd(9, func(_, node int) { l.get(node, "/").is(200, "old", "hit") })
		time.Sleep(time.Second * 6 / 10)
		l.get(2, "/").is(200, "new", "hit")
		l.wantFetches("/", 2)

		l.handle("/", func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(503) })
		time.Sleep(2 * time.Minute)
		l.get(3, "/").is(200, "new", "fwd=stale; fwd-status=503")
		l.pass(10 * time.Minute)
		l.get(3, "/").is(503, "", "fwd=stale")
	})
}

func TestHeadConditionalsAndDirectives(t *testing.T) {
	inLab(t, func(l *lab) {
		l.serve("/", "body", forAnHour, `Etag: "1"`, "Last-Modified: "+date(-time.Hour))
		l.get(1, "/", "Cache-Control: only-if-cached").fails(504, "only-if-cached")
		l.do(1, "HEAD", "/").is(200, "", "fwd=uri-miss")
		l.get(1, "/", `If-None-Match: "1"`).is(304, "", "fwd=uri-miss")
		l.get(1, "/", "Cache-Control: no-store").is(200, "body", "fwd=request")
		l.get(1, "/").is(200, "body", stored)
		l.do(2, "HEAD", "/").is(200, "", peerHit).has("Content-Length", "4")
		l.get(3, "/", `If-None-Match: "0", W/"1"`).is(304, "", peerHit).has("Etag", `"1"`)
		l.get(3, "/", "If-Modified-Since: "+date(0)).is(304, "", localHit)
		l.get(3, "/", `If-Match: "2"`).is(412, "", "fwd=bypass")

		l.pass(2 * time.Hour)
		l.get(2, "/", "Cache-Control: max-stale").is(200, "body", localHit)
		l.do(2, "HEAD", "/").is(200, "", "fwd=stale; fwd-status=304")
		time.Sleep(10 * roundTrip)
		l.get(1, "/").is(200, "body", localHit)
		l.serve("/", "other", forAnHour, `Etag: "2"`)
		l.do(2, "HEAD", "/", "Cache-Control: no-cache").has("Etag", `"2"`)
		l.get(1, "/").is(200, "other", stored)
	})
}

func TestRanges(t *testing.T) {
	inLab(t, func(l *lab) {
		body := noise(1, 4<<20)
		l.serve("/", body, forAnHour, `Etag: "1"`, "Content-Type: a/b")
		l.get(1, "/", "Range: bytes=3000000-3000009").is(206, body[3000000:3000010], stored)
		l.get(1, "/", "Range: bytes=0-").is(206, body, "fwd=partial; stored")
		for node, status := range map[int]string{1: localHit, 2: peerHit} {
			l.get(node, "/", "Range: bytes=3000000-3000009").is(206, body[3000000:3000010], status).has("Content-Range", "bytes 3000000-3000009/4194304")
			l.get(node, "/", "Range: bytes=-5", `If-Range: "1"`).is(206, body[len(body)-5:], status)
			l.get(node, "/", "Range: bytes=5000000-").is(416, "", "hit").has("Content-Range", "bytes */4194304")
			l.get(node, "/", "Range: bytes=1-2", `If-Range: "0"`).is(200, body, status)

			r := l.get(node, "/", "Range: bytes=4000000-4000001, 2-4")
			_, params, _ := mime.ParseMediaType(r.Header.Get("Content-Type"))
			parts := multipart.NewReader(strings.NewReader(r.body), params["boundary"])
			for _, want := range []string{body[4000000:4000002], body[2:5]} {
				if part := Must(parts.NextPart()); string(Must(io.ReadAll(part))) != want || part.Header.Get("Content-Type") != "a/b" || r.err != nil {
					l.Errorf("node %d sent a wrong part", node)
				}
			}
		}
		l.wantFetches("/", 2)
		l.get(3, "/", "Range: bytes=70000-70009").is(206, body[70000:70010], peerHit)
		if l.node(3).Memory.Stats().ExtentBytes > 100_000 {
			l.Error("node 3 copied the document for one range")
		}
	})
}

func TestRangesOfAFillingDocument(t *testing.T) {
	inLab(t, func(l *lab) {
		body := noise(1, 8<<20)
		l.handle("/", trickle(200_000, document(body, forAnHour, `Etag: "1"`)))
		whole := Must(l.open(l.Context(), 1, "GET", "/"))
		for node, far := range []string{"fwd=partial; stored", peerHit} {
			l.get(node+1, "/", "Range: bytes=300000-300009").is(206, body[300000:300010], "hit")
			if took := l.get(node+1, "/", "Range: bytes=-10").is(206, body[len(body)-10:], far).took; took > time.Second {
				l.Errorf("a far range waited %v for the bytes before it", took)
			}
		}
		l.finish(whole).is(200, body, stored)
		l.wantFetches("/", 2)
	})
}

func TestOfflineServesWhateverIsStored(t *testing.T) {
	inLab(t, func(l *lab) {
		l.serve("*", "body", "Cache-Control: no-cache, must-revalidate", `Etag: "1"`)
		l.get(1, "/")
		l.offline = true
		l.start(4)
		l.get(4, "/", "Cache-Control: no-cache").is(200, "body", peerHit)
		l.get(4, "/other").fails(504, "--offline")
		l.do(4, "POST", "/").fails(504, "--offline")
		l.wantFetches("/", 1)
	})
}

func TestSlowOriginStillRefreshesItsCopy(t *testing.T) {
	inLab(t, func(l *lab) {
		l.serve("/", "old", `Etag: "1"`)
		l.get(1, "/")
		l.handle("/", after(12*time.Second, document("new", `Etag: "2"`, forAnHour)))
		l.get(1, "/", "Cookie: a").is(200, "new", "fwd=stale")
		l.handle("/", after(12*time.Second, document("newer", `Etag: "3"`, forAnHour)))
		l.pass(2 * time.Hour)
		l.get(1, "/").is(200, "new", localHit)
		time.Sleep(time.Minute)
		l.get(2, "/").is(200, "newer", "hit")
	})
}

func TestWithdrawnDocumentEndsButAnErrorReplacesNothing(t *testing.T) {
	inLab(t, func(l *lab) {
		l.serve("*", "old", forASec)
		for i, handler := range []http.HandlerFunc{answering(503, "Expires: 0"), answering(503, forAnHour), answering(404), document("", "Cache-Control: private")} {
			l.get(1, pathNumber(i))
			l.handle(pathNumber(i), handler)
			time.Sleep(time.Minute)
			l.get(2, pathNumber(i))
		}
		l.stopOrigin()
		l.get(3, "/0").is(200, "old", "hit")
		l.get(3, "/1").is(200, "old", "hit")
		l.get(3, "/2").fails(502, "origin.test")
		l.get(3, "/3").fails(502, "origin.test")
	})
}

// The schedule: requests for variant b wait behind a fetch of variant a, and then find a stale b.
func TestWaitingForOneVariantDoesNotFreshenAnother(t *testing.T) {
	inLab(t, func(l *lab) {
		l.handle("/", after(time.Second, echoing("X", forASec+", must-revalidate", "Vary: X")))
		l.get(1, "/", "X: b")
		l.pass(time.Hour)
		go l.get(2, "/", "X: a")
		time.Sleep(time.Second / 2)
		l.handle("/", after(time.Second, answering(403)))
		l.crowd(3, func(_, _ int) { l.get(2, "/", "X: b").is(403, "", "fwd=") })
	})
}

func TestConditionalMissesDoNotQueue(t *testing.T) {
	inLab(t, func(l *lab) {
		l.handle("/", after(20*time.Second, answering(304)))
		l.crowd(6, func(_, node int) {
			if took := l.get(node, "/", `If-None-Match: "1"`).is(304, "", "fwd=").took; took > 41*time.Second {
				l.Errorf("a request took %v", took)
			}
		})
	})
}

func TestPartsOfOneReplyAreOfOneVersion(t *testing.T) {
	inLab(t, func(l *lab) {
		l.handle("/", trickle(100_000, document(strings.Repeat("a", 4<<20), forAnHour)))
		go l.get(1, "/")
		time.Sleep(time.Second)
		l.serve("/", strings.Repeat("b", 4<<20), forAnHour)
		if r := l.get(1, "/", "Range: bytes=0-9,4000000-4000009"); r.err == nil && strings.Contains(r.body, "aaaaaaaaaa") && strings.Contains(r.body, "bbbbbbbbbb") {
			l.Error("one reply mixed two versions")
		}
		time.Sleep(time.Minute)
	})
}
