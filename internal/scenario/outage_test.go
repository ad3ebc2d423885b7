package scenario

import (
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/internal/policy"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

const (
	asUbuntu   = "Cache-Control: max-age=0, proxy-revalidate, s-maxage=3300"
	bothWarned = `110 dcc "Response is Stale", 111 dcc "Revalidation Failed"`
)

// keptForOutages has a rule with offline = true for the paths below /kept.
func keptForOutages() options {
	return options{rules: []policy.Rule{{Name: "kept", Path: "^/kept", Offline: new(true), Heuristic: new(false)}}}
}

func saying(status int, body string, fields ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		setFields(w.Header(), fields)
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

func TestWhatWorkedOnOneNodeWorksOnTheNextInAnOutage(t *testing.T) {
	replies := map[string]struct {
		status int
		fields []string
	}{
		"/kept/ubuntu":    {200, []string{asUbuntu, `Etag: "1"`}},
		"/kept/strict":    {200, []string{"Cache-Control: max-age=60, must-revalidate"}},
		"/kept/no-cache":  {200, []string{"Cache-Control: no-cache"}},
		"/kept/metalink":  {200, nil},
		"/kept/behind-cf": {200, []string{"Set-Cookie: __cf_bm=secret-1; path=/"}},
		"/kept/missing":   {404, nil},
		"/kept/gone":      {410, nil},
		"/kept/found":     {302, []string{"Location: /kept/metalink"}},
		"/kept/other":     {303, []string{"Location: http://other.test/a?b", "Cache-Control: no-cache"}},
	}
	outages := map[string]func(*lab) string{
		"unreachable": func(l *lab) string { l.stopOrigin(); return "hit; detail=" },
		"503":         func(l *lab) string { l.handle("*", answering(503)); return "fwd=stale; fwd-status=503" },
		"522":         func(l *lab) string { l.handle("*", answering(522)); return "fwd=stale; fwd-status=522" },
	}
	for name, begin := range outages {
		t.Run(name, func(t *testing.T) {
			inLabWith(t, keptForOutages(), func(l *lab) {
				l.handle("*", func(w http.ResponseWriter, r *http.Request) {
					reply := replies[r.URL.Path]
					saying(reply.status, r.URL.Path, reply.fields...)(w, r)
				})
				for path, reply := range replies {
					l.get(1, path).is(reply.status, path, stored)
				}
				l.pass(30 * 24 * time.Hour)
				cacheStatus := begin(l)
				for path, reply := range replies {
					l.get(2, path).is(reply.status, path, cacheStatus).has("Warning", bothWarned).has("Set-Cookie", "")
					l.get(3, path, "Cache-Control: no-cache", "Pragma: no-cache").is(reply.status, path, cacheStatus)
				}
				if l.leaked("secret-") {
					l.Error("a cookie reached a peer or the disk")
				}
			})
		})
	}
}

func TestWhatIsKeptForAnOutageIsNotUsedWhileTheOriginAnswers(t *testing.T) {
	inLabWith(t, keptForOutages(), func(l *lab) {
		for node, step := range []struct {
			status int
			body   string
		}{{404, "not yet"}, {302, "elsewhere"}, {200, "first"}, {200, "second"}, {403, "refused"}, {404, "withdrawn"}} {
			l.handle("/kept", saying(step.status, step.body))
			l.get(node%3+1, "/kept").is(step.status, step.body, "fwd=")
		}
		l.serve("/kept/ubuntu", "old", asUbuntu, `Etag: "1"`)
		l.get(1, "/kept/ubuntu").is(200, "old", stored)
		l.pass(time.Hour)
		l.serve("/kept/ubuntu", "new", asUbuntu, `Etag: "2"`)
		l.get(2, "/kept/ubuntu", "Cache-Control: max-stale").is(200, "new", "fwd=stale; stored")
		l.stopOrigin()
		l.get(1, "/kept").is(404, "withdrawn", "hit")
	})
}

func TestNothingPersonalIsKeptForAnOutage(t *testing.T) {
	inLabWith(t, keptForOutages(), func(l *lab) {
		cases := map[string]struct{ request, reply []string }{
			"/kept/private":  {nil, []string{"Cache-Control: private"}},
			"/kept/no-store": {nil, []string{"Cache-Control: no-store"}},
			"/kept/session":  {nil, []string{"Set-Cookie: __cf_bm=1", "Set-Cookie: session=1"}},
			"/kept/signed":   {nil, []string{"Location: /a?X-Amz-Signature=1"}},
			"/kept/cookie":   {[]string{"Cookie: __cf_bm=1; session=1"}, nil},
			"/kept/login":    {[]string{"Authorization: a"}, []string{`Etag: "1"`}},
			"/kept/checked":  {[]string{"Authorization: a"}, []string{"Cache-Control: public, no-cache", `Etag: "1"`}},
			"/unruled":       {nil, []string{asUbuntu, `Etag: "1"`}},
		}
		for path, c := range cases {
			l.serve(path, "mine", c.reply...)
			l.get(1, path, c.request...).is(200, "mine", "fwd=uri-miss")
			l.do(1, http.MethodHead, path, c.request...).is(200, "", "")
		}
		l.pass(time.Hour)
		l.stopOrigin()
		for path := range cases {
			for _, method := range []string{http.MethodGet, http.MethodHead} {
				if r := l.do(2, method, path); r.StatusCode < 502 {
					l.Errorf("%s %s got %d %q", method, path, r.StatusCode, r.body)
				}
			}
		}
	})
}

func TestStrangers404DoesNotStandInForALogin(t *testing.T) {
	inLabWith(t, keptForOutages(), func(l *lab) {
		l.handle("/kept", answering(404))
		l.get(1, "/kept").is(404, "", stored)
		l.stopOrigin()
		l.get(2, "/kept", "Authorization: a").fails(502, "origin.test")
	})
}

func TestValidationWithALoginLeavesACopyKeptForAnOutage(t *testing.T) {
	inLabWith(t, keptForOutages(), func(l *lab) {
		l.serve("/kept", "body", "Cache-Control: public, max-age=60, must-revalidate", `Etag: "1"`)
		l.get(1, "/kept").is(200, "body", stored)
		l.pass(time.Hour)
		l.get(2, "/kept", "Authorization: a").is(200, "body", "fwd=stale; fwd-status=304")
		l.pass(time.Hour)
		l.stopOrigin()
		l.get(3, "/kept").is(200, "body", peerHit)
	})
}

func TestCookieOfACDNDoesNotMakeAPackagePersonal(t *testing.T) {
	rules := []policy.Rule{{Path: "^/kept", Offline: new(true), Lifetime: "24h"}}
	inLabWith(t, options{rules: rules}, func(l *lab) {
		l.serve("*", "body", `Etag: "1"`, "Set-Cookie: __cf_bm=new")
		l.get(1, "/kept", "Cookie: __cf_bm=1; _cfuvid=2").is(200, "body", stored).has("Set-Cookie", "__cf_bm=new")
		l.get(2, "/kept", "Cookie: __cf_bm=3").is(200, "body", peerHit).has("Set-Cookie", "")
		l.get(2, "/kept", "Cookie: __cf_bm=3; session=1").is(200, "body", "fwd=stale")
	})
}

func TestOpeningProbeIsAnsweredInAnOutage(t *testing.T) {
	inLabWith(t, keptForOutages(), func(l *lab) {
		probe := func(node int, path string) result { return l.do(node, http.MethodHead, path) }
		l.serve("/kept/", "a front page", "Content-Type: text/html")
		l.handle("/kept/missing", answering(404))
		probe(1, "/kept/").is(200, "", "fwd=uri-miss")
		probe(1, "/kept/missing").is(404, "", "fwd=uri-miss")
		l.settle()
		l.serve("/kept/", "a longer front page", "Content-Type: text/html")
		probe(2, "/kept/").is(200, "", "fwd=uri-miss").has("Content-Length", "19")
		l.settle()

		l.handle("/kept/", answering(502))
		probe(3, "/kept/").is(200, "", "fwd=uri-miss; fwd-status=502").has("Content-Length", "19")
		l.stopOrigin()
		probe(1, "/kept/").is(200, "", "hit").has("Content-Length", "19").has("Warning", bothWarned)
		probe(3, "/kept/missing").is(404, "", peerHit)
		l.get(3, "/kept/").fails(502, "origin.test")

		Must(l.node(1).Manager.Purge(l.Context(), site+"/kept/", false))
		probe(3, "/kept/").is(502, "", "")
	})
}

func TestClientsOwnCopyIsConfirmedInAnOutage(t *testing.T) {
	inLabWith(t, keptForOutages(), func(l *lab) {
		modified, earlier := date(-time.Hour), date(-2*time.Hour)
		l.serve("*", "index", asUbuntu, `Etag: "1"`, "Last-Modified: "+modified)
		l.get(1, "/kept/tagged", `If-None-Match: "1"`).is(304, "", "fwd=uri-miss")
		l.get(1, "/kept/dated", "If-Modified-Since: "+modified).is(304, "", "fwd=uri-miss")
		l.settle()
		l.stopOrigin()
		l.get(2, "/kept/tagged", `If-None-Match: "1"`).is(304, "", peerHit)
		l.get(2, "/kept/dated", "If-Modified-Since: "+modified).is(304, "", peerHit)
		l.get(2, "/kept/tagged", `If-None-Match: "0"`).fails(502, "origin.test")
		l.get(2, "/kept/dated", "If-Modified-Since: "+earlier).fails(502, "origin.test")
		l.get(2, "/kept/dated").fails(502, "origin.test")
	})
}

func TestWhatOneOfTwoAliasesLacksIsKeptForItsOwnOutage(t *testing.T) {
	rules := []policy.Rule{{Origin: site + "/", Aliases: []string{"http://alias.test/"}}}
	inLabWith(t, options{rules: rules}, func(l *lab) {
		const lacking, moved, unfetched = "/g/a/1.0/a-1.0.pom", "/g/b/1.0/b-1.0.jar", "/g/c/1.0/c-1.0.jar"
		l.handle(lacking, saying(404, "no such file"))
		l.handle(moved, saying(302, "", "Location: /elsewhere"))
		l.serve(unfetched, "a jar")
		l.get(1, lacking).is(404, "no such file", "fwd=uri-miss")
		l.get(1, moved).is(302, "", "fwd=uri-miss")
		l.do(1, http.MethodHead, unfetched).is(200, "", "fwd=uri-miss")
		l.settle()
		l.stopOrigin()
		l.get(2, lacking).is(404, "", peerHit).has("Warning", bothWarned)
		l.get(2, moved).is(302, "", peerHit).has("Location", "/elsewhere")
		l.get(2, "http://alias.test"+lacking).fails(502, "alias.test")
		l.get(2, unfetched).fails(502, "origin.test")

		l.startOrigin()
		l.serve(lacking, "published")
		l.get(3, lacking).is(200, "published", stored)
	})
}

func TestMavensNoStoreCountsAsNoCacheForPublicPackages(t *testing.T) {
	inLabWith(t, keptForOutages(), func(l *lab) {
		const maven, neither = "User-Agent: Apache-Maven/3.9.9 (Java 17)", "Cache-Control: no-cache, no-store"
		l.serve("*", "body", forAnHour, `Etag: "1"`)
		l.get(1, "/kept", neither).is(200, "body", "fwd=request")
		l.get(1, "/kept", maven, neither, "Authorization: a").is(200, "body", "fwd=request")
		l.get(1, "/unruled", maven, neither).is(200, "body", "fwd=request")
		l.get(1, "/kept", maven, neither).is(200, "body", stored)
		l.settle()
		l.get(2, "/kept", maven, neither).is(200, "body", "fwd=request; fwd-status=304")
		l.stopOrigin()
		l.get(3, "/kept", maven, neither).is(200, "body", peerHit)
	})
}

func TestInstallWaitsOnlyOnceForASilentOrigin(t *testing.T) {
	inLabWith(t, keptForOutages(), func(l *lab) {
		const reload = "Cache-Control: no-cache"
		paths := strings.Fields("/kept/1 /kept/2 /kept/3")
		l.serve("*", "old", "Cache-Control: no-cache", `Etag: "1"`)
		for _, path := range paths {
			l.get(1, path).is(200, "old", stored)
		}
		l.settle()
		l.handle("*", after(50*time.Minute, answering(200)))
		for i, want := range []time.Duration{10 * time.Second, 2 * time.Second, 2 * time.Second} {
			r := l.get(2, paths[i], reload).is(200, "old", peerHit)
			if r.took.Truncate(time.Second) != want {
				l.Errorf("request %d took %v of simulated time, want %v", i+1, r.took, want)
			}
		}
		l.serve("*", "new", "Cache-Control: no-cache", `Etag: "2"`)
		l.get(2, paths[0], reload).is(200, "new", "fwd=stale; stored")
		l.handle("*", after(5*time.Second, document("slow", `Etag: "3"`)))
		l.get(2, paths[1], reload).is(200, "slow", "fwd=stale; stored")
		time.Sleep(5 * time.Minute) // for the refreshes to give up
	})
}

func TestSlowOriginIsNotAnsweredForByAnOld404(t *testing.T) {
	inLabWith(t, keptForOutages(), func(l *lab) {
		l.serve("/kept/index", "old", `Etag: "1"`)
		l.handle("*", answering(404))
		l.get(1, "/kept/index").is(200, "old", stored)
		l.get(1, "/kept/a").is(404, "", stored)
		l.get(1, "/kept/b").is(404, "", stored)

		// A proxy for packages can take a minute over one that it is the first to fetch.
		l.handle("*", after(time.Minute, document("published")))
		l.get(1, "/kept/a").is(200, "published", "fwd=stale")

		l.handle("/kept/index", after(15*time.Second, document("new", `Etag: "2"`)))
		l.handle("*", after(3*time.Second, document("published")))
		l.get(1, "/kept/index").is(200, "old", localHit)
		l.get(1, "/kept/b").is(200, "published", "fwd=stale")
		time.Sleep(time.Minute) // for the refresh
	})
}

func TestInstallWaitsOnlyOnceForThe404sOfAnOriginThatIsCutOff(t *testing.T) {
	inLabWith(t, keptForOutages(), func(l *lab) {
		l.handle("*", answering(404, "Connection: close"))
		l.get(1, "/kept/a").is(404, "", stored)
		l.get(1, "/kept/b").is(404, "", stored)
		l.network.Cut(func(from, to uint64) bool { return from == originHost || to == originHost })
		l.get(1, "/kept/a").is(404, "", localHit)
		if r := l.get(1, "/kept/b").is(404, "", localHit); r.took.Truncate(time.Second) != 2*time.Second {
			l.Errorf("the second request took %v of simulated time", r.took)
		}
		time.Sleep(time.Minute) // for the refresh to give up
	})
}

func TestSlowOriginIsWaitedForIfTheCopyHasGaps(t *testing.T) {
	inLabWith(t, keptForOutages(), func(l *lab) {
		body := noise(1, 1_000_000)
		file := document(body, `Etag: "1"`, "Cache-Control: no-cache")
		l.handle("/kept", file)
		l.get(1, "/kept", "Range: bytes=5-9").is(206, body[5:10], stored)
		l.settle()
		l.handle("/kept", after(15*time.Second, file))
		l.get(1, "/kept").is(200, body, "fwd=")
	})
}

// An earlier release knows nothing of outages, and goes by NoStale as a request with max-stale does.
func TestWhatIsKeptOnlyForAnOutageIsNoStaleHit(t *testing.T) {
	inLabWith(t, keptForOutages(), func(l *lab) {
		for _, status := range []int{200, 302, 404} {
			path := "/kept" + pathNumber(status)
			l.handle(path, saying(status, "old"))
			l.get(1, path).is(status, "old", stored)
			l.handle(path, saying(200, "new"))
			l.get(2, path, "Cache-Control: max-stale").is(200, "new", "fwd=stale")
		}
	})
}

func TestNodeWithOfflineOffKeepsTheOriginsTerms(t *testing.T) {
	o := keptForOutages()
	o.sites = []int{0, 0, 1}
	inLabWith(t, o, func(l *lab) {
		l.serve("/kept/strict", "old", asUbuntu, `Etag: "1"`)
		l.serve("/kept/plain", "old", forASec, `Etag: "1"`)
		l.get(1, "/kept/strict").is(200, "old", stored)
		l.get(1, "/kept/plain").is(200, "old", stored)
		l.pass(time.Hour)
		strict := Must(policy.New([]policy.Rule{{Path: "^/kept", Offline: new(false)}}))
		for node := 1; node <= 3; node++ {
			l.node(node).Manager.SetPolicy(strict)
		}
		l.handle("/kept/plain", answering(503))
		l.get(1, "/kept/plain").is(503, "", "fwd=")
		l.stopOrigin()
		l.get(1, "/kept/strict").fails(504, "forbade")
		l.get(2, "/kept/strict").fails(504, "forbade")
		l.get(3, "/kept/strict").fails(502, "origin.test")
	})
}

func TestWriteEndsWhatAProbeWasTold(t *testing.T) {
	inLabWith(t, keptForOutages(), func(l *lab) {
		l.handle("/kept", answering(404))
		l.do(1, http.MethodHead, "/kept").is(404, "", "fwd=")
		l.settle()
		l.handle("/kept", answering(201))
		l.do(2, http.MethodPut, "/kept", "Authorization: a").is(201, "", "fwd=method")
		l.stopOrigin()
		l.do(1, http.MethodHead, "/kept").is(502, "", "")
	})
}

func TestNoteOfAProbeIsExplainedAndPurged(t *testing.T) {
	rules := []policy.Rule{{Agent: "^tool", Offline: new(true)}}
	inLabWith(t, options{rules: rules}, func(l *lab) {
		l.serve("/file", "body")
		l.do(1, http.MethodHead, "/file", "User-Agent: tool").is(200, "", "fwd=")
		l.settle()
		for _, text := range []string{site + "/file", site + "/file head"} {
			e := Must(l.node(2).Manager.Explain(l.Context(), text, true))
			if len(e.Copies) != 1 || !strings.Contains(e.Copies[0].Why, "without its body") {
				l.Errorf("%q is explained as %+v", text, e)
			}
		}
		Must(l.node(2).Manager.Purge(l.Context(), site+"/file", false))
		l.stopOrigin()
		l.do(1, http.MethodHead, "/file", "User-Agent: tool").is(502, "", "")
	})
}

func TestDistrustfulNodeTakesNothingThatAPeerKeptForAnOutage(t *testing.T) {
	o := keptForOutages()
	o.distrustful = map[int]bool{2: true}
	inLabWith(t, o, func(l *lab) {
		l.handle("/kept/moved", saying(302, "", "Location: /elsewhere"))
		l.serve("*", "body")
		l.get(1, "/kept/moved").is(302, "", stored)
		l.get(1, "/kept/file").is(200, "body", stored)
		l.do(1, http.MethodHead, "/kept/probed").is(200, "", "fwd=")
		l.do(2, http.MethodHead, "/kept/own").is(200, "", "fwd=")
		l.settle()
		l.stopOrigin()
		l.get(2, "/kept/moved").fails(502, "origin.test")
		l.get(2, "/kept/file").fails(502, "origin.test")
		l.do(2, http.MethodHead, "/kept/probed").is(502, "", "")
		l.do(2, http.MethodHead, "/kept/own").is(200, "", localHit)
	})
}
