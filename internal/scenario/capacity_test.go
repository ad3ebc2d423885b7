package scenario

import (
	"io"
	"math/rand/v2"
	"net/http"
	"strings"
	"testing"
	"time"
)

func (l *lab) held() (total int) {
	for _, i := range l.running() {
		total += l.node(i).Directory.Len()
	}
	return total
}

func TestSecondCopyOutlivesTheFirstAndIsMadeGood(t *testing.T) {
	inLabWith(t, options{nodes: 4, copies: 2}, func(l *lab) {
		l.fill(1, 40)
		large := noise(1, 2<<20)
		l.serve("/large", large, forAnHour)
		l.get(1, "/large")
		time.Sleep(2 * time.Second)
		l.stopOrigin()
		for _, victim := range []int{1, 2} {
			if l.held() != 82 {
				l.Errorf("%d copies of 41 documents before node %d dies", l.held(), victim)
			}
			l.kill(victim)
			l.gossip()
			l.settle()
		}
		l.kill(3)
		l.wantAll(4, 40, localHit)
		l.get(4, "/large").is(200, large, localHit)
	})
}

func TestLastCopiesOutlastSparesOfAnyKindAndSize(t *testing.T) {
	inLabWith(t, options{nodes: 2, copies: 1, cacheSize: 4 << 20}, func(l *lab) {
		body := noise(1, 256<<10)
		l.handle("*", trickle(100_000, func(w http.ResponseWriter, _ *http.Request) {
			setFields(w.Header(), []string{forAnHour})
			_, _ = io.WriteString(w, body) // chunked
		}))
		for round := range 2 {
			for i := range 22 {
				l.crowd(2, func(_, node int) { l.get(node, pathNumber(i)).is(200, body, "") })
				if time.Sleep(time.Second); round == 1 {
					l.wantFetches(pathNumber(i), 1)
				}
			}
		}
	})
}

func TestCapacityAddsUp(t *testing.T) {
	const documents, size = 768, 64 << 10 // 48 MiB
	for name, fetcher := range map[string]func(*rand.Rand) int{
		"fetched at random nodes": func(r *rand.Rand) int { return 1 + r.IntN(4) },
		"fetched at one node":     func(*rand.Rand) int { return 1 },
	} {
		t.Run(name, func(t *testing.T) {
			inLabWith(t, options{nodes: 4, copies: 2, cacheSize: 16 << 20}, func(l *lab) {
				random, body := rand.New(rand.NewPCG(1, 2)), noise(1, size)
				l.serve("*", body, forAnHour)
				for i := range documents {
					l.get(fetcher(random), pathNumber(i))
					time.Sleep(5 * time.Millisecond)
				}
				hits := 0
				for range 2 * documents {
					if r := l.get(1+random.IntN(4), pathNumber(random.IntN(documents))).is(200, body, ""); strings.Contains(r.Header.Get("Cache-Status"), "hit") {
						hits++
					}
				}
				if l.Logf("%d hits of %d", hits, 2*documents); hits < 2*documents*95/100 {
					l.Error("under 95% hits")
				}
				l.awaitStability()
				before := l.stats()
				if l.settle(); l.stats() != before {
					l.Error("a full cluster goes on shuffling copies")
				}
			})
		})
	}
}
