package scenario

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/internal/policy"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

const (
	mib       = 1 << 20
	firstTag  = `Etag: "1"`
	secondTag = `Etag: "2"`
	gapFilled = "fwd=partial; stored"
)

// rangeOf returns the field that asks for the bytes from start up to end.
func rangeOf(start, end int) string { return fmt.Sprintf("Range: bytes=%d-%d", start, end-1) }

// wantRange asks for the bytes from start up to end, and checks that they are the body's.
func (l *lab) wantRange(node int, target, body string, start, end int, cacheStatus string, fields ...string) result {
	l.Helper()
	r := l.get(node, target, append(fields, rangeOf(start, end))...)
	return r.is(206, body[start:end], cacheStatus).has("Content-Range", fmt.Sprintf("bytes %d-%d/%d", start, end-1, len(body)))
}

// abandon reads the first bytes of a reply, and hangs up.
func (l *lab) abandon(node int, target string, size int) {
	response := Must(l.open(l.Context(), node, http.MethodGet, target))
	Must(io.CopyN(io.Discard, response.Body, int64(size)))
	Check(response.Body.Close())
}

// A fileKind is one way in which an origin names a large file, and lets it be cached.
type fileKind struct {
	fields []string
	// target returns the URL that one client has been given.
	target func(body string, client int) string
}

func plainTarget(string, int) string { return "/file" }

// eachFileKind runs a test for each kind, with a body of 4 MiB.
func eachFileKind(t *testing.T, o options, test func(l *lab, body string, target func(client int) string, flow *outflow)) {
	o.rules = []policy.Rule{{Name: "store", Host: []string{"origin.test"}, Path: "^/signed", Signature: []string{"sig"}}}
	for name, kind := range map[string]fileKind{
		"fresh":        {[]string{forAnHour, firstTag}, plainTarget},
		"never fresh":  {[]string{"Cache-Control: no-cache", firstTag}, plainTarget},
		"only a date":  {[]string{forAnHour, "Last-Modified: Mon, 01 Jan 1990 00:00:00 GMT"}, plainTarget},
		"hash in name": {[]string{firstTag}, func(body string, _ int) string { return blobIn("a", body) }},
		"signed":       {[]string{firstTag}, func(_ string, client int) string { return fmt.Sprint("/signed?sig=", client) }},
	} {
		t.Run(name, func(t *testing.T) {
			inLabWith(t, o, func(l *lab) {
				var flow outflow
				body := noise(1, 4*mib)
				l.handle("*", after(20*time.Millisecond, flow.of(document(body, kind.fields...))))
				test(l, body, func(client int) string { return kind.target(body, client) }, &flow)
			})
		})
	}
}

func TestParallelRangesThenOthersThenTheWholeLeaveTheOriginOnce(t *testing.T) {
	eachFileKind(t, options{}, func(l *lab, body string, target func(int) string, flow *outflow) {
		const piece = 250_000
		l.crowd(8, func(i, _ int) { l.wantRange(1, target(i), body, i*piece, (i+1)*piece, "") })
		l.crowd(8, func(i, _ int) { l.wantRange(2, target(8+i), body, mib+i*piece, mib+(i+1)*piece, "") })
		l.get(3, target(16)).is(200, body, "")
		l.get(1, target(17)).is(200, body, "")
		l.wantCopies(flow, body, 1)
	})
}

func TestHerdOfRangeClientsLeavesTheOriginOnce(t *testing.T) {
	eachFileKind(t, options{nodes: 4}, func(l *lab, body string, target func(int) string, flow *outflow) {
		l.crowd(16, func(i, node int) {
			start := i / 4 * mib
			l.wantRange(node, target(i), body, start, start+mib, "")
		})
		l.wantCopies(flow, body, 1)
	})
}

func TestAbandonedDownloadIsFinishedElsewhere(t *testing.T) {
	eachFileKind(t, options{}, func(l *lab, body string, target func(int) string, flow *outflow) {
		l.abandon(1, target(1), len(body)/2)
		l.settle()
		l.get(2, target(2)).is(200, body, "")
		l.wantCopies(flow, body, 1)
	})
}

func TestPartsOutliveARestart(t *testing.T) {
	eachFileKind(t, options{nodes: 2}, func(l *lab, body string, target func(int) string, flow *outflow) {
		l.wantRange(1, target(1), body, 100, mib, "")
		l.wantRange(2, target(2), body, 2*mib+7, 3*mib+7, "")
		l.settle()
		l.kill(1)
		l.kill(2)
		l.start(1)
		l.start(2)
		l.settle()
		l.get(1, target(3)).is(200, body, "")
		l.wantCopies(flow, body, 1)
	})
}

func TestFileLargerThanEachCacheIsSharedInAHerd(t *testing.T) {
	inLabWith(t, options{nodes: 4, cacheSize: 4 * mib}, func(l *lab) {
		var flow outflow
		body := noise(1, 10*mib)
		l.handle("/", flow.of(document(body, forAnHour, firstTag)))
		l.crowd(4, func(_, node int) { l.get(node, "/").is(200, body, "") })
		l.wantCopies(&flow, body, 1)
		l.get(2, "/").is(200, body, "")
		l.wantAtMostCopies(&flow, body, 2.05)
		l.wantWithinCacheSize()
	})
}

func (l *lab) wantAtMostCopies(flow *outflow, body string, most float64) {
	l.Helper()
	l.settle()
	if got := float64(flow.bytes.Load()) / float64(len(body)); got > most {
		l.Errorf("%.2f copies left the origin, want at most %g", got, most)
	}
}

func (l *lab) wantWithinCacheSize() {
	l.Helper()
	for _, node := range l.running() {
		if used := l.node(node).Memory.Stats().ExtentBytes; used > l.cacheSize {
			l.Errorf("node %d uses %d bytes of a cache of %d", node, used, l.cacheSize)
		}
	}
}

func TestPartsCountTowardsTheCacheSize(t *testing.T) {
	inLabWith(t, options{nodes: 1, cacheSize: 4 * mib}, func(l *lab) {
		body := noise(1, 3*mib)
		l.serve("*", body, forAnHour, firstTag)
		for i := range 16 {
			l.wantRange(1, pathNumber(i), body, mib, mib+mib/2, "")
			l.settle()
			l.wantWithinCacheSize()
		}
		// Only what is held counts, so there is room for parts of several.
		for i := 12; i < 16; i++ {
			l.wantRange(1, pathNumber(i), body, mib, mib+mib/2, localHit)
		}
		l.wantRange(1, "/0", body, mib, mib+mib/2, stored)
	})
}

func TestPartsOfTwoVersionsNeverMix(t *testing.T) {
	old, body := noise(1, 2*mib), noise(2, 2*mib)
	for name, ask := range map[string]func(*lab){
		"the whole":         func(l *lab) { l.get(1, "/").is(200, body, "") },
		"the whole, a peer": func(l *lab) { l.get(2, "/").is(200, body, "") },
		"across the gap":    func(l *lab) { l.wantRange(1, "/", body, mib/2, mib+mib/2, "") },
		"a herd":            func(l *lab) { l.crowd(9, func(_, node int) { l.get(node, "/").is(200, body, "") }) },
		"a herd of ranges": func(l *lab) {
			l.crowd(9, func(i, node int) { l.wantRange(node, "/", body, i*1000, mib+(i+1)*100_000, "") })
		},
	} {
		for origin, wrap := range map[string]func(http.HandlerFunc) http.HandlerFunc{"proper": ignoring(), "ignores If-Range": ignoring("If-Range")} {
			t.Run(name+"/"+origin, func(t *testing.T) {
				inLab(t, func(l *lab) {
					var flow outflow
					l.serve("/", old, forAnHour, firstTag)
					l.wantRange(1, "/", old, 0, mib, stored)
					l.settle()
					l.handle("/", after(20*time.Millisecond, flow.of(wrap(document(body, forAnHour, secondTag)))))
					ask(l)
					l.get(3, "/").is(200, body, "")
					l.wantAtMostCopies(&flow, body, 1.25)
				})
			})
		}
	}
}

// ignoring returns what makes a handler blind to some fields of its requests.
func ignoring(names ...string) func(http.HandlerFunc) http.HandlerFunc {
	return func(handler http.HandlerFunc) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			r = r.Clone(r.Context())
			for _, name := range names {
				r.Header.Del(name)
			}
			handler(w, r)
		}
	}
}

func TestPrivatePartsAreNotShared(t *testing.T) {
	public, secret := noise(1, 2*mib), noise(2, 2*mib)
	for name, c := range map[string]struct {
		credential string
		fields     []string
	}{
		"private":       {"Cookie: alice", []string{"Cache-Control: private, max-age=3600"}},
		"no-store":      {"Cookie: alice", []string{"Cache-Control: no-store"}},
		"a wider Vary":  {"Cookie: alice", []string{forAnHour, "Vary: Cookie"}},
		"authorization": {"Authorization: Bearer alice", []string{forAnHour}},
	} {
		for _, first := range []string{"a first part", "a gap"} {
			t.Run(name+"/"+first, func(t *testing.T) {
				inLab(t, func(l *lab) {
					// The tag is the same for all users, so only the terms tell their bytes apart.
					l.handle("/", func(w http.ResponseWriter, r *http.Request) {
						if r.Header.Get("Cookie")+r.Header.Get("Authorization") == "" {
							document(public, forAnHour, firstTag)(w, r)
							return
						}
						document(secret, append(c.fields, firstTag)...)(w, r)
					})
					if first == "a gap" {
						l.wantRange(1, "/", public, 0, mib, stored)
					}
					l.wantRange(1, "/", secret, mib, 2*mib, "", c.credential)
					l.wantRange(2, "/", public, mib, 2*mib, "")
					l.get(1, "/").is(200, public, "")
					if l.leaked("alice") {
						l.Error("a credential reached a peer or the disk")
					}
				})
			})
		}
	}
}

func TestCookieOfAPartGoesOnlyToItsClient(t *testing.T) {
	inLab(t, func(l *lab) {
		body := noise(1, 2*mib)
		l.serve("/", body, "Cache-Control: public, max-age=3600", firstTag, "Set-Cookie: id=alice")
		l.wantRange(1, "/", body, 0, mib, "").has("Set-Cookie", "id=alice")
		l.serve("/", body, "Cache-Control: public, max-age=3600", firstTag)
		l.wantRange(2, "/", body, 0, mib, "").has("Set-Cookie", "")
		l.get(3, "/").is(200, body, "").has("Set-Cookie", "")
		if l.leaked("alice") {
			l.Error("a cookie reached a peer or the disk")
		}
	})
}

func TestEachVariantHasItsOwnParts(t *testing.T) {
	inLab(t, func(l *lab) {
		var flow outflow
		bodies := map[string]string{"en": noise(1, mib), "fr": noise(2, mib)}
		l.handle("/", flow.of(func(w http.ResponseWriter, r *http.Request) {
			document(bodies[r.Header.Get("Accept-Language")], forAnHour, firstTag, "Vary: Accept-Language")(w, r)
		}))
		l.wantRange(1, "/", bodies["en"], 0, mib/2, "", "Accept-Language: en")
		l.wantRange(1, "/", bodies["fr"], mib/2, mib, "", "Accept-Language: fr")
		for language, body := range bodies {
			l.get(2, "/", "Accept-Language: "+language).is(200, body, "")
		}
		l.wantCopies(&flow, bodies["en"], 2)
	})
}

func TestPurgesAndWritesEndParts(t *testing.T) {
	old, body := noise(1, 2*mib), noise(2, 2*mib)
	for name, end := range map[string]func(*lab){
		"a purge": func(l *lab) { l.purge(3, site+"/", false, 1, 2, 3) },
		"a write": func(l *lab) { l.do(3, http.MethodPut, "/") },
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(l *lab) {
				var flow outflow
				l.handle("/", flow.of(document(old, forAnHour, firstTag)))
				l.wantRange(1, "/", old, 0, mib/2, stored)
				underWay := Must(l.open(l.Context(), 2, http.MethodGet, "/", rangeOf(0, mib+mib/2)))
				time.Sleep(100 * time.Millisecond)

				// The tag stays, so nothing else would keep the old parts out.
				l.serve("/", body, forAnHour, firstTag)
				end(l)
				l.wantRange(1, "/", body, 0, mib, "")
				l.finish(underWay).is(206, old[:mib+mib/2], "")
				l.settle()
				l.crowd(3, func(_, node int) { l.get(node, "/").is(200, body, "") })
			})
		})
	}
}

func TestPartialCopyServesWhatItHoldsWithoutTheOrigin(t *testing.T) {
	body := noise(1, 2*mib)
	for name, c := range map[string]struct {
		cutOff func(*lab)
		fields []string
		status int
	}{
		"only-if-cached": {func(*lab) {}, []string{"Cache-Control: only-if-cached"}, 504},
		"origin down":    {func(l *lab) { l.stopOrigin() }, nil, 502},
		"origin down, and stale": {func(l *lab) {
			l.stopOrigin()
			l.pass(2 * time.Hour)
		}, nil, 502},
		"offline": {func(l *lab) {
			l.offline = true
			for node := 1; node <= 2; node++ {
				l.stop(node)
				l.start(node)
			}
			l.settle()
		}, nil, 504},
	} {
		for kind, target := range map[string]string{"plain": "/", "hash in name": blobIn("a", body)} {
			t.Run(name+"/"+kind, func(t *testing.T) {
				inLab(t, func(l *lab) {
					l.serve(target, body, forAnHour, firstTag)
					l.wantRange(1, target, body, 0, mib, stored)
					l.settle()
					c.cutOff(l)
					for node := 1; node <= 2; node++ {
						l.wantRange(node, target, body, 1000, mib/2, "hit", c.fields...)
						l.get(node, target, c.fields...).fails(c.status, "")
						l.get(node, target, append(c.fields, rangeOf(mib/2, mib+1))...).fails(c.status, "")
						l.wantRange(node, target, body, 0, mib, "hit", c.fields...)
					}
					l.wantFetches(target, 1)
				})
			})
		}
	}
}

func TestHeadAndConditionalRequestsOnAPartialCopy(t *testing.T) {
	inLab(t, func(l *lab) {
		body := noise(1, 2*mib)
		l.serve("/", body, forAnHour, firstTag)
		l.wantRange(1, "/", body, mib, 2*mib, stored)
		for node := 1; node <= 2; node++ {
			l.do(node, http.MethodHead, "/").is(200, "", "hit").has("Content-Length", fmt.Sprint(len(body))).has("Content-Range", "")
			l.get(node, "/", `If-None-Match: "1"`).is(304, "", "hit")
			l.get(node, "/", rangeOf(2*mib, 3*mib)).is(416, "", "hit")
			l.wantRange(node, "/", body, mib, mib+10, "hit", `If-Range: "1"`)
			l.get(node, "/", "Range: bytes=-10").is(206, body[len(body)-10:], "hit")
		}
		l.wantFetches("/", 1)
		several := l.get(2, "/", "Range: bytes=1500000-1500099,100-199")
		if several.err != nil || !strings.Contains(several.body, body[1500000:1500100]) || !strings.Contains(several.body, body[100:200]) {
			l.Errorf("a held and a missing range came as %q, %v", several.body, several.err)
		}
		l.get(1, "/", `If-Range: "0"`, rangeOf(mib, mib+10)).is(200, body, gapFilled)
	})
}

func TestSlowSiteIsLeftForTheOriginAndRemembered(t *testing.T) {
	inSites(t, options{}, func(l *lab) {
		body := noise(1, 4*mib)
		l.handle("*", after(100*time.Millisecond, pace(64<<10, 10*time.Millisecond, document(body, forAnHour, firstTag))))
		direct := l.get(1, "/0").is(200, body, stored).took
		l.get(1, "/1")
		l.settle()
		l.network.SetRate(1, 250_000, 0)
		l.network.SetRate(2, 250_000, 0)
		for i, most := range []time.Duration{2 * direct, direct * 12 / 10} {
			if took := l.get(3, pathNumber(i)).is(200, body, "").took; took > most {
				l.Errorf("download %d took %v, and the origin takes %v", i, took, direct)
			}
		}
	})
}

func TestSmallPartWithoutAValidatorAnswersOnlyRangesInsideIt(t *testing.T) {
	inLab(t, func(l *lab) {
		old, body := noise(1, 1000), noise(2, 1000)
		l.serve("/", old, forAnHour)
		l.wantRange(1, "/", old, 100, 500, stored)
		l.serve("/", body, forAnHour)
		l.wantRange(1, "/", old, 100, 200, localHit)
		l.wantRange(2, "/", old, 300, 500, peerHit)
		l.wantFetches("/", 1)
		l.wantRange(2, "/", body, 400, 600, "fwd=partial")
		l.get(1, "/").is(200, body, "fwd=partial")
		l.settle()
		l.get(2, "/").is(200, body, "hit")
	})
}
