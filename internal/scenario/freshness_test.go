package scenario

import (
	"fmt"
	"math"
	"math/rand/v2"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/internal/policy"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

func TestAccuracyIsChosenByRuleOrRequest(t *testing.T) {
	rules := []policy.Rule{{Path: "^/careful", Accuracy: new(0.99)}, {Path: "^/estimated", Estimate: "100m", Family: "uniform"}}
	inLabWith(t, options{rules: rules}, func(l *lab) {
		const confirmed = "fwd=stale; fwd-status=304"
		l.serve("*", "body", "Last-Modified: "+date(-1000*time.Second))
		l.serve("/estimated", "body", `Etag: "1"`)
		l.serve("/explicit", "body", forAnHour, `Etag: "1"`)
		for _, path := range []string{"/plain", "/strict", "/lax", "/careful", "/estimated", "/explicit"} {
			l.get(1, path).is(200, "body", stored)
		}
		time.Sleep(50 * time.Second)
		l.get(1, "/plain").is(200, "body", localHit)
		l.get(2, "/strict", "DCC-Accuracy: 0.99").is(200, "body", confirmed)
		l.get(1, "/careful").is(200, "body", confirmed)
		l.get(1, "/explicit", "DCC-Accuracy: 0.999").is(200, "body", localHit)
		l.get(1, "/explicit", "DCC-Accuracy: 1").is(200, "body", "fwd=request; fwd-status=304")
		l.get(1, "/plain", "DCC-Accuracy: 99%").fails(400, "like 0.99")
		time.Sleep(70 * time.Second)
		l.get(2, "/lax", "DCC-Accuracy: 0.5").is(200, "body", peerHit)
		l.get(1, "/plain").is(200, "body", confirmed)
		l.pass(36 * time.Minute) // a fifth of 200 minutes is its lifetime
		l.get(1, "/estimated").is(200, "body", localHit)
		l.pass(3 * time.Minute)
		l.get(1, "/estimated").is(200, "body", confirmed)
		if l.seen("/strict")[1].Header["Dcc-Accuracy"] != nil {
			l.Error("the field reached the origin")
		}
	})
}

func TestComplaintsAtOneNodeTeachTheOthers(t *testing.T) {
	inLab(t, func(l *lab) {
		l.handle("*", func(w http.ResponseWriter, r *http.Request) {
			document("body", "Last-Modified: "+date(-time.Hour))(w, r)
		})
		lifetimeAt2 := func(path string) time.Duration {
			l.get(2, path)
			return Must(l.node(2).Manager.Explain(l.Context(), site+path, true)).Copies[0].Lifetime
		}
		before := lifetimeAt2("/before")
		for range 20 {
			l.get(1, "/", "Cache-Control: no-cache")
			time.Sleep(5 * time.Second)
		}
		lifetimeAt2("/reminder")
		l.settle()
		if after := lifetimeAt2("/after"); before != 6*time.Minute || after > time.Minute {
			l.Errorf("the lifetime went from %v to %v", before, after)
		}
	})
}

func TestClusterDeliversTheAccuracyAskedFor(t *testing.T) {
	skipIfShort(t)
	const documents, requests, mean = 40, 8000, 100 * time.Second
	inLabWith(t, options{rules: []policy.Rule{{Path: "/", Accuracy: new(0.8)}}}, func(l *lab) {
		random := rand.New(rand.NewPCG(1, 1))
		var changes [documents][]time.Time
		for i := range changes {
			for at := time.Now().Add(-10 * mean); time.Until(at) < time.Hour; at = at.Add(time.Duration(random.ExpFloat64() * float64(mean))) {
				changes[i] = append(changes[i], at)
			}
		}
		current := func(i int) (version int) {
			for changes[i][min(version+1, len(changes[i])-1)].Before(time.Now()) {
				version++
			}
			return version
		}
		for i := range documents {
			l.handle(pathNumber(i), func(w http.ResponseWriter, r *http.Request) {
				version := current(i)
				document(fmt.Sprint(version), fmt.Sprintf(`Etag: "%d"`, version), "Last-Modified: "+date(time.Until(changes[i][version])))(w, r)
			})
		}
		var hits, right float64
		for n := range requests {
			time.Sleep(time.Second / 4)
			i := random.IntN(documents)
			if r := l.get(1+n%3, pathNumber(i)); n > requests/4 && strings.Contains(r.Header.Get("Cache-Status"), "hit") {
				hits++
				if r.body == fmt.Sprint(current(i)) {
					right++
				}
			}
		}
		l.Logf("%.0f of %.0f hits were current", right, hits)
		if math.Abs(right/hits-0.8) > 0.03 {
			l.Error("that is not 80%")
		}
	})
}

func TestEvictionSparesTheCopyThatIsLikelyRight(t *testing.T) {
	inLabWith(t, options{nodes: 1, cacheSize: 1 << 20}, func(l *lab) {
		body := noise(1, 200_000)
		l.serve("*", body, forAnHour)
		l.serve("/volatile", body, "Last-Modified: "+date(-20*time.Second))
		for _, path := range []string{"/oldest", "/volatile", "/0", "/1", "/2"} {
			l.get(1, path)
			time.Sleep(time.Minute)
		}
		l.get(1, "/oldest").is(200, body, localHit)
		l.get(1, "/volatile").is(200, body, stored)
	})
}

func TestOneNodeRefreshesAPopularDocument(t *testing.T) {
	inLabWith(t, options{prefetchRate: 1 << 20, rules: []policy.Rule{{Path: "^/ahead", Prefetch: []string{"refresh"}}}}, func(l *lab) {
		l.handle("*", after(100*time.Millisecond, document("body", "Cache-Control: max-age=60", `Etag: "1"`)))
		for _, path := range []string{"/ahead", "/ahead-unloved", "/plain"} {
			l.get(1, path)
		}
		for i := range 9 {
			l.get(1+i%3, "/ahead", "User-Agent: b")
			l.get(1+i%3, "/plain")
		}
		time.Sleep(70 * time.Second)
		l.crowd(3, func(_, node int) { l.get(node, "/ahead").is(200, "body", localHit) })
		time.Sleep(10 * time.Minute)
		l.wantFetches("/ahead", 2)
		l.wantFetches("/ahead-unloved", 1)
		l.wantFetches("/plain", 1)
	})
}

func TestResourcesAreFetchedAheadWithinTheBudget(t *testing.T) {
	inLabWith(t, options{prefetchRate: 10_000, rules: []policy.Rule{{Type: []string{"text/html"}, Prefetch: []string{"resources"}}}}, func(l *lab) {
		page := func(path, html string) { l.serve(path, html, forAnHour, "Content-Type: text/html") }
		image := noise(1, 20_000)
		l.serve("*", image, forAnHour)
		l.serve("/huge", noise(2, 200_000), forAnHour)
		page("/", `<img src=a><img src=huge><img src="http://other.test/elsewhere">`)
		l.get(1, "/", "Referer: secret")
		l.settle()
		l.get(2, "/a").is(200, image, peerHit)
		l.get(2, "/huge").is(200, noise(2, 200_000), stored)
		l.wantFetches("/elsewhere", 0)
		if l.seen("/a")[0].Header["Referer"] != nil {
			l.Error("a prefetch carried the client's fields")
		}
		for i := range 60 {
			page(pathNumber(i), fmt.Sprintf("<img src=/image%d>", i))
			l.get(1, pathNumber(i))
			time.Sleep(time.Second / 6)
		}
		if spent := l.node(1).Manager.Prefetched(); spent < 150_000 || spent > 15*10_000+100_000+21_000 {
			l.Errorf("prefetching took %d bytes in 15 s", spent)
		}
	})
}

func TestExplainSaysWhyAndWhere(t *testing.T) {
	inLabWith(t, options{rules: []policy.Rule{{Name: "docs", Path: "^/docs", Upkeep: policy.Upkeep{Coherence: "live"}}}}, func(l *lab) {
		l.serve("/docs", "body", "Last-Modified: "+date(-10*time.Hour))
		l.serve("/mine", "body", "Cache-Control: private")
		l.get(1, "/docs")
		l.get(2, "/docs")
		l.get(3, "/mine")
		time.Sleep(30 * time.Minute)
		explain := func(path string, want ...string) {
			text := fmt.Sprintf("%+v", Must(l.node(3).Manager.Explain(l.Context(), site+path, false)))
			for _, part := range want {
				if !strings.Contains(text, part) {
					l.Errorf("%s lacks %q", text, part)
				}
			}
		}
		explain("/docs", "had not changed for 10 hours", "Fresh for another 30 minutes", "89.8% likely", "Rules:docs", "partial updates", "Holders:[1 2]")
		explain("/mine", "last request, 30 minutes ago, was not stored, because the origin marks it private", "would not be stored")
		if l.node(3).Directory.Len() > 0 {
			l.Error("explaining stored something")
		}
	})
}

func TestConcurrentPrefetchesShareOneBudget(t *testing.T) {
	inLabWith(t, options{prefetchRate: 10_000, rules: []policy.Rule{{Type: []string{"text/html"}, Prefetch: []string{"resources"}}}}, func(l *lab) {
		l.handle("*", after(100*time.Millisecond, document(noise(1, 99_000), forAnHour)))
		for p := range 8 {
			var html strings.Builder
			for i := range 12 {
				fmt.Fprintf(&html, "<img src=/i%d-%d>", p, i)
			}
			l.serve(fmt.Sprint("/page", p), html.String(), forAnHour, "Content-Type: text/html")
			l.get(1, fmt.Sprint("/page", p))
		}
		time.Sleep(time.Second)
		if spent := l.node(1).Manager.Prefetched(); spent > 220_000 {
			l.Errorf("%d bytes in 1 s at 10 kB/s", spent)
		}
	})
}

func TestRefreshesKeepToTheBudget(t *testing.T) {
	inLabWith(t, options{nodes: 1, prefetchRate: 10_000, rules: []policy.Rule{{Path: "^/", Prefetch: []string{"refresh"}}}}, func(l *lab) {
		l.serve("*", noise(1, 99_000), "Cache-Control: max-age=60")
		for i := range 600 {
			l.get(1, fmt.Sprint("/", i/3))
		}
		l.handle("*", after(100*time.Millisecond, document(noise(1, 99_000), "Cache-Control: max-age=60")))
		time.Sleep(time.Minute)
		if spent := l.node(1).Manager.Prefetched(); spent > 800_000 {
			l.Errorf("%d bytes in 60 s at 10 kB/s", spent)
		}
	})
}
