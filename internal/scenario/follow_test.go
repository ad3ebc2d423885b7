package scenario

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/internal/policy"
)

// followingToStorage has a rule that follows the redirects of origin.test to itself and to storage.test.
func followingToStorage() options {
	rule := policy.Rule{Name: "follow", Host: []string{"origin.test"}, Follow: []string{"storage.test", "origin.test"}, Offline: new(true)}
	return options{rules: []policy.Rule{rule}}
}

// signingFor redirects to a path at storage.test, with a new signature each time.
func signingFor(path string, status int, fields ...string) http.HandlerFunc {
	var count atomic.Int64
	return func(w http.ResponseWriter, r *http.Request) {
		setFields(w.Header(), fields)
		http.Redirect(w, r, fmt.Sprint("https://storage.test", path, "?Expires=1&Signature=secret-", count.Add(1)), status)
	}
}

// A bodyCounter adds up the bytes of the bodies that a handler sends.
type bodyCounter struct {
	http.ResponseWriter
	total *atomic.Int64
}

func (c bodyCounter) Write(p []byte) (int, error) {
	n, err := c.ResponseWriter.Write(p)
	c.total.Add(int64(n))
	return n, err
}

func countingBodies(total *atomic.Int64, handler http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) { handler(bodyCounter{w, total}, r) }
}

func TestFileBehindASignedRedirectIsFetchedOnce(t *testing.T) {
	for _, status := range []int{301, 302, 303, 307, 308} {
		inLabWith(t, followingToStorage(), func(l *lab) {
			body := noise(1, 400_000)
			l.handle("/file", signingFor("/object", status, "Cache-Control: public, max-age=10800", `Etag: "redirect"`))
			l.handle("/object", after(time.Second, document(body, `Etag: "1"`, "Cache-Control: private, max-age=0", "Set-Cookie: storage=1")))
			l.crowd(6, func(_, node int) { l.get(node, "/file").is(200, body, "").has("Set-Cookie", "").has("Etag", `"1"`) })
			l.wantFetches("/object", 1)

			l.pass(4 * time.Hour)
			l.get(2, "/file").is(200, body, "fwd=stale; fwd-status=304")
			l.pass(4 * time.Hour)
			l.handle("/object", answering(503))
			l.get(1, "/file").is(200, body, "fwd=stale; fwd-status=503")
			l.stopOrigin()
			l.get(3, "/file").is(200, body, "hit").has("Warning", bothWarned)
			if l.leaked("secret-") {
				l.Error("a signature reached a peer or the disk")
			}
		})
	}
}

func TestRedirectThatMovesIsSeenAtOnce(t *testing.T) {
	inLabWith(t, followingToStorage(), func(l *lab) {
		for i, version := range []string{"first", "second"} {
			l.serve("/"+version, version, "Cache-Control: max-age=31536000, immutable", "Last-Modified: "+date(-time.Duration(i+1)*time.Hour))
			l.handle("/latest", signingFor("/"+version, 302))
			l.get(1, "/latest").is(200, version, "fwd=")
			l.settle()
			l.get(2, "/latest").is(200, version, "fwd=stale; fwd-status=304")
		}
	})
}

// Ollama asks for the size, then for where the blob is, and then for closed ranges of that.
func TestRangesOfAFileBehindARedirectAreFetchedOnce(t *testing.T) {
	inLabWith(t, followingToStorage(), func(l *lab) {
		const parts, partSize = 4, 500_000
		body := noise(1, parts*partSize)
		blob := fmt.Sprintf("https://origin.test/v2/library/model/blobs/sha256:%x", sha256.Sum256([]byte(body)))
		var sent atomic.Int64
		l.handle("*", signingFor("/data", 307))
		l.handle("/data", countingBodies(&sent, pace(50_000, 100*time.Millisecond, document(body, `Etag: "1"`))))
		pull := func(node int) {
			l.do(node, http.MethodHead, blob).is(200, "", "").has("Content-Length", fmt.Sprint(len(body)))
			response, err := l.open(l.Context(), node, http.MethodGet, blob)
			if err != nil {
				l.Fatal(err)
			}
			_ = response.Body.Close()
			location, err := response.Location()
			if err != nil {
				l.Fatal(err)
			}
			l.crowd(parts, func(i, _ int) {
				start, end := i*partSize, (i+1)*partSize
				l.get(node, location.String(), fmt.Sprintf("Range: bytes=%d-%d", start, end-1)).is(206, body[start:end], "")
			})
			l.settle()
		}
		pull(1)
		first := sent.Swap(0)
		pull(2)
		if first > int64(len(body))*5/4 || sent.Load() > 0 {
			l.Errorf("storage sent %d bytes and then %d, for a file of %d", first, sent.Load(), len(body))
		}
		l.stopOrigin()
		pull(3)
	})
}

func TestRedirectsTargetGetsNoCredentials(t *testing.T) {
	inLabWith(t, followingToStorage(), func(l *lab) {
		l.handle("/file", signingFor("/object", 302))
		l.serve("/object", "body", "Cache-Control: public, max-age=3600", `Etag: "1"`)
		for _, login := range []string{"Authorization: a", "Cookie: session=1", "Private-Token: a"} {
			if r := l.get(1, "/file", login); r.StatusCode != http.StatusFound {
				l.Errorf("with %s the status is %d", login, r.StatusCode)
			}
		}
		l.wantFetches("/object", 0)
		l.get(1, "/file", "X-Unknown-Token: a", "Referer: http://origin.test/", "Cookie: __cf_bm=1", "User-Agent: tool").is(200, "body", stored)
		h := l.seen("/object")[0].Header
		if h["X-Unknown-Token"] != nil || h["Referer"] != nil || h["Cookie"] != nil || h.Get("User-Agent") != "tool" {
			l.Errorf("storage was told %v", h)
		}
	})
}

func TestRedirectOutOfReachGoesToTheClient(t *testing.T) {
	inLabWith(t, followingToStorage(), func(l *lab) {
		l.handle("/onward", saying(302, "", "Location: https://other.test/object"))
		l.serve("/page", "<p>", "Content-Type: text/html")
		l.serve("/object", "body")
		for path, location := range map[string]string{
			"/elsewhere": "https://other.test/object",
			"/chain":     "https://storage.test/onward",
			"/downgrade": "http://storage.test/object",
			"/password":  "https://user:secret@storage.test/object",
			"/scheme":    "ftp://storage.test/object",
			"/to-page":   "https://storage.test/page",
			"/loop":      "/loop",
		} {
			l.handle(path, saying(302, "moved", "Location: "+location))
			l.get(1, "https://origin.test"+path).is(302, "moved", "fwd=uri-miss").has("Location", location)
		}
		l.wantFetches("/object", 0)
		l.wantFetches("/loop", 7)
	})
}

// A validator holds only for the URL that gave it.
func TestRedirectToAnotherFileWithTheSameValidatorIsSeen(t *testing.T) {
	for _, location := range []string{"/%s/file?Expires=1&Signature=1", "/file?version=%s"} {
		inLabWith(t, followingToStorage(), func(l *lab) {
			l.handle("*", func(w http.ResponseWriter, r *http.Request) { document(r.RequestURI, `Etag: "1"`)(w, r) })
			for _, version := range []string{"v1", "v2"} {
				target := fmt.Sprintf(location, version)
				l.handle("/latest", saying(302, "", "Location: https://storage.test"+target))
				l.get(1, "/latest").is(200, target, "fwd=")
				l.settle()
				l.get(2, "/latest").is(200, target, "fwd=stale; fwd-status=304")
			}
		})
	}
}

func TestFollowingStoresNothingPrivate(t *testing.T) {
	o := followingToStorage()
	o.rules[0].Immutable = true
	inLabWith(t, o, func(l *lab) {
		l.handle("/private", signingFor("/object", 302, "Cache-Control: private"))
		l.serve("/object", "for one user", `Etag: "1"`)
		l.get(1, "/private", "X-Unknown-Token: a").has("Cache-Control", "private")

		// With no signature to explain it, a target's private means what it says.
		l.handle("/public", saying(301, "", "Location: /mine", "Cache-Control: public, max-age=3600"))
		l.serve("/mine", "for one user", `Etag: "1"`, "Cache-Control: private")
		l.get(1, "/public", "X-Unknown-Token: a").is(200, "for one user", "fwd=").has("Cache-Control", "private")
		if l.leaked("for one user") {
			l.Error("it was stored")
		}
	})
}

func TestRedirectThatNeedsTheClientGoesToTheClient(t *testing.T) {
	inLabWith(t, followingToStorage(), func(l *lab) {
		l.serve("/object", "for those with no cookie")
		l.serve("/greeting", "body", "Set-Cookie: session=1")
		l.handle("/cookie", saying(302, "", "Location: /object", "Set-Cookie: session=1"))
		l.handle("/later-cookie", saying(302, "", "Location: /cookie"))
		l.handle("/last-cookie", saying(302, "", "Location: /greeting"))
		for _, path := range []string{"/cookie", "/later-cookie", "/last-cookie"} {
			l.get(1, path).is(302, "", "fwd=")
		}

		// The target may want a cookie, a Referer or a password of its own, or its signature may be good for a GET only.
		l.handle("/file", saying(302, "", "Location: https://storage.test/refusing"))
		for _, status := range []int{400, 401, 403, 404, 405} {
			l.handle("/refusing", answering(status))
			l.do(1, http.MethodHead, "/file").is(302, "", "fwd=")
			l.get(1, "/file").is(302, "", "fwd=")
		}

		l.handle("/behind-cf", saying(302, "", "Location: https://storage.test/object", "Set-Cookie: __cf_bm=1"))
		l.get(1, "/behind-cf").is(200, "for those with no cookie", stored)
	})
}

func TestClientGetsASignatureThatTheNodeHasNotUsedUp(t *testing.T) {
	inLabWith(t, followingToStorage(), func(l *lab) {
		var used sync.Map
		l.handle("/file", signingFor("/page", 302))
		l.handle("/page", func(w http.ResponseWriter, r *http.Request) {
			_, isUsed := used.LoadOrStore(r.URL.RawQuery, true)
			if isUsed {
				w.WriteHeader(http.StatusForbidden)
				return
			}
			document("<p>", "Content-Type: text/html")(w, r)
		})
		l.get(1, l.get(1, "/file").Header.Get("Location")).is(200, "<p>", "fwd=")
	})
}
