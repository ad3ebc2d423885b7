package scenario

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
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

func TestCopiesAreMadeGoodWhenTheAuditOvertakesRegistration(t *testing.T) {
	const documents = 1500
	var oneWay atomic.Int64
	oneWay.Store(int64(roundTrip / 2))
	inLabWith(t, options{copies: 2, delay: betweenNodes(func() time.Duration { return time.Duration(oneWay.Load()) })}, func(l *lab) {
		l.fill(1, documents)
		for victim := 2; victim <= 3; victim++ {
			time.Sleep(time.Minute)
			usual := oneWay.Swap(int64(45 * time.Millisecond))
			l.kill(victim)
			l.gossip()
			time.Sleep(time.Minute)
			oneWay.Store(usual)
			time.Sleep(time.Minute)
			if l.held() != 2*documents {
				l.Errorf("%d copies of %d documents after node %d died", l.held(), documents, victim)
			}
			l.start(victim + 2)
		}
	})
}

func TestNewcomerGetsMoreCopiesThanCanBeQueued(t *testing.T) {
	skipIfShort(t)
	const documents = 17_000
	inLabWith(t, options{nodes: 1, copies: 2}, func(l *lab) {
		l.fill(1, documents)
		l.settle()
		l.start(2)
		const further = 300 // which keep the queue from ever being empty
		for i := range further {
			l.get(1, pathNumber(documents+i))
			time.Sleep(700 * time.Millisecond)
		}
		if l.held() < 2*(documents+further)-2 {
			l.Errorf("%d copies of %d documents", l.held(), documents+further)
		}
	})
}

func TestHoldersOfRivalVersionsComeToRest(t *testing.T) {
	for _, o := range []options{{nodes: 3, copies: 2}, {nodes: 3, copies: 3}, {nodes: 6, copies: 3}} {
		var mu sync.Mutex
		random := rand.New(rand.NewPCG(1, 1))
		o.delay = betweenNodes(func() time.Duration {
			mu.Lock()
			defer mu.Unlock()
			return time.Duration(200+random.IntN(20_000)) * time.Microsecond
		})
		inLabWith(t, o, func(l *lab) {
			l.enrolAbsentee()
			l.silence(l.running()...)
			for _, i := range l.running() {
				l.node(i).Memory.SetLive([]uint64{uint64(i)})
			}
			l.settle()
			for _, i := range l.running() {
				l.serve("*", fmt.Sprint("version ", i), forAnHour, fmt.Sprintf(`Etag: "%d"`, i))
				for k := range 3 {
					l.get(i, pathNumber(k))
				}
			}
			l.settle()
			l.check() // which heals the network
		})
	}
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
				time.Sleep(time.Second)
				if round == 1 {
					l.wantFetches(pathNumber(i), 1)
				}
			}
		}
	})
}

func TestCapacityAddsUp(t *testing.T) {
	skipIfShort(t)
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
				l.Logf("%d hits of %d", hits, 2*documents)
				if hits < 2*documents*95/100 {
					l.Error("under 95% hits")
				}
				l.awaitStability()
				before := l.stats()
				l.settle()
				if l.stats() != before {
					l.Error("a full cluster goes on shuffling copies")
				}
			})
		})
	}
}
