package dsm_test

import (
	"flag"
	"fmt"
	"io"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

// Times here are simulated, and so exact.

var classroom = roomOptions{nodes: 12, size: 16 * mebibyte}

func TestHerdTakesAboutOneDownload(t *testing.T) {
	for _, gap := range []time.Duration{0, time.Millisecond, 400 * time.Millisecond} {
		t.Run(fmt.Sprint("arriving every ", gap), func(t *testing.T) {
			inRoom(t, classroom, func(r *room) {
				r.wantAtMost("the slowest", r.herd(1, 12, gap), 1.2)
				r.wantAtMost("the copies", r.copies(), 1.01)
			})
		})
	}
}

var herdSize = flag.Int("mib", 1, "the size of the file in TestHerdOf250, of which each node writes a copy")

func TestHerdOf250(t *testing.T) {
	if testing.Short() {
		t.Skip("250 nodes are slow to start")
	}
	const nodes = 250
	inRoom(t, roomOptions{nodes: nodes, size: *herdSize * mebibyte}, func(r *room) {
		ratio := r.herd(1, nodes, 0)
		r.Logf("the slowest: %.3f", ratio)
		r.wantAtMost("the milliseconds that each node adds", (ratio-1)*float64(r.alone().Milliseconds())/nodes, 15)
		r.wantAtMost("the copies", r.copies(), 1.01)
	})
}

func TestHerdAtAClusterThatHasTheFile(t *testing.T) {
	for holders := dsm.NodeID(1); holders <= 2; holders++ {
		inRoom(t, classroom, func(r *room) {
			r.herd(1, holders, 0)
			r.wantAtMost("the slowest", r.herd(holders+1, 12, 0), 1.25)
			r.wantAtMost("the copies", r.copies(), 1.01)
		})
	}
}

func TestChainIsMendedAroundNodesThatGo(t *testing.T) {
	for _, victims := range [][]dsm.NodeID{{1, 5, 9}, {1, 2, 3}} {
		faults := map[string]func(*room){
			"killed": func(r *room) {
				for _, id := range victims {
					r.network.Crash(id)
				}
			},
			"asleep": func(r *room) {
				r.network.Cut(func(from, to uint64) bool { return slices.Contains(victims, from) || slices.Contains(victims, to) })
			},
		}
		for name, fault := range faults {
			t.Run(fmt.Sprint(victims, " ", name), func(t *testing.T) {
				inRoom(t, classroom, func(r *room) {
					time.AfterFunc(r.alone()/2, func() {
						// The victims must not go on from the origin either.
						r.mu.Lock()
						r.gone = victims
						r.mu.Unlock()
						fault(r)
					})
					ratio := r.herd(1, 12, time.Millisecond, victims...)
					r.wantAtMost("the delay in seconds", (ratio-1)*r.alone().Seconds(), 2.5)
					r.wantAtMost("the copies", r.copies(), 1.1)
				})
			})
		}
	}
}

func TestSlowNodeSlowsOnlyItself(t *testing.T) {
	cases := []struct {
		name     string
		slow     dsm.NodeID
		up, down int64
		warm     bool
	}{
		{"in the middle", 6, linkRate / 10, linkRate / 10, false},
		{"second", 2, linkRate / 10, linkRate / 10, false},
		{"first", 1, linkRate / 10, linkRate / 10, false},
		{"sending, in the middle", 6, linkRate / 10, linkRate, false},
		{"sending, first", 1, linkRate / 10, linkRate, false},
		{"receiving, in the middle", 6, linkRate, linkRate / 10, false},
		{"next to the holder", 2, linkRate / 10, linkRate / 10, true},
	}
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			inRoom(t, classroom, func(r *room) {
				first := dsm.NodeID(1)
				if c.warm {
					check(r.get(1))
					first = 2
				}
				r.network.SetRate(c.slow, c.up, c.down)
				ratio := r.herd(first, 12, time.Millisecond, c.slow)
				r.wantAtMost("the delay in seconds", (ratio-1)*r.alone().Seconds(), 2.5)
				check(r.get(c.slow))
				r.wantAtMost("the copies", r.copies(), 1.5)
			})
		})
	}
}

func TestReaderThatStopsDelaysNobody(t *testing.T) {
	for _, disk := range []int64{0, 8 * mebibyte} {
		inRoom(t, roomOptions{nodes: 6, size: 16 * mebibyte, disk: disk}, func(r *room) {
			var stalled []io.ReadCloser
			for id := dsm.NodeID(1); id <= 2; id++ {
				e := must(r.open(id, 0, int64(len(r.file))))
				defer e.Close()
				stalled = append(stalled, must(e.NewReader(r.Context(), 0, -1)))
			}
			r.wantAtMost("the slowest", r.herd(3, 6, 0), 1.2)
			r.wantAtMost("the copies", r.copies(), 1.1)
			for _, reader := range stalled {
				must(io.Copy(&comparer{r.file}, reader))
				check(reader.Close())
			}
		})
	}
}

func TestFileLargerThanEachDiskIsShared(t *testing.T) {
	inRoom(t, roomOptions{nodes: 8, size: 24 * mebibyte, disk: 8 * mebibyte}, func(r *room) {
		r.wantAtMost("the slowest", r.herd(1, 8, time.Millisecond), 1.2)
		r.wantAtMost("the copies", r.copies(), 1.1)
		for id, node := range r.nodes {
			if used := node.Stats().ExtentBytes; used > 3*mebibyte {
				r.Errorf("node %d keeps %d bytes of it", id, used)
			}
		}
	})
}

func TestSlowHolderIsLeftForTheOrigin(t *testing.T) {
	inRoom(t, roomOptions{nodes: 2, size: 4 * mebibyte}, func(r *room) {
		const originRate = 9_300_000
		r.network.SetRate(originHost, originRate, originRate)
		r.network.SetRate(2, 0, 0)
		for _, next := range []struct {
			size int
			most float64
		}{{4 * mebibyte, 2}, {4 * mebibyte, 1.05}, {200 << 10, 1.5}} {
			r.addr, r.holders, r.file = 0, nil, r.file[:next.size]
			r.network.SetRate(1, 0, 0)
			check(r.get(1))
			r.network.SetRate(1, 250_000, 250_000)
			began := time.Now()
			check(r.get(2))
			r.wantAtMost("the time against the origin's", time.Since(began).Seconds()*originRate/float64(len(r.file)), next.most)
		}
	})
}

func TestSlowOriginIsAskedOnce(t *testing.T) {
	inRoom(t, roomOptions{nodes: 4, size: 2 * mebibyte}, func(r *room) {
		r.network.SetRate(originHost, 200_000, 200_000)
		r.herd(1, 4, 0)
		if r.requests != 1 {
			r.Errorf("the origin saw %d requests", r.requests)
		}
	})
}

func TestLatecomerDrawsOnSeveralHolders(t *testing.T) {
	inRoom(t, roomOptions{nodes: 4, size: 32 * mebibyte}, func(r *room) {
		r.herd(1, 3, 0)
		r.network.SetRate(4, 0, 0)
		r.wantAtMost("the time", r.herd(4, 4, 0), 0.65)
		r.wantAtMost("the copies", r.copies(), 1.01)
	})
}

func TestRangesAreFetchedOnce(t *testing.T) {
	inRoom(t, roomOptions{nodes: 6, size: 16 * mebibyte}, func(r *room) {
		const piece = mebibyte + 12345
		var running sync.WaitGroup
		for id := dsm.NodeID(1); id <= 5; id++ {
			for i := range int64(8) {
				running.Go(func() { check(r.getRange(id, (i+int64(id))*piece, piece)) })
			}
		}
		running.Wait()
		check(r.get(6))
		r.wantAtMost("the copies", r.copies(), 1.1)
	})
}

func TestPeerThatSharesTheLinkWithTheOriginIsNotTakenForSlow(t *testing.T) {
	inRoom(t, roomOptions{nodes: 2, size: 24 * mebibyte}, func(r *room) {
		check(r.getRange(1, 0, 18*mebibyte))
		// While the origin sends the gap, the peer gets little of the link, as when its TCP has lost packets.
		r.network.SetRate(1, linkRate/20, linkRate)
		time.AfterFunc(1800*time.Millisecond, func() { r.network.SetRate(1, linkRate, linkRate) })
		check(r.get(2))
		r.wantAtMost("the copies", r.copies(), 1.01)
	})
}

func TestEarlierReleaseInTheHerd(t *testing.T) {
	inRoom(t, roomOptions{nodes: 5, size: 4 * mebibyte}, func(r *room) {
		r.network.SetLevel(3, wire.FirstLevel)
		r.network.Break(func(_, _ uint64) bool { return true })
		time.Sleep(time.Second)
		r.herd(1, 5, time.Millisecond)
		r.wantAtMost("the copies", r.copies(), 1.01)
	})
}

func TestBackgroundCopyYieldsToUsers(t *testing.T) {
	inRoom(t, roomOptions{nodes: 3, size: 16 * mebibyte}, func(r *room) {
		check(r.get(1))
		spare := must(r.open(2, 0, 0))
		defer spare.Close()
		spare.SetBackground()
		var copying sync.WaitGroup
		copying.Go(func() { must(read(r.T, spare, 0, -1)) })
		time.Sleep(300 * time.Millisecond)
		r.wantAtMost("the user's time", r.herd(3, 3, 0), 1.2)
		copying.Wait()
		if !spare.Intact() {
			r.Error("the spare copy is not whole")
		}
	})
}
