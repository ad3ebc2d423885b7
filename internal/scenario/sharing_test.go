package scenario

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"slices"
	"testing"
	"time"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

func TestWhatOneFetchesTheOthersGet(t *testing.T) {
	inLab(t, func(l *lab) {
		for i, size := range []int{0, 1, 2000, 256 << 10, 3 << 20} {
			path, body := pathNumber(i), noise(i, size)
			l.serve(path, body, forAnHour, "X-Kept: yes")
			l.get(1, path).is(200, body, stored).has("Age", "")
			time.Sleep(10 * time.Second)
			l.get(1, path).is(200, body, localHit).has("Age", "10")
			l.get(2, path).is(200, body, peerHit).has("Age", "10").has("X-Kept", "yes")
			l.get(2, path).is(200, body, localHit).has("Age", "10")
			l.wantFetches(path, 1)
		}
	})
}

// The transcript of the three common requests, in round trips and in messages.
func TestFastPathCosts(t *testing.T) {
	inLabWith(t, options{nodes: 4}, func(l *lab) {
		l.serve("*", "body", forAnHour, "Vary: Accept-Encoding")
		cost := func(node int, path, status string) string {
			before := l.stats()
			took := l.get(node, path, "Accept-Encoding: gzip").is(200, "body", status).took
			time.Sleep(peerTimeout)
			after := l.stats()
			return fmt.Sprintf("%v round trips, %d locks, %d messages", float64(took)/float64(roundTrip), after.LockAcquires-before.LockAcquires, after.Messages-before.Messages)
		}
		// A lock is acquire, grant, release and acknowledgement, or nothing at the shard's home.
		// A miss takes it to claim and, after the reply, to publish. A peer hit adds one order for both extents.
		steps := []struct {
			node   int
			status string
			costs  []string
		}{
			{1, stored, []string{"0 round trips, 2 locks, 0 messages", "1 round trips, 2 locks, 8 messages"}},
			{2, peerHit, []string{"1 round trips, 1 locks, 1 messages", "2 round trips, 1 locks, 5 messages"}},
			{2, localHit, []string{"0 round trips, 0 locks, 0 messages"}},
		}
		seen := make([][]string, len(steps))
		for i := range 200 {
			if i%12 == 0 { // or the reclaiming of thresholds would be counted
				l.awaitStability()
			}
			for j, step := range steps {
				seen[j] = append(seen[j], cost(step.node, pathNumber(i), step.status))
			}
		}
		for j, step := range steps {
			if got := slices.Compact(slices.Sorted(slices.Values(seen[j]))); !slices.Equal(got, step.costs) {
				l.Errorf("%s costs %q, want %q", step.status, got, step.costs)
			}
		}
	})
}

func TestCrowdMakesOneFetch(t *testing.T) {
	body := noise(1, 1<<20)
	for name, handler := range map[string]http.HandlerFunc{
		"slow head":                after(time.Second, document(body, forAnHour)),
		"slow body":                trickle(100_000, document(body, forAnHour)),
		"slower than its lifetime": after(1100*time.Millisecond, document(body, forASec)),
		"unknown size": after(time.Second, trickle(100_000, func(w http.ResponseWriter, _ *http.Request) {
			setFields(w.Header(), []string{forAnHour})
			_, _ = io.WriteString(w, body)
		})),
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(l *lab) {
				l.handle("/", handler)
				l.crowd(30, func(_, node int) { l.get(node, "/").is(200, body, "") })
				l.wantFetches("/", 1)
			})
		})
	}
}

func TestFollowerStreamsAndOutlivesTheFirstClient(t *testing.T) {
	inLab(t, func(l *lab) {
		body := noise(1, 1<<20)
		const path = "/pool/a_1_all.deb" // which is known to be a document, so its head is waited for
		l.handle(path, after(5*time.Second, trickle(50_000, document(body, forAnHour))))
		ctx, cancel := context.WithTimeout(l.Context(), 2*time.Second)
		defer cancel()
		go func() { _, _ = l.open(ctx, 1, "GET", path) }()
		time.Sleep(time.Second)
		start := time.Now()
		idle := Must(l.open(l.Context(), 3, "GET", path))
		response := Must(l.open(l.Context(), 2, "GET", path))
		defer func() { _ = response.Body.Close() }()
		Must(response.Body.Read(make([]byte, 1)))
		if time.Since(start) > 5*time.Second {
			l.Errorf("the first byte took %v", time.Since(start))
		}
		l.finish(response).is(200, body[1:], peerHit)
		l.finish(idle).is(200, body, "fwd=uri-miss; collapsed; detail=peer")
		l.wantFetches(path, 1)
	})
}

func TestFillEndsWhenNobodyReadsIt(t *testing.T) {
	inLab(t, func(l *lab) {
		l.handle("/", trickle(1000, document(noise(1, 1<<20), forAnHour)))
		for node := 1; node <= 2; node++ {
			Check(Must(l.open(l.Context(), node, "GET", "/")).Body.Close())
		}
		time.Sleep(10 * time.Second)
		if l.seen("/")[0].Context().Err() == nil || l.node(1).Memory.Stats().ExtentBytes+l.node(2).Memory.Stats().ExtentBytes != 0 {
			l.Error("the fill goes on, or left something behind")
		}
	})
}

func TestUnshareableReplyFreesAllWaitersAtOnce(t *testing.T) {
	inLab(t, func(l *lab) {
		l.handle("/", after(time.Second, document("mine", "Cache-Control: private")))
		// The first crowd waits for one fetch. The second knows better.
		for _, limit := range []time.Duration{2100 * time.Millisecond, 1100 * time.Millisecond} {
			l.crowd(12, func(_, node int) {
				if took := l.get(node, "/").is(200, "mine", "fwd=uri-miss").took; took > limit {
					l.Errorf("a request took %v", took)
				}
			})
		}
		l.wantFetches("/", 24)
	})
}

func TestOriginDown(t *testing.T) {
	inLab(t, func(l *lab) {
		l.serve("/stale", "old", forASec)
		l.serve("/strict", "old", forASec+", must-revalidate")
		l.get(1, "/stale")
		l.get(1, "/strict")
		time.Sleep(time.Minute)
		l.stopOrigin()
		const warning = `110 dcc "Response is Stale", 111 dcc "Revalidation Failed"`
		l.get(1, "/stale").is(200, "old", localHit+"; ttl=-60").has("Warning", warning)
		l.get(3, "/stale").is(200, "old", peerHit).has("Warning", warning)
		l.get(3, "/strict").fails(504, "forbade")
		l.get(3, "/never").fails(502, "cannot connect to origin.test")

		l.network.Cut(func(_, to uint64) bool { return to == originHost })
		l.get(2, "/stale").is(200, "old", peerHit)
		l.get(2, "/never").fails(504, "origin.test did not answer")
	})
}

func TestBodyCutShortIsNeverWhole(t *testing.T) {
	for name, reply := range map[string]string{
		"by length": "Content-Length: 10\r\n\r\n12345",
		"chunked":   "Transfer-Encoding: chunked\r\n\r\n5\r\n12345\r\n",
	} {
		for _, control := range []string{"max-age=60", "no-store"} {
			t.Run(name+" "+control, func(t *testing.T) {
				inLab(t, func(l *lab) {
					l.handle("/", after(time.Second, verbatim("HTTP/1.1 200 OK\r\nCache-Control: "+control+"\r\n"+reply)))
					l.crowd(6, func(_, node int) { l.get(node, "/").isCutShort() })
					l.serve("/", "1234567890", forAnHour)
					l.get(2, "/").is(200, "1234567890", stored)
				})
			})
		}
	}
}

func TestBodyWithoutFramingIsNotStored(t *testing.T) {
	inLab(t, func(l *lab) {
		l.handle("/", verbatim("HTTP/1.0 200 OK\r\n"+forAnHour+"\r\n\r\nwho knows"))
		l.get(1, "/").is(200, "who knows", "fwd=uri-miss")
		l.get(1, "/").is(200, "who knows", "fwd=uri-miss")
	})
}

func TestEvictionKeepsTheLimitAndWhatIsUsed(t *testing.T) {
	inLabWith(t, options{cacheSize: 1 << 20}, func(l *lab) {
		body := noise(1, 30_000)
		l.serve("*", body, forAnHour)
		for i := range 150 {
			l.get(1, "/favourite").is(200, body, "")
			l.get(1, pathNumber(i)).is(200, body, stored)
			if used := l.node(1).Memory.Stats().ExtentBytes; used > 1<<20 {
				l.Fatalf("%d bytes are in use", used)
			}
		}
		l.wantFetches("/favourite", 1)
		l.get(2, "/149").is(200, body, peerHit)
		l.get(2, "/0").is(200, body, stored)
	})
}

func TestDocumentLargerThanTheCachePassesThrough(t *testing.T) {
	inLabWith(t, options{cacheSize: 1 << 20}, func(l *lab) {
		body := noise(1, 3<<20)
		l.serve("/sized", body, forAnHour)
		l.handle("/unsized", trickle(300_000, func(w http.ResponseWriter, _ *http.Request) {
			setFields(w.Header(), []string{forAnHour})
			_, _ = io.WriteString(w, body)
		}))
		for _, path := range []string{"/sized", "/unsized"} {
			l.get(1, path).is(200, body, "fwd=uri-miss")
			l.wantFetches(path, 1)
			l.crowd(6, func(_, node int) { l.get(node, path).is(200, body, "") })
		}
	})
}

func TestLoopbackOriginsStayOnTheirNode(t *testing.T) {
	inLab(t, func(l *lab) {
		l.serve("*", "mine", forAnHour)
		for _, url := range []string{"http://localhost/a", "http://me.test/b"} {
			l.get(1, url).is(200, "mine", stored)
			l.get(1, url).is(200, "mine", localHit)
			l.get(2, url).is(200, "mine", stored)
		}
		if !l.leaked("mine") || l.node(1).wire.contains("mine") {
			l.Error("a loopback document must be on disk, and never on the wire")
		}
	})
}
