package scenario

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/internal/policy"
)

var lazily = policy.Upkeep{Period: "1h"}

// inHistory runs a story about the object "o" on three nodes.
func inHistory(t *testing.T, model string, upkeep policy.Upkeep, story func(*history)) {
	t.Helper()
	inLabWith(t, options{rules: []policy.Rule{ruleFor("o", model, upkeep)}}, func(l *lab) {
		h := newHistory(l)
		h.pause = 10 * roundTrip
		story(h)
	})
}

// Each story breaks a guarantee under one model, and keeps it under the next stronger.
func TestEachModelPermitsWhatTheStrongerForbids(t *testing.T) {
	a, b := &user{number: 1}, &user{number: 2}
	for _, c := range []struct {
		weak, strong string
		guarantee
		story func(*history)
	}{
		{"causal", "sequential", sequential, func(h *history) {
			h.act(b, 2, "GET", "/o/0")
			h.act(b, 2, "GET", "/o/0")
			h.act(a, 1, "PUT", "/o/0")
			h.act(b, 2, "GET", "/o/0")
		}},
		{"pram", "causal", causal, func(h *history) { // an answer shows before the article that it answers
			h.act(b, 2, "GET", "/o/0")
			h.version("/o/0", true)
			h.act(a, 1, "GET", "/o/0", "Cache-Control: no-cache")
			h.act(a, 1, "PUT", "/o/1")
			h.act(b, 2, "GET", "/o/1")
			h.act(b, 2, "GET", "/o/0")
		}},
		{"fifo", "pram", pram, func(h *history) { // an index shows before the page that it links to
			h.act(b, 2, "GET", "/o/0")
			h.act(a, 1, "PUT", "/o/0")
			h.act(a, 1, "PUT", "/o/1")
			h.act(b, 2, "GET", "/o/1")
			h.act(b, 2, "GET", "/o/0")
		}},
		{"eventual", "fifo", fifo, func(h *history) { // a slow fill overwrites a newer one
			go h.act(b, 1, "GET", "/o/0", "X-Delay: 2s")
			time.Sleep(time.Second)
			h.version("/o/0", true)
			h.act(a, 1, "GET", "/o/0", "Cache-Control: no-cache")
			time.Sleep(2 * time.Second)
			h.stopOrigin()
			h.act(a, 1, "GET", "/o/0")
		}},
	} {
		for _, model := range []string{c.weak, c.strong} {
			t.Run(c.name+" under "+model, func(t *testing.T) {
				inHistory(t, model, lazily, func(h *history) {
					c.story(h)
					if breach := h.broken("o", c.guarantee); (breach != "") != (model == c.weak) {
						h.Errorf("the checker says %q of %+v", breach, h.ops)
					}
				})
			})
		}
	}
}

func TestWeakerModelsSendLess(t *testing.T) {
	var peerBytes, fetches []int
	for _, model := range []string{"sequential", "causal", "pram", "fifo", "eventual"} {
		inHistory(t, model, policy.Upkeep{}, func(h *history) {
			before := h.bytesSent()
			for i := range 90 {
				h.do(1+i%3, "HEAD", "/o/0")
				h.get(1+i%3, fmt.Sprint("/o/", 3+i/3))
			}
			h.awaitStability()
			peerBytes, fetches = append(peerBytes, h.bytesSent()-before), append(fetches, len(h.seen("/o/3")))
		})
	}
	t.Logf("bytes between nodes %v, requests to the origin for each document %v", peerBytes, fetches)
	if fetches[0] != 3 || fetches[1] != 1 || peerBytes[1] <= peerBytes[2] || peerBytes[2] <= peerBytes[3] || peerBytes[3] <= peerBytes[4] {
		t.Error("a weaker model saves nothing")
	}
}

// Each story breaks a client's guarantee without a token, and keeps it with one.
func TestTokenKeepsTheFourClientGuarantees(t *testing.T) {
	observe := func(h *history) {
		h.act(&user{number: 2}, 2, "GET", "/o/1")
		h.act(&user{number: 2}, 2, "GET", "/o/0")
	}
	readNew := func(h *history, u *user) {
		h.version("/o/0", true)
		h.act(u, 1, "GET", "/o/0", "Cache-Control: no-cache")
	}
	write := func(h *history, u *user) { h.act(u, 1, "PUT", "/o/0") }
	readAgain := func(h *history, u *user) { h.act(u, 2, "GET", "/o/0") }
	writeOther := func(h *history, u *user) {
		h.act(u, 3, "PUT", "/o/1")
		observe(h)
	}
	for _, c := range []struct {
		guarantee
		first, then func(*history, *user)
	}{{readYourWrites, write, readAgain}, {monotonicReads, readNew, readAgain}, {monotonicWrites, write, writeOther}, {writesFollowReads, readNew, writeOther}} {
		for _, run := range [][2]string{{"fifo", ""}, {"fifo", "new"}, {"eventual", "new"}} {
			t.Run(fmt.Sprint(c.name, run), func(t *testing.T) {
				inHistory(t, run[0], lazily, func(h *history) {
					u := &user{number: 1, token: run[1]}
					h.read(&user{number: 2}, 2, "/o/0", 0)
					c.first(h, u)
					c.then(h, u)
					for i := range h.ops {
						h.ops[i].roams = h.ops[i].client == 1
					}
					if breach := h.broken("o", c.guarantee); (breach != "") != (run[1] == "") {
						h.Errorf("the checker says %q of %+v", breach, h.ops)
					}
				})
			})
		}
	}
}

func TestTokenIsBoundedAndShrinksAndCannotBeForged(t *testing.T) {
	inHistory(t, "fifo", lazily, func(h *history) {
		u := &user{number: 1, token: "new"}
		h.read(&user{}, 2, "/o/0", 0)
		h.act(u, 1, "PUT", "/o/0")
		for i := range 100 {
			h.read(u, 1, fmt.Sprint("/o/a", i), 0)
		}
		h.read(u, 2, "/o/0", 1)
		if len(u.token) > 3000 {
			h.Errorf("the token has %d bytes", len(u.token))
		}
		short := &user{token: "new"}
		h.read(short, 3, "/o/b", 0)
		long := len(short.token)
		h.awaitStability()
		h.read(short, 3, "/o/b", 0)
		if len(short.token) >= long {
			h.Error("a stable version is still in the token")
		}
		h.get(1, "/o/0", "DCC-Session: A"+u.token).fails(400, "DCC-Session: new")
	})
}

// Globe §4.1: the master adds to the page, and must see that; the others get the additions now and then, in order.
func TestConferencePage(t *testing.T) {
	inLabWith(t, options{rules: []policy.Rule{{Path: "^/conference", Upkeep: policy.Upkeep{Coherence: "published", Period: "1m"}}}}, func(l *lab) {
		const master, participant = 1, 2
		page := noise(1, 400_000)
		publish := func() { l.serve("/conference", page, forAnHour, fmt.Sprintf(`Etag: "%d"`, len(page))) }
		publish()
		time.Sleep(time.Until(time.Now().Truncate(time.Minute).Add(time.Minute)))
		first := page
		l.get(master, "/conference").is(200, first, stored)
		l.get(participant, "/conference").is(200, first, peerHit)
		l.get(participant, "/conference").is(200, first, localHit)
		time.Sleep(time.Second)
		sent := l.bytesSent()
		for _, news := range []string{"the programme", "registration", "hotels"} {
			page += news
			publish()
			l.do(master, "PUT", "/conference")
			l.get(master, "/conference").is(200, page, "")
			time.Sleep(time.Second)
			l.get(participant, "/conference").is(200, first, localHit)
		}
		time.Sleep(time.Minute)
		l.stopOrigin()
		l.get(participant, "/conference").is(200, page, localHit)
		l.wantFetches("/conference", 1+3+3)
		if l.bytesSent()-sent > 10_000 {
			l.Errorf("the additions took %d bytes between nodes", l.bytesSent()-sent)
		}
	})
}

// Node 2 holds version 0, node 1 writes version 1, and the transcript is what node 2 then does.
func TestEverySettingMakesADifference(t *testing.T) {
	type upkeep = policy.Upkeep
	for want, u := range map[string]upkeep{
		"told, drops it, 1 from the origin, later 1":                {},
		"told, gets 30 kB, 1 from itself, later 1":                  {Propagation: "update"},
		"told, gets a patch, 1 from itself, later 1":                {Propagation: "update", Transfer: "partial"},
		"told, keeps it, 1 from the origin, later 1":                {Transfer: "notification"},
		"told, keeps it, 0 from itself, later 1":                    {Transfer: "notification", Outdated: "wait"},
		"not told, keeps it, 0 from itself, later 1":                {Instant: "periodic", Period: "1m"},
		"not told, keeps it, 1 from the origin, later 1":            {Initiative: "pull"},
		"not told, keeps it, 0 from itself, later 1, having to ask": {Initiative: "pull", Period: "1m"},
	} {
		t.Run(want, func(t *testing.T) {
			inLabWith(t, options{rules: []policy.Rule{{Type: []string{"a/*"}, Upkeep: u}}}, func(l *lab) {
				body := noise(1, 30_000)
				l.enrolAbsentee()
				time.Sleep(time.Until(time.Now().Truncate(time.Minute).Add(time.Minute)))
				l.serve("/", body+"0", forAnHour, "Content-Type: a/b")
				l.get(1, "/")
				l.get(2, "/")
				l.awaitStability()
				l.serve("/", body+"1", forAnHour, "Content-Type: a/b")
				heard, sent := l.node(2).notices.count(), l.bytesSent()
				l.do(1, "PUT", "/")
				l.settle()
				story := []string{"not told", "drops it"}
				if l.node(2).notices.count() > heard {
					story[0] = "told"
				}
				for c := range l.node(2).Directory.Copies() {
					story[1] = "keeps it"
					if c.Resident < 6*time.Second {
						story[1] = []string{"gets a patch", "gets 30 kB"}[min((l.bytesSent()-sent)/30_000, 1)]
					}
				}
				r := l.get(2, "/")
				from := map[bool]string{true: "itself", false: "the origin"}[strings.Contains(r.Header.Get("Cache-Status"), localHit)]
				asked := l.node(2).Memory.Stats().Messages
				time.Sleep(time.Minute)
				unmoved := l.node(2).Memory.Stats().Messages == asked && l.node(2).notices.count() == heard
				story = append(story, r.body[len(body):]+" from "+from, "later "+l.get(2, "/").body[len(body):])
				if unmoved && from == "itself" {
					story = append(story, "having to ask")
				}
				if got := strings.Join(story, ", "); got != want {
					l.Errorf("got %q", got)
				}
			})
		})
	}
}

func TestFullAccessBringsTheWholeForARange(t *testing.T) {
	inLabWith(t, options{rules: []policy.Rule{{Path: "^/full", Access: "full"}}}, func(l *lab) {
		l.serve("*", "0123456789", forAnHour, `Etag: "1"`)
		for path, then := range map[string]string{"/full": peerHit, "/partial": "fwd=partial"} {
			l.get(1, path, "Range: bytes=2-3").is(206, "23", "fwd=uri-miss")
			l.settle()
			l.get(2, path, "Range: bytes=4-5").is(206, "45", then)
		}
	})
}

func TestBasesForDifferencesCrowdNothingOut(t *testing.T) {
	for _, u := range []policy.Upkeep{{Coherence: "published", Period: "1h", Transfer: "full"}, {Coherence: "published", Period: "1h"}, {Coherence: "live"}} {
		t.Run(u.Coherence+u.Transfer, func(t *testing.T) {
			inLabWith(t, options{nodes: 1, cacheSize: 4 << 20, rules: []policy.Rule{{Path: "^/p", Upkeep: u}}}, func(l *lab) {
				l.serve("*", noise(99, 400_000), forAnHour)
				l.get(1, "/bystander")
				for i := range 15 {
					l.serve("/p", noise(i, 400_000), forAnHour, fmt.Sprintf(`Etag: "%d"`, i))
					l.do(1, "PUT", "/p")
					l.get(1, "/p")
					time.Sleep(time.Second)
				}
				time.Sleep(10 * time.Minute)
				l.get(1, "/bystander")
				l.get(1, "/other")
				l.get(1, "/other")
				l.wantFetches("/bystander", 1)
				l.wantFetches("/other", 1)
			})
		})
	}
}

func TestTokenThatOverflowedRecovers(t *testing.T) {
	inLab(t, func(l *lab) {
		l.serve("*", "x", forAnHour, `Etag: "1"`)
		token := "new"
		get := func(n int, path string) {
			r := l.get(n, path, "DCC-Session: "+token)
			token = r.Header.Get("DCC-Session")
		}
		for i := range 30 {
			get(1, fmt.Sprint("/a", i))
		}
		time.Sleep(10 * time.Minute)
		l.awaitStability()
		for range 5 {
			get(1, "/a0")
			time.Sleep(time.Minute)
		}
		l.wantFetches("/a0", 1)
	})
}

func TestRoamingTokenShedsWhatIsStable(t *testing.T) {
	inLab(t, func(l *lab) {
		l.serve("*", "x", forAnHour, `Etag: "1"`)
		token := "new"
		for i := range 30 {
			token = l.get(1+i%2, fmt.Sprint("/a", i), "DCC-Session: "+token).Header.Get("DCC-Session")
			l.awaitStability()
		}
		l.get(1, "/a0", "DCC-Session: "+token)
		l.wantFetches("/a0", 1)
	})
}

func TestPrivateRepliesLeaveTheSharedCopyAlone(t *testing.T) {
	for _, preset := range []string{"default", "forum"} {
		t.Run(preset, func(t *testing.T) {
			inLabWith(t, options{rules: []policy.Rule{{Path: "^/p", Upkeep: policy.Upkeep{Coherence: preset}}}}, func(l *lab) {
				anonymous := 0
				l.handle("/p", func(w http.ResponseWriter, r *http.Request) {
					if r.Header["Cookie"] != nil {
						document("mine", "Cache-Control: private")(w, r)
						return
					}
					anonymous++
					document("all", "Last-Modified: Mon, 01 Jan 1990 00:00:00 GMT", `Etag: "1"`)(w, r)
				})
				for range 10 {
					l.get(2, "/p").is(200, "all", "")
					l.settle()
					l.get(1, "/p", "Cookie: a=b").is(200, "mine", "")
					l.settle()
				}
				if anonymous != 1 {
					l.Errorf("%d anonymous requests reached the origin", anonymous)
				}
			})
		})
	}
}
