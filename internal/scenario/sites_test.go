package scenario

import (
	"context"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/cluster"
	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/internal/link/relais"
	"github.com/dcc-cache/dcc/internal/policy"
)

const (
	siteTrip  = 30 * time.Millisecond
	failAfter = 6 * time.Second
	siteHit   = "hit; detail=site"
)

func (o options) siteOf(node int) int {
	if node < 1 || node > len(o.sites) {
		return 0
	}
	return o.sites[node-1]
}

// A siteNetwork links every site of a lab with every other.
type siteNetwork struct {
	lab  *lab
	node int
	dsm.Transport
}

func (s siteNetwork) SiteID() uint64    { return uint64(s.lab.siteOf(s.node) + 1) }
func (s siteNetwork) CloseSites() error { return s.Close() }

func (s siteNetwork) Sites() (sites []cluster.Site) {
	for _, site := range slices.Compact(slices.Sorted(slices.Values(s.lab.sites))) {
		if site != s.lab.siteOf(s.node) && !s.lab.unlinked.Load() {
			sites = append(sites, cluster.Site{ID: uint64(site + 1), Name: fmt.Sprint(site)})
		}
	}
	return sites
}

func (s siteNetwork) DialSite(ctx context.Context, site uint64) (conn net.Conn, err error) {
	for _, i := range rand.Perm(len(s.lab.sites)) {
		if s.lab.sites[i] == int(site-1) {
			ctx, cancel := context.WithTimeout(ctx, 50*time.Millisecond)
			conn, err = s.Dial(ctx, uint64(i+1))
			cancel()
			if err == nil {
				break
			}
		}
	}
	return conn, err
}

func (s siteNetwork) AcceptSite() (uint64, net.Conn, error) {
	from, conn, err := s.Accept()
	return uint64(s.lab.siteOf(int(from)) + 1), conn, err
}

// inSites runs three sites, of the nodes 1 and 2, 3 and 4, and 5 and 6.
func inSites(t *testing.T, o options, test func(*lab)) {
	t.Helper()
	o.nodes, o.sites = 6, []int{0, 0, 1, 1, 2, 2}
	inLabWith(t, o, test)
}

func (l *lab) serveSlowly(path, body string, fields ...string) {
	l.handle(path, after(100*time.Millisecond, document(body, fields...)))
}

// isolate cuts one site off from the others.
func (l *lab) isolate(site int) {
	l.network.Cut(func(from, to uint64) bool {
		return max(from, to) < clientHost && (l.siteOf(int(from)) == site) != (l.siteOf(int(to)) == site)
	})
}

func TestSitesFetchOnceInAllAndAMissIsNoSlower(t *testing.T) {
	for mode, name := range relais.Modes {
		t.Run(name, func(t *testing.T) {
			inSites(t, options{mode: relais.Mode(mode)}, func(l *lab) {
				bodies := []string{"", "small", noise(1, 3<<20)}
				for i, body := range bodies {
					l.serveSlowly(pathNumber(i), body, forAnHour, "Vary: Accept-Encoding, Cookie")
					if took := l.get(2, pathNumber(i), "Accept-Encoding: gzip").is(200, body, stored).took; took > 100*time.Millisecond+roundTrip {
						l.Errorf("a miss took %v", took)
					}
				}
				l.settle()
				if name == "popular" {
					l.serveSlowly("/once", "body", forAnHour)
					l.get(1, "/once")
					for i := range bodies {
						l.get(2, pathNumber(i), "Accept-Encoding: gzip")
					}
					l.settle()
					l.get(3, "/once").is(200, "body", stored)
				}
				for i, body := range bodies {
					l.get(4, pathNumber(i), "Accept-Encoding: gzip").is(200, body, siteHit).has("Age", map[bool]string{false: "5", true: "10"}[name == "popular"])
					l.get(3, pathNumber(i), "Accept-Encoding: gzip").is(200, body, peerHit)
					l.get(5, pathNumber(i), "Accept-Encoding: gzip").is(200, body, siteHit)
					l.wantFetches(pathNumber(i), 1)
				}
				l.get(6, "/1", "Accept-Encoding: br, identity;q=0").is(200, "small", "fwd=vary-miss; stored")
				l.get(6, "/1", "Accept-Encoding: gzip", "Cookie: secret").is(200, "small", "fwd=vary-miss")
				if l.node(6).wan.contains("secret") {
					l.Error("a cookie went to another site")
				}
			})
		})
	}
}

func TestRuleKeepsDocumentsAtHome(t *testing.T) {
	inSites(t, options{rules: []policy.Rule{{Path: "^/open", Export: new(true)}, {Path: "/", Export: new(false)}}}, func(l *lab) {
		l.serveSlowly("*", "body", forAnHour)
		l.get(1, "/open")
		l.get(1, "/closed")
		l.settle()
		l.stopOrigin()
		l.get(3, "/open").is(200, "body", siteHit)
		l.get(3, "/closed").fails(502, "origin.test")
	})
}

func TestAnotherNodeTakesOverAsGateway(t *testing.T) {
	inSites(t, options{}, func(l *lab) {
		l.serveSlowly("*", "body", forAnHour)
		l.get(2, "/before")
		l.get(1, "/lost")
		l.settle()
		l.kill(1)
		l.kill(3)
		// Each survivor is alone in its site, so what it fetches over plain HTTP would need to be confirmed.
		const meanwhile, after = "https://origin.test/meanwhile", "https://origin.test/after"
		l.get(4, meanwhile).is(200, "body", stored)
		l.gossip()
		l.get(2, after)
		l.settle()
		l.get(4, "/before").is(200, "body", siteHit)
		l.get(4, after).is(200, "body", siteHit)
		l.get(2, meanwhile).is(200, "body", siteHit)
		if took := l.get(6, "/lost").is(200, "body", stored).took; took > 100*time.Millisecond+roundTrip {
			l.Errorf("a dead node's document is still listed: %v", took)
		}
	})
}

func TestOtherSitesConfirmWhatWasFetchedAway(t *testing.T) {
	inSites(t, options{}, func(l *lab) {
		l.serveSlowly("*", "the hotel's", forAnHour, `Etag: "hotel"`)
		l.stop(1)
		for _, path := range []string{"/same", "/other", "/unreachable"} {
			l.get(2, path)
		}
		l.settle()
		l.serveSlowly("/other", "the lab's", forAnHour, `Etag: "lab"`)
		l.get(3, "/same").is(200, "the hotel's", "fwd=stale; fwd-status=304; detail=site")
		l.get(3, "/other").is(200, "the lab's", "fwd=stale; stored")
		l.settle()
		l.get(4, "/same").is(200, "the hotel's", "hit")
		l.get(4, "/other").is(200, "the lab's", "")
		l.stopOrigin()
		l.get(3, "/unreachable").fails(502, "origin.test")
	})
}

func TestChangesCrossLinks(t *testing.T) {
	for name, change := range map[string]func(*lab){
		"reload": func(l *lab) { l.get(2, "/", "Cache-Control: no-cache") },
		"write":  func(l *lab) { l.do(2, "PUT", "/") },
		"purge":  func(l *lab) { l.purge(2, site+"/", false, 1, 2) },
	} {
		for _, cut := range []time.Duration{0, failAfter / 2, time.Minute} {
			t.Run(fmt.Sprint(name, cut), func(t *testing.T) {
				inSites(t, options{}, func(l *lab) {
					l.serveSlowly("*", "old", forAnHour)
					for _, node := range []int{2, 4, 6} {
						l.get(node, "/")
						l.settle()
					}
					l.get(4, "/only-there")
					l.settle()
					l.serveSlowly("*", "new", forAnHour)
					if cut > 0 {
						l.isolate(0)
						if took := l.get(1, "/only-there").is(200, "new", stored).took; took > 100*time.Millisecond+peerTimeout+roundTrip {
							l.Errorf("a request took %v", took)
						}
					}
					change(l)
					time.Sleep(cut)
					l.network.Cut(nil)
					l.settle()
					l.get(1, "/").is(200, "new", "")
					l.settle()
					l.crowd(6, func(_, node int) { l.get(node, "/").is(200, "new", "") })
				})
			})
		}
	}
}

func TestPurgeFromBeforeALinkLeavesTheOtherSiteAlone(t *testing.T) {
	inSites(t, options{}, func(l *lab) {
		l.unlinked.Store(true)
		l.serveSlowly("*", "body", forAnHour)
		l.get(3, "/theirs")
		l.purge(1, "", true, 1, 2)
		l.get(1, "/ours")
		l.settle()
		l.unlinked.Store(false)
		l.settle()
		l.get(4, "/theirs").is(200, "body", peerHit)
		l.get(4, "/ours").is(200, "body", siteHit)
	})
}

func TestFastOriginBeatsASiteUntilItIsDown(t *testing.T) {
	inSites(t, options{}, func(l *lab) {
		l.fill(1, 4)
		l.serve("/index", "body", `Etag: "1"`)
		l.get(1, "/index")
		l.settle()
		l.get(3, "/0").is(200, "body", siteHit)
		l.get(3, "/new")
		l.get(3, "/1").is(200, "body", stored)
		l.stopOrigin()
		l.get(3, "/2").is(200, "body", siteHit)
		if r := l.get(3, "/index").is(200, "body", siteHit); !strings.Contains(r.Header.Get("Warning"), "110") {
			l.Error("a stale copy came without a warning")
		}
	})
}

func TestBodyGoesOnFromTheOriginWhenALinkIsCut(t *testing.T) {
	inSites(t, options{}, func(l *lab) {
		body := noise(1, 2<<20)
		l.handle("/", after(time.Second, trickle(200_000, document(body, forAnHour, `Etag: "1"`))))
		go l.get(1, "/")
		time.Sleep(4 * time.Second)
		time.AfterFunc(2*time.Second, func() { l.isolate(0) })
		l.get(3, "/").is(200, body, siteHit)
		if got := l.seen("/")[1].Header.Get("Range"); !strings.HasPrefix(got, "bytes=1") {
			l.Errorf("the origin was asked for %q", got)
		}
	})
}

func TestGatewayThatReturnsRecoversItsLinks(t *testing.T) {
	inSites(t, options{linkTimeout: 10 * time.Minute}, func(l *lab) {
		l.serveSlowly("*", "body", forAnHour)
		l.silence(3)
		l.node(3).Memory.SetLive([]dsm.NodeID{3})
		l.node(4).Memory.SetLive([]dsm.NodeID{4})
		time.Sleep(20 * time.Second)
		l.network.Cut(nil)
		l.gossip()
		time.Sleep(time.Minute)
		l.get(4, "/x")
		l.settle()
		l.get(2, "/x").is(200, "body", siteHit)
	})
}

// A site starts to fetch; another writes; the first then announces what it fetched.
func TestWriteEndsAFetchUnderWayAtAnotherSite(t *testing.T) {
	inSites(t, options{}, func(l *lab) {
		l.handle("/", after(3*time.Second, document("old", forAnHour, `Etag: "1"`)))
		go l.get(4, "/")
		time.Sleep(100 * time.Millisecond)
		l.serveSlowly("/", "new", forAnHour, `Etag: "2"`)
		l.do(2, "PUT", "/")
		time.Sleep(10 * time.Second)
		for _, n := range []int{4, 6, 1, 2} {
			l.get(n, "/").is(200, "new", "")
		}
	})
}

func TestSitesDoNotTakeTurnsToFetchWithoutAStrongValidator(t *testing.T) {
	for _, mode := range []relais.Mode{relais.Full, relais.Popular} {
		for _, validator := range []string{"X-None: 1", `Etag: W/"1"`} {
			inSites(t, options{mode: mode}, func(l *lab) {
				l.serveSlowly("*", "body", forAnHour, validator)
				for range 5 {
					go l.get(2, "/")
					l.get(4, "/")
					time.Sleep(2 * time.Second)
				}
				l.wantFetches("/", 2)
			})
		}
	}
}

func TestURLsThatAreHeldBackDoNotCrossWithTheOriginDown(t *testing.T) {
	for _, rule := range []policy.Rule{{Path: "/", Export: new(false)}, {Type: []string{"text/html"}, Export: new(false)}} {
		inSites(t, options{rules: []policy.Rule{rule}}, func(l *lab) {
			l.stopOrigin()
			l.get(2, "/payroll-plans")
			if l.node(2).wan.contains("payroll-plans") {
				l.Error("the URL crossed the link")
			}
		})
	}
}

func TestImporterDoesNotWaitOutAnotherSitesStalledFetch(t *testing.T) {
	inSites(t, options{}, func(l *lab) {
		body := noise(1, 1<<20)
		l.handle("/", func(w http.ResponseWriter, r *http.Request) {
			l.serve("/", body, forAnHour, `Etag: "1"`)
			maps.Copy(w.Header(), http.Header{"Cache-Control": {"max-age=3600"}, "Etag": {`"1"`}, "Content-Length": {fmt.Sprint(len(body))}})
			_, _ = io.WriteString(w, body[:1<<19])
			_ = http.NewResponseController(w).Flush()
			time.Sleep(time.Minute)
			_, _ = io.WriteString(w, body[1<<19:])
		})
		go l.get(2, "/")
		l.settle()
		began := time.Now()
		l.get(4, "/").is(200, body, "")
		if time.Since(began) > 35*time.Second {
			l.Errorf("waited for %v", time.Since(began))
		}
		time.Sleep(time.Minute)
	})
}
