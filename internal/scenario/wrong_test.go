package scenario

import (
	"crypto/sha256"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/internal/policy"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

// These are the replies that a cache could be led to keep, or to serve, although they are wrong.

const (
	loginPage = "<!DOCTYPE html><title>Welcome, guest</title>"
	debPath   = "/pool/hello_1.0_all.deb"
)

func monthOld() string { return "Last-Modified: " + date(-30*24*time.Hour) }

func TestPortalsPageIsNotKeptAsAFile(t *testing.T) {
	for name, portal := range map[string]func() (body string, fields []string){
		"a page":      func() (string, []string) { return loginPage, []string{"Content-Type: text/html"} },
		"with a date": func() (string, []string) { return loginPage, []string{"Content-Type: text/html", monthOld()} },
		"with a lifetime": func() (string, []string) {
			return loginPage, []string{"Content-Type: TEXT/HTML; charset=utf-8", forAnHour}
		},
		"of a wrong type": func() (string, []string) {
			return "\n  " + loginPage, []string{"Content-Type: application/octet-stream"}
		},
		"a redirecting tag": func() (string, []string) { return `<meta http-equiv="refresh">`, nil },
		"plain text":        func() (string, []string) { return "Log in at the front desk.", nil },
		"a message":         func() (string, []string) { return `{"captive":true}`, []string{"Content-Type: application/json"} },
		"nothing whatever":  func() (string, []string) { return "", []string{"Content-Type: text/plain"} },
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(l *lab) {
				for _, path := range []string{debPath, "/a-1.0-py3-none-any.whl", "/a/-/a-1.0.0.tgz", "/m/@v/v1.0.0.zip"} {
					body, fields := portal()
					l.serve(path, body, fields...)
					l.get(1, path).is(200, body, "").has("Cache-Status", "dcc; fwd=uri-miss")
					l.serve(path, "!<arch>")
					l.get(2, path).is(200, "!<arch>", stored)
					l.get(1, path).is(200, "!<arch>", "hit")
				}
			})
		})
	}
}

func TestPortalsPageDoesNotReplaceAnIndex(t *testing.T) {
	inLab(t, func(l *lab) {
		const path = "/dists/stable/InRelease"
		l.serve(path, "Origin: Debian", `Etag: "1"`)
		l.get(1, path)
		l.serve(path, loginPage)
		l.get(1, path).is(200, loginPage, "fwd=stale")
		l.stopOrigin()
		l.get(2, path).is(200, "Origin: Debian", "hit")
	})
}

func TestUsersRuleGivesItsLifetimeToPagesOnlyWhereTheyBelong(t *testing.T) {
	rules := []policy.Rule{{Path: "^/wiki/", Lifetime: "1h", Pages: new(true)}, {Host: []string{"origin.test"}, Lifetime: "1h"}}
	inLabWith(t, options{rules: rules}, func(l *lab) {
		l.serve("*", loginPage, monthOld())
		for path, status := range map[string]string{"/": localHit, "/a.html": localHit, "/v1.2": localHit, "/wiki/Node.js": localHit, "/a.iso": "fwd=stale"} {
			l.get(1, path)
			l.get(1, path).is(200, loginPage, status)
		}
	})
}

func TestNotModifiedWithAnUnknownTagIsRefetched(t *testing.T) {
	for control, status := range map[string]string{"": "hit", "Cache-Control: no-store": "fwd=uri-miss"} {
		inLab(t, func(l *lab) {
			l.serve("/", "the portal", forAnHour, "Last-Modified: "+date(-time.Hour))
			l.get(1, "/")
			l.settle()
			l.handle("/", func(w http.ResponseWriter, r *http.Request) {
				switch {
				case r.Header["If-Modified-Since"] != nil:
					answering(304, `Etag: "real"`)(w, r)
				case control == "":
					document("the file", forAnHour, `Etag: "real"`)(w, r)
				default:
					document("the file", control)(w, r)
				}
			})
			l.get(2, "/", "Cache-Control: no-cache").is(200, "the file", "fwd=request")
			l.settle()
			l.get(1, "/").is(200, "the file", status)
		})
	}
}

func TestErrorsGuessedLifetimeIsShort(t *testing.T) {
	inLab(t, func(l *lab) {
		for _, status := range []int{404, 405, 410, 501} {
			path := pathNumber(status)
			l.handle(path, answering(status, monthOld()))
			l.get(1, path).is(status, "", stored)
			l.get(2, path).is(status, "", peerHit)
			time.Sleep(10 * time.Second)
			l.serve(path, "published")
			l.get(2, path, "Dcc-Accuracy: 0.5").is(200, "published", "fwd=stale")
		}
	})
}

func TestMisspeltPrivateIsPrivate(t *testing.T) {
	inLab(t, func(l *lab) {
		for i, line := range []string{
			"Cache-Control : private", "cache-control\t: PRIVATE", "Cache-Control: private; max-age=60", "Cache-Control: max-age=60 private",
			`Cache-Control: "private"`, `Cache-Control: a="b, private`, "Cache-Control: no-store;", "Cache-Control:\r\n private",
			" Cache-Control: private", "Vary : *",
		} {
			l.handle(pathNumber(i), verbatim("HTTP/1.1 200 OK\r\n"+line+"\r\nExpires: "+date(time.Hour)+"\r\nContent-Length: 6\r\n\r\nsecret"))
			l.get(1, pathNumber(i)).is(200, "secret", "").has("Cache-Status", "dcc; fwd=uri-miss")
		}
	})
}

func TestDevelopersOwnServerIsNeverStale(t *testing.T) {
	inLab(t, func(l *lab) {
		urls := []string{"http://localhost/app.js", "http://me.test/app.js", "http://localhost/a/-/a-1.0.0.tgz"}
		for _, url := range urls {
			l.serve("*", "first", monthOld())
			l.get(1, url).is(200, "first", stored)
			for _, edit := range []string{"second", "third, within the same second"} {
				l.serve("*", edit, "Last-Modified: "+date(0))
				l.get(1, url).is(200, edit, "fwd=stale")
			}
		}
		l.stopOrigin()
		for _, url := range urls {
			l.get(1, url).fails(504, "cannot connect")
		}
	})
}

func TestCORSFieldsAreWhatTheOriginWouldGive(t *testing.T) {
	const allow = "Access-Control-Allow-Origin"
	for name, fieldsFor := range map[string]func(origin string) []string{
		"as S3 does":   func(origin string) []string { return []string{allow + ": " + origin, "Vary: Origin"} },
		"with no Vary": func(origin string) []string { return []string{allow + ": " + origin} },
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(l *lab) {
				l.handle("/font", func(w http.ResponseWriter, r *http.Request) {
					if origin := r.Header.Get("Origin"); origin != "" && r.Header["If-None-Match"] == nil {
						setFields(w.Header(), fieldsFor(origin))
					}
					document("glyphs", forAnHour, `Etag: "1"`)(w, r)
				})
				l.get(1, "/font").is(200, "glyphs", stored).has(allow, "")
				shortcut := l.raw(1, "GET "+site+"/font HTTP/1.1\r\nHost: a\r\nOrigin: https://c.test\r\n\r\n")
				l.wantText(shortcut, []string{allow + ": https://c.test"}, nil)
				for node := 1; node <= 3; node++ {
					for _, origin := range []string{"https://a.test", "https://b.test"} {
						l.get(node, "/font", "Origin: "+origin).is(200, "glyphs", "").has(allow, origin)
					}
				}
				l.wantFetches("/font", 4)
			})
		})
	}
}

func TestReplyForAnyOriginIsShared(t *testing.T) {
	inLab(t, func(l *lab) {
		l.serve("/font", "glyphs", forAnHour, "Access-Control-Allow-Origin: *")
		l.get(1, "/font", "Origin: https://a.test")
		l.get(2, "/font", "Origin: https://b.test").is(200, "glyphs", peerHit)
		l.get(3, "/font").is(200, "glyphs", peerHit)
		// A browser refuses * for a request with credentials.
		l.serve("/font", "glyphs", forAnHour, "Access-Control-Allow-Origin: https://a.test", "Vary: Origin")
		l.get(3, "/font", "Origin: https://a.test", "Cookie: a").has("Access-Control-Allow-Origin", "https://a.test")
	})
}

func TestCompressedReplyWithoutVaryGoesOnlyToThoseWhoAskedForIt(t *testing.T) {
	inLab(t, func(l *lab) {
		l.handle("/", func(w http.ResponseWriter, r *http.Request) {
			if r.Header["Accept-Encoding"] != nil {
				document("zipped", forAnHour, "Content-Encoding: gzip")(w, r)
			} else {
				document("plain", forAnHour)(w, r)
			}
		})
		l.get(1, "/", "Accept-Encoding: gzip").is(200, "zipped", stored)
		l.get(2, "/").is(200, "plain", "fwd=")
	})
}

func TestEndlessStreamEvictsNothing(t *testing.T) {
	for name, fields := range map[string][]string{
		"a camera":             {"Content-Type: image/jpeg", "Cache-Control: no-cache", "Expires: 0"},
		"a camera with a date": {"Content-Type: multipart/x-mixed-replace; boundary=a", "Last-Modified: Mon, 01 Jan 1990 00:00:00 GMT"},
		"a radio":              {"Content-Type: audio/mpeg", forAnHour},
		"a log":                {"Content-Type: text/plain", "Expires: 0"},
	} {
		t.Run(name, func(t *testing.T) {
			inLabWith(t, options{nodes: 1, cacheSize: 16 << 20}, func(l *lab) {
				l.serve("*", noise(1, 1<<20), forAnHour)
				for i := range 10 {
					l.get(1, pathNumber(i))
				}
				frame := noise(2, 100_000)
				l.handle("/live", trickle(len(frame), func(w http.ResponseWriter, _ *http.Request) {
					setFields(w.Header(), fields)
					for range 120 {
						Must(io.WriteString(w, frame))
					}
				}))
				l.get(1, "/live").is(200, strings.Repeat(frame, 120), "fwd=uri-miss")
				l.wantFetches("/live", 1)
				if held := l.node(1).Directory.Len(); held != 10 {
					l.Errorf("%d documents are held, of 10", held)
				}
			})
		})
	}
}

func blobPath(body string) string {
	return fmt.Sprintf("/v2/a/blobs/sha256:%x", sha256.Sum256([]byte(body)))
}

func TestLifetimeRuleLeavesTheHashCheckOn(t *testing.T) {
	inLabWith(t, options{rules: []policy.Rule{{Host: []string{"origin.test"}, Lifetime: "1h"}}}, func(l *lab) {
		l.serve("*", "wrong")
		l.get(1, blobPath("right")).isCutShort()
	})
}

func TestEachNodeChecksAHashItself(t *testing.T) {
	for _, size := range []int{100, 1 << 20, 33 << 20} {
		for _, copies := range []int{1, 3} {
			inLabWith(t, options{copies: copies}, func(l *lab) {
				l.node(1).Manager.SetPolicy(Must(policy.New([]policy.Rule{{Name: "oci-blob", Disabled: true}})))
				right := noise(1, size)
				path := blobPath(right)
				poison := func() {
					l.serve(path, noise(2, size), forAnHour)
					l.get(1, path, "Cache-Control: no-cache")
					l.settle()
					l.serve(path, right, forAnHour)
				}
				poison()
				l.get(2, path, "Range: bytes=10-19").is(206, right[10:20], "fwd=")
				poison()
				if size > 32<<20 { // too large to check before the reply begins
					l.get(2, path).isCutShort()
				}
				l.get(2, path).is(200, right, "fwd=uri-miss; stored")
				l.get(3, path).is(200, right, "hit")
			})
		}
	}
}

func TestWhatALaptopFetchesAwayIsConfirmedFirst(t *testing.T) {
	for name, leave := range map[string]func(l *lab){
		"it knows that it is alone": func(l *lab) {
			l.silence(1)
			l.node(1).Memory.SetLive([]uint64{1})
		},
		"it has only just been opened": func(l *lab) {
			l.silence(1)
			l.skew[1].Add(int64(time.Minute))
			time.Sleep(300 * time.Millisecond)
		},
	} {
		t.Run(name, func(t *testing.T) {
			inLabWith(t, options{copies: 2}, func(l *lab) {
				leave(l)
				l.serve("/dated", "the hotel's", forAnHour, "Last-Modified: "+date(-time.Hour))
				l.serve("/tagged", "the hotel's", forAnHour, `Etag: "hotel"`)
				l.serve("*", "the same", forAnHour, `Etag: "1"`)
				const secure = "https://origin.test/secure"
				for _, target := range []string{"/dated", "/tagged", "/same", "/unreachable", secure, blobPath("the same")} {
					l.get(1, target)
					if r := l.get(1, target); !strings.Contains(r.Header.Get("Cache-Status"), localHit) {
						l.Errorf("the laptop itself gets no hit on %s", target)
					}
				}
				l.network.Cut(nil)
				l.gossip()
				l.settle()
				l.serve("/dated", "the lab's", forAnHour, monthOld())
				l.serve("/tagged", "the lab's", forAnHour, `Etag: "lab"`)
				l.get(2, "/dated").is(200, "the lab's", "fwd=stale; stored")
				l.get(1, "/tagged").is(200, "the lab's", "fwd=stale; stored")
				l.get(2, "/same").is(200, "the same", "fwd=stale; fwd-status=304")
				l.get(3, "/same").is(200, "the same", "hit")
				l.stopOrigin()
				l.get(2, "/unreachable").fails(502, "cannot connect")
				l.get(2, secure).is(200, "the same", "hit")
				l.get(2, blobPath("the same")).is(200, "the same", "hit")
			})
		})
	}
}
