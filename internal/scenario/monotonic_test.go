package scenario

import (
	"fmt"
	"io"
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/internal/policy"
)

// Node 1 has served version 1 and lost it, while node 2, which was away, still has version 0.
func TestNodeNeverGoesBack(t *testing.T) {
	evict := func(h *history) {
		for i := range 10 {
			h.get(1, fmt.Sprint("/o/filler", i))
		}
	}
	for name, story := range map[string]func(*history){
		"after eviction":     func(h *history) { h.read(&user{}, 1, "/o/0", 1); evict(h) },
		"after a crash":      func(h *history) { h.read(&user{}, 1, "/o/0", 1); evict(h); h.kill(1); h.start(1) },
		"after a write":      func(h *history) { h.do(1, "PUT", "/o/0") },
		"after a range":      func(h *history) { h.get(1, "/o/0", "Range: bytes=1-2") },
		"after no-store":     func(h *history) { h.get(1, "/o/0", "Cache-Control: no-store") },
		"after a long while": func(h *history) { h.read(&user{}, 1, "/o/0", 1); evict(h); time.Sleep(10 * time.Minute) },
	} {
		t.Run(name, func(t *testing.T) {
			inLabWith(t, options{nodes: 2, cacheSize: 100 << 10}, func(l *lab) {
				h := newHistory(l)
				h.read(&user{}, 2, "/o/0", 0)
				l.settle()
				l.kill(2)
				l.kill(1)
				l.start(1)
				h.version("/o/0", true)
				story(h)
				l.start(2)
				l.settle()
				l.stopOrigin()
				l.get(1, "/o/0").fails(http.StatusBadGateway, "origin.test")
				l.startOrigin()
				h.read(&user{}, 1, "/o/0", h.version("/o/0", false))
				l.awaitStability()
			})
		})
	}
}

func TestAnyNodesSightOfANewVersionEndsTheOld(t *testing.T) {
	for _, field := range []string{"Cache-Control: no-cache", "Cache-Control: no-store", "DCC-Accuracy: 1", `If-Match: "1"`} {
		inHistory(t, "fifo", policy.Upkeep{}, func(h *history) {
			h.read(&user{}, 2, "/o/0", 0)
			h.read(&user{}, 3, "/o/0", 0)
			h.version("/o/0", true)
			h.get(1, "/o/0", field).has("X-Version", "1")
			time.Sleep(10 * roundTrip)
			h.read(&user{}, 2, "/o/0", 1)
			h.read(&user{}, 3, "/o/0", 1)
		})
	}
}

func TestSlowReplyToAPostReplacesNothingNewer(t *testing.T) {
	inLab(t, func(l *lab) {
		var version atomic.Int64
		l.handle("/p", func(w http.ResponseWriter, r *http.Request) {
			v := version.Load()
			if r.Method != "GET" {
				v = version.Add(1)
			}
			delay, _ := time.ParseDuration(r.Header.Get("X-Delay"))
			time.Sleep(delay)
			setFields(w.Header(), []string{forAnHour, fmt.Sprintf(`Etag: "%d"`, v), "Content-Location: /p"})
			_, _ = io.WriteString(w, fmt.Sprint(v))
		})
		go l.do(1, "POST", "/p", "X-Delay: 2s")
		time.Sleep(time.Second)
		l.do(1, "PUT", "/p")
		l.get(1, "/p").is(200, "2", "")
		l.get(2, "/p").is(200, "2", "")
		time.Sleep(time.Minute)
		for n := 1; n <= 3; n++ {
			if r := l.get(n, "/p"); r.body != "2" {
				l.Errorf("node %d gave %s (%s)", n, r.body, r.Header.Get("Cache-Status"))
			}
		}
	})
}

func TestRollbackIsANewVersion(t *testing.T) {
	inLab(t, func(l *lab) {
		l.serve("/p", "A", forAnHour, `Etag: "A"`)
		l.get(1, "/p")
		l.serve("/p", "B", forAnHour, `Etag: "B"`)
		l.get(1, "/p", "Cache-Control: no-cache").is(200, "B", "")
		l.get(2, "/p")
		l.awaitStability()
		l.serve("/p", "A", forAnHour, `Etag: "A"`)
		l.get(1, "/p", "Cache-Control: no-store").is(200, "A", "")
		l.settle()
		for n := 1; n <= 3; n++ {
			if r := l.get(n, "/p"); r.body != "A" {
				l.Errorf("node %d gave %s (%s)", n, r.body, r.Header.Get("Cache-Status"))
			}
		}
	})
}

func TestVersionsThatOnlyPassThroughCount(t *testing.T) {
	const public = "Cache-Control: public, max-age=3600"
	for name, see := range map[string]func(*lab){
		"cookie": func(l *lab) { l.get(1, "/p", "Cache-Control: no-store", "Cookie: a=b").is(200, "new", "") },
		"head":   func(l *lab) { l.do(1, "HEAD", "/p", "Cache-Control: no-store").has("Etag", `"1"`) },
		"gone": func(l *lab) {
			l.handle("/p", answering(410, public))
			l.get(1, "/p", "Cache-Control: no-store").is(410, "", "")
		},
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(l *lab) {
				l.serve("/p", "old", public, `Etag: "0"`)
				l.get(1, "/p")
				l.serve("/p", "new", public, `Etag: "1"`)
				see(l)
				l.settle()
				if r := l.get(1, "/p"); r.body == "old" {
					l.Errorf("went back (%s)", r.Header.Get("Cache-Status"))
				}
			})
		})
	}
}
