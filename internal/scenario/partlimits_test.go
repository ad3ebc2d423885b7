package scenario

import (
	"context"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

// In each of these cases a partial copy could make a request fail that works with no cache.

// A terseWriter leaves out of a 206 what a client that sent If-Range has already.
type terseWriter struct{ http.ResponseWriter }

func (w terseWriter) WriteHeader(status int) {
	if status == http.StatusPartialContent {
		w.Header().Del("Content-Encoding")
		w.Header()["Content-Type"] = nil
	}
	w.ResponseWriter.WriteHeader(status)
}

func TestTerseHeadOfAResumedDownloadIsNotStored(t *testing.T) {
	inLab(t, func(l *lab) {
		body := noise(1, 1<<20)
		l.handle("/", func(w http.ResponseWriter, r *http.Request) {
			document(body, forAnHour, firstTag, "Content-Type: text/css", "Content-Encoding: gzip")(terseWriter{w}, r)
		})
		l.get(1, "/", "Accept-Encoding: gzip", "Range: bytes=1000-", `If-Range: "1"`).is(206, body[1000:], "fwd=uri-miss")
		l.get(2, "/", "Accept-Encoding: gzip").is(200, body, stored).has("Content-Encoding", "gzip").has("Content-Type", "text/css")
	})
}

func TestSeveralRangesOfAChangedPartialCopyComeFromTheOrigin(t *testing.T) {
	inLab(t, func(l *lab) {
		l.serve("/", noise(1, 2<<20), forAnHour, firstTag)
		l.get(1, "/", "Range: bytes=0-99")
		changed := noise(2, 2<<20)
		l.serve("/", changed, forAnHour, secondTag)
		r := l.get(1, "/", "Range: bytes=0-99,1000000-1000099")
		if r.err != nil || !strings.Contains(r.body, changed[:100]) || !strings.Contains(r.body, changed[1000000:1000100]) {
			l.Errorf("got %d bytes, and %v", len(r.body), r.err)
		}
	})
}

func TestFarRangeOfADocumentThatChangedDuringItsFetch(t *testing.T) {
	inLab(t, func(l *lab) {
		changed := noise(2, 4<<20)
		l.handle("/", trickle(500<<10, document(noise(1, 4<<20), forAnHour, firstTag)))
		go l.get(1, "/")
		time.Sleep(time.Second)
		l.serve("/", changed, forAnHour, secondTag)
		l.get(1, "/", "Range: bytes=4000000-").is(206, changed[4000000:], "fwd=partial")
		time.Sleep(10 * time.Second)
	})
}

func TestUncheckedRangeOfAHashedFileNeedsTheOriginsWord(t *testing.T) {
	inLab(t, func(l *lab) {
		body := noise(1, 1<<20)
		path := blobIn("a", body)
		l.serve(path, noise(2, 1<<20), firstTag)
		l.get(1, path, "Range: bytes=1-")
		l.serve(path, body, secondTag)
		l.get(2, path, "Range: bytes=1000-").is(206, body[1000:], "fwd=stale; stored")
		l.get(3, path, "Range: bytes=2000-").is(206, body[2000:], "fwd=stale; fwd-status=304; detail=peer")
	})
}

func TestRepeatedDownloadDoesNotWaitForAnOriginThatIgnoresRanges(t *testing.T) {
	inLab(t, func(l *lab) {
		body := noise(1, 2<<20)
		l.handle("/", func(w http.ResponseWriter, r *http.Request) {
			r = r.Clone(r.Context())
			r.Header.Del("Range")
			trickle(50<<10, document(body, forAnHour, firstTag))(w, r)
		})
		abandoned := Must(l.open(l.Context(), 1, "GET", "/"))
		Must(io.CopyN(io.Discard, abandoned.Body, 1800<<10))
		Check(abandoned.Body.Close())
		l.settle()
		l.get(1, "/").is(200, body, stored)
	})
}

func TestSeekAtAnOriginThatAllowsOneConnection(t *testing.T) {
	inLab(t, func(l *lab) {
		body := noise(1, 4<<20)
		var active atomic.Pointer[context.Context]
		l.handle("/", func(w http.ResponseWriter, r *http.Request) {
			time.Sleep(time.Millisecond)
			if other := active.Load(); other != nil && (*other).Err() == nil {
				w.WriteHeader(http.StatusServiceUnavailable)
				return
			}
			active.Store(new(r.Context()))
			pace(16<<10, 10*time.Millisecond, document(body, forAnHour, firstTag))(w, r)
		})
		abandoned := Must(l.open(l.Context(), 1, "GET", "/", "Range: bytes=100-"))
		Must(io.CopyN(io.Discard, abandoned.Body, 100<<10))
		Check(abandoned.Body.Close())
		time.Sleep(100 * time.Millisecond)
		l.get(1, "/", "Range: bytes=3500000-").is(206, body[3500000:], "fwd=partial")
	})
}

func TestPausedFollowerOfABodyLargerThanTheCacheHoldsNobodyUp(t *testing.T) {
	inLabWith(t, options{cacheSize: 4 << 20}, func(l *lab) {
		const url = "https://origin.test/"
		body := noise(1, 12<<20)
		l.handle("/", after(time.Second, pace(1<<20, 100*time.Millisecond, document(body, forAnHour, `Etag: W/"1"`))))
		ctx, cancel := context.WithCancel(l.Context())
		defer cancel()
		time.AfterFunc(100*time.Millisecond, func() {
			paused := Must(l.open(ctx, 1, "GET", url))
			<-ctx.Done()
			_ = paused.Body.Close()
		})
		if took := l.get(1, url).is(200, body, stored).took; took > 3*time.Second {
			l.Errorf("it took %v", took)
		}
	})
}

func TestLargeFileIsFetchedOnceThoughTheClusterAnswersLate(t *testing.T) {
	var slow atomic.Bool
	delay := betweenNodes(func() time.Duration {
		if slow.Load() {
			return 3 * peerTimeout / 4
		}
		return roundTrip / 2
	})
	inLabWith(t, options{nodes: 6, delay: delay}, func(l *lab) {
		body := noise(1, 16<<20)
		l.serve("/", body, forAnHour, firstTag)
		l.network.SetRate(originHost, 2<<20, 0)
		slow.Store(true)
		l.crowd(6, func(number, node int) {
			time.Sleep(time.Duration(number) * time.Second)
			l.get(node, "/").is(200, body, "")
		})
		slow.Store(false)
		if copies := float64(l.network.Sent(originHost)) / float64(len(body)); copies > 1.25 {
			l.Errorf("%.2f copies left the origin", copies)
		}
	})
}

// slowThenNewer makes the origin send version 1 late and slowly, and version 2 to all later requests.
func (l *lab) slowThenNewer(path string, delay time.Duration) (newer string) {
	older, newer := noise(1, 2<<20), noise(2, 2<<20)
	var requests atomic.Int64
	l.handle(path, func(w http.ResponseWriter, r *http.Request) {
		if requests.Add(1) == 1 {
			after(delay, pace(64<<10, 100*time.Millisecond, document(older, forAnHour, firstTag)))(w, r)
		} else {
			document(newer, forAnHour, secondTag)(w, r)
		}
	})
	return newer
}

// The paths are in several shards, so that some have the silent node as their home.
func TestSecondLookDoesNotPutASlowReplyOverANewerVersion(t *testing.T) {
	for i := range 5 {
		for reloader := 1; reloader <= 2; reloader++ {
			inLabWith(t, options{nodes: 2}, func(l *lab) {
				path := pathNumber(i)
				newer := l.slowThenNewer(path, 4*time.Second)
				l.silence(2)
				go l.get(1, path)
				time.Sleep(500 * time.Millisecond)
				if reloader == 2 {
					l.network.Cut(nil)
				}
				time.Sleep(2 * time.Second)
				l.get(reloader, path, "Cache-Control: no-cache").is(200, newer, "fwd=")
				time.Sleep(30 * time.Second)
				l.get(reloader, path).is(200, newer, "")
				l.get(1, path).is(200, newer, "")
			})
		}
	}
}

func TestDeadHomeDelaysOneLargeMiss(t *testing.T) {
	inLabWith(t, options{nodes: 2}, func(l *lab) {
		l.handle("*", pace(64<<10, 200*time.Millisecond, document(noise(1, 2<<20), forAnHour, firstTag)))
		l.kill(2)
		began := time.Now()
		for i := range 12 {
			Check(Must(l.open(l.Context(), 1, "GET", pathNumber(i))).Body.Close())
		}
		if took := time.Since(began); took > 7*peerTimeout {
			l.Errorf("the heads took %v in all", took)
		}
	})
}
