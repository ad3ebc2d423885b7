package scenario

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo"
	"github.com/dcc-cache/dcc/internal/policy"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

// reclaimTime is long enough for every threshold that can go to be reclaimed.
const reclaimTime = 25 * time.Second

// forget takes a node that is not running out of the members. It rejoins when it next starts.
func (l *lab) forget(i int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.forgotten[i] = true
}

// cutOff partitions one running node from the others, and both sides know.
func (l *lab) cutOff(away int) {
	l.silence(away)
	for _, i := range l.running() {
		l.node(i).Memory.SetLive(slices.DeleteFunc(l.live(i), func(j uint64) bool { return (int(j) == away) != (i == away) }))
	}
}

// restartRoom stops every running node, and then starts those in order.
func (l *lab) restartRoom(order ...int) {
	for _, i := range l.running() {
		l.stop(i)
	}
	for _, i := range order {
		l.start(i)
		time.Sleep(reclaimTime / 2)
	}
}

// TestSimulation's faults are over before a threshold can be reclaimed. Here a node stays away until they all are, while
// documents change and are evicted. To replay a seed: -run LongAbsence -args -from N -seeds 1
func TestModelsHoldThroughALongAbsence(t *testing.T) {
	const away, documents = 3, 6
	eachOfSeeds(t, max(seedsToRun()/15, min(*seedCount, 4)), func(t *testing.T, seed int, o options) {
		model := []string{"fifo", "fifo", "fifo", "pram", "causal"}[seed%5]
		o.nodes, o.sites, o.cacheSize = 3, nil, 200<<10
		o.rules = []policy.Rule{ruleFor(model, model, upkeeps[seed/5%len(upkeeps)])}
		inLabWith(t, o, func(l *lab) {
			h := newHistory(l)
			random := rand.New(rand.NewPCG(uint64(seed), 0))
			pathOf := func(number int) string { return fmt.Sprintf("/%s/%d", model, number) }
			roamer := &user{number: 9, token: "new"}
			work := func(steps int, nodes ...int) {
				for range steps {
					node, path := nodes[random.IntN(len(nodes))], pathOf(random.IntN(documents))
					u := []*user{{number: node}, roamer}[random.IntN(2)]
					switch random.IntN(4) {
					case 0:
						h.act(u, node, http.MethodPut, path)
					case 1:
						h.version(path, true)
						h.act(u, node, http.MethodGet, path, "Cache-Control: no-cache")
					default:
						h.act(u, node, http.MethodGet, path)
					}
					time.Sleep(10 * roundTrip)
				}
			}
			readAll := func(u *user, node int) {
				for number := range documents {
					h.act(u, node, http.MethodGet, pathOf(number))
				}
			}
			readAll(&user{number: away}, away)
			l.settle()

			kind := seed % 4
			switch kind {
			case 0:
				l.cutOff(away)
				work(6, away)
			case 1:
				l.stop(away)
			default:
				l.kill(away)
				l.gossip()
			}
			if kind == 3 {
				l.forget(away)
			}
			l.restartIf(kind > 0, 2, 1) // The table no longer lists the node that is away.
			work(16, 1, 2)
			for i := range 16 { // These evict the new versions.
				l.get(1+i%2, fmt.Sprint("/filler/", i))
			}
			time.Sleep(reclaimTime)
			work(2, 1, 2) // The token sheds what it may.
			l.restartIf(kind > 0 && random.IntN(2) == 0, 1, 2)

			l.network.Cut(nil)
			if kind > 0 {
				l.start(away)
			}
			l.gossip()
			time.Sleep([]time.Duration{time.Second, reclaimTime}[random.IntN(2)])
			for _, isOriginUp := range []bool{false, true} {
				if !isOriginUp { // Whatever may stand in now does.
					l.stopOrigin()
				}
				readAll(&user{number: 1}, 1)
				readAll(&user{number: 2}, 2)
				readAll(roamer, away)
				if !isOriginUp {
					l.startOrigin()
				}
			}
			work(10, 1, 2, away)
			for _, g := range append(slices.Clone(promises[model]), nodeWrites) {
				if breach := h.broken(model, g); breach != "" {
					l.Error(breach)
				}
			}
		})
	})
}

func (l *lab) restartIf(wanted bool, order ...int) {
	if wanted {
		l.restartRoom(order...)
	}
}

// Node 1 has served and lost what nodes 2 and 3 hold, while node 3 was away.
func TestRoomRefetchesNothingInWhateverOrderItReturns(t *testing.T) {
	for _, order := range [][]int{{1, 2, 3}, {3, 2, 1}} {
		inLabWith(t, options{copies: 1, cacheSize: 100 << 10}, func(l *lab) {
			body := noise(1, 10_000)
			l.serve("*", body, forAnHour, `Etag: "1"`)
			l.get(3, "/at3")
			l.get(1, "/at3")
			l.get(2, "/at2")
			l.get(1, "/at2")
			l.get(3, "/only3")
			l.stop(3)
			l.awaitStability()
			l.restartRoom()
			Check(os.Remove(filepath.Join(l.dirs[1], "cache", "journal")))
			l.restartRoom(order...)
			for _, path := range []string{"/at2", "/at3", "/only3"} {
				l.get(1, path).is(200, body, peerHit)
				l.wantFetches(path, 1)
			}
			l.get(3, "/at3").is(200, body, localHit)
		})
	}
}

func TestForgottenNodeServesNothingThatWasWrittenOrPurged(t *testing.T) {
	inLabWith(t, options{copies: 1}, func(l *lab) {
		h := newHistory(l)
		for _, path := range []string{"/o/written", "/o/purged", "/o/same"} {
			h.read(&user{}, 3, path, 0)
		}
		l.stop(3)
		l.forget(3)
		time.Sleep(2 * time.Minute)
		if listed := Must(l.node(1).Directory.Inspect(l.Context(), site+"/o/same")); len(listed) > 0 {
			l.Errorf("the table still has %+v", listed)
		}
		l.do(1, "PUT", "/o/written")
		h.version("/o/purged", true)
		Must(l.node(1).Manager.Purge(l.Context(), site+"/o/purged", false))
		l.awaitStability()

		l.start(3)
		l.kill(3) // The doubt must be on its disk.
		l.start(3)
		l.settle()
		l.stopOrigin()
		for _, node := range []int{1, 3} {
			l.get(node, "/o/written").fails(http.StatusBadGateway, "origin.test")
			l.get(node, "/o/purged").fails(http.StatusBadGateway, "origin.test")
		}
		l.startOrigin()
		h.read(&user{}, 2, "/o/written", 1)
		h.read(&user{}, 3, "/o/written", 1)
		h.read(&user{}, 3, "/o/purged", 1)
		l.get(3, "/o/same").is(200, noise(0, 30_000), "fwd=stale; fwd-status=304")
		l.get(3, "/o/same").is(200, noise(0, 30_000), localHit)
		l.settle()
		l.stop(3)
		if _, err := os.Stat(filepath.Join(l.dirs[3], "cache", "unheard.json")); err == nil {
			l.Error("the list of documents in doubt has outlasted them")
		}
	})
}

func TestCacheUnderANewKeyServesNothingThatWasWritten(t *testing.T) {
	inLabWith(t, options{copies: 1}, func(l *lab) {
		h := newHistory(l)
		h.read(&user{}, 3, "/o/written", 0)
		h.read(&user{}, 3, "/o/same", 0)
		l.stop(3)
		l.forget(3)
		time.Sleep(2 * time.Minute)
		l.do(1, "PUT", "/o/written")
		l.awaitStability()

		l.mu.Lock()
		l.dirs[4] = l.dirs[3]
		l.mu.Unlock()
		l.start(4)
		l.kill(4) // The doubt must be on its disk.
		l.start(4)
		l.settle()
		h.read(&user{}, 4, "/o/written", 1)
		l.get(4, "/o/same").is(200, noise(0, 30_000), "fwd=stale; fwd-status=304")
		l.settle()
		l.stop(4)
		l.start(4)
		l.get(4, "/o/same").is(200, noise(0, 30_000), localHit)
	})
}

func TestShortLivedNodesLeaveNoMarkInLaterDocuments(t *testing.T) {
	inLabWith(t, options{nodes: 2, copies: 1, scribes: []dsm.NodeID{1, 2}}, func(l *lab) {
		l.serve("*", "body", forAnHour)
		var stampSizes []int
		for runner := 3; runner < 7; runner++ {
			l.start(runner)
			l.get(1, "/purged").is(200, "body", stored)
			if heard := Must(l.node(runner).Manager.Purge(l.Context(), site+"/purged", false)); len(heard) != 3 {
				l.Errorf("only %v have heard", heard)
			}
			l.stop(runner)
			l.forget(runner)
			l.get(2, pathNumber(runner))
			doc := l.node(2).Directory.Held(&gdo.Query{URL: site + pathNumber(runner)})
			stampSizes = append(stampSizes, len(doc.Provenance()))
			doc.Close()
		}
		if len(slices.Compact(slices.Clone(stampSizes))) != 1 {
			l.Errorf("the stamps have %v bytes", stampSizes)
		}
	})
}

func TestWriteReachesAnUnlistedNodeSoonAfterItReturns(t *testing.T) {
	inLabWith(t, options{copies: 1}, func(l *lab) {
		h := newHistory(l)
		l.enrolAbsentee()
		h.read(&user{}, 3, "/o/0", 0)
		l.stop(3)
		l.restartRoom(1, 2)
		l.do(1, "PUT", "/o/0")
		time.Sleep(3 * reclaimTime)
		l.start(3)
		time.Sleep(reclaimTime)
		h.read(&user{}, 3, "/o/0", 1)
	})
}
