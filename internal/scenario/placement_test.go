package scenario

import (
	"fmt"
	"io"
	"maps"
	"net/http"
	"strings"
	"testing"
	"time"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

const placedSize = 2 << 20

// serveInParts gives every path one large body, under a strong validator.
func (l *lab) serveInParts() string {
	body := noise(1, placedSize)
	l.serve("*", body, forAnHour, `Etag: "1"`)
	return body
}

// getBetween asks for a range of /a.
func (l *lab) getBetween(node int, body string, start, end int) {
	l.Helper()
	l.get(node, "/a", fmt.Sprintf("Range: bytes=%d-%d", start, end-1)).is(206, body[start:end], "")
}

// holdersOfBody lists the running nodes that have all of a path's body, and those that have less.
func (l *lab) holdersOfBody(path string) (whole, partial []int) {
	for _, i := range l.running() {
		for c := range l.node(i).Directory.Copies() {
			switch {
			case c.URL != site+path:
			case c.Partial:
				partial = append(partial, i)
			default:
				whole = append(whole, i)
			}
		}
	}
	return whole, partial
}

func (l *lab) wantHoldersOfBody(path string, wantWhole, wantPartial int) {
	l.Helper()
	whole, partial := l.holdersOfBody(path)
	if len(whole) != wantWhole || len(partial) != wantPartial {
		l.Errorf("nodes %v have all of %s and %v have parts, want %d and %d nodes", whole, path, partial, wantWhole, wantPartial)
	}
}

func TestPartialBodyGetsNoSpareCopiesUntilItIsWhole(t *testing.T) {
	for _, restarts := range []bool{false, true} {
		inLabWith(t, options{copies: 2}, func(l *lab) {
			body := l.serveInParts()
			l.getBetween(1, body, 0, placedSize/4)
			l.settle()
			if restarts {
				l.stop(1)
				l.start(1)
				l.settle()
			}
			if l.comesToRest() {
				l.wantHoldersOfBody("/a", 0, 1)
			}
			l.getBetween(1, body, placedSize/4, placedSize)
			l.settle()
			l.wantHoldersOfBody("/a", 2, 0)
		})
	}
}

func TestPartialHoldersAreNoCopiesAndAnOfferCompletesThem(t *testing.T) {
	for copies := 2; copies <= 4; copies++ {
		inLabWith(t, options{nodes: 5, copies: copies}, func(l *lab) {
			body := l.serveInParts()
			l.getBetween(1, body, 0, 1000)
			l.getBetween(2, body, 0, 1000)
			l.get(3, "/a").is(200, body, "")
			fetches := len(l.seen("/a"))
			l.settle()
			l.wantHoldersOfBody("/a", copies, max(3-copies, 0))
			l.wantFetches("/a", fetches)
		})
	}
}

func TestCopiesAreMadeGoodBesideAPartialHolder(t *testing.T) {
	inLabWith(t, options{nodes: 4, copies: 2}, func(l *lab) {
		body := l.serveInParts()
		l.onBattery[1].Store(true)
		l.getBetween(1, body, 0, 1000)
		l.get(2, "/a").is(200, body, "")
		l.settle()
		l.wantHoldersOfBody("/a", 2, 1)
		l.kill(2)
		l.gossip()
		l.settle()
		l.wantHoldersOfBody("/a", 2, 1)
	})
}

func TestFollowerMakesTheCopiesOfAFetcherThatDied(t *testing.T) {
	inLabWith(t, options{nodes: 4, copies: 2}, func(l *lab) {
		body := noise(1, placedSize)
		l.handle("/a", pace(64<<10, 100*time.Millisecond, document(body, forAnHour, `Etag: "1"`)))
		go l.get(1, "/a")
		time.Sleep(100 * time.Millisecond)
		followed := make(chan result)
		go func() { followed <- l.get(2, "/a") }()
		time.Sleep(time.Second)
		l.kill(1)
		l.gossip()
		(<-followed).is(200, body, "")
		l.settle()
		l.wantHoldersOfBody("/a", 2, 0)
	})
}

func TestWholeLastCopyIsHandedOverDespiteAPartialHolder(t *testing.T) {
	for _, partsFirst := range []bool{false, true} {
		inLabWith(t, options{copies: 1, cacheSize: 16 << 20}, func(l *lab) {
			body := l.serveInParts()
			if partsFirst {
				l.getBetween(2, body, 0, 1000)
			}
			l.get(1, "/a").is(200, body, "")
			l.getBetween(2, body, 0, 1000)
			l.pass(30 * time.Minute) // It is then the coldest, however many uses have been counted.
			for i := range 10 {
				l.settle()
				l.get(1, pathNumber(i)).is(200, body, stored)
			}
			l.settle()
			if whole, _ := l.holdersOfBody("/a"); len(whole) != 1 || whole[0] == 1 {
				l.Errorf("nodes %v have the whole", whole)
			}
			for i := range 10 {
				l.wantHoldersOfBody(pathNumber(i), 1, 0)
			}
		})
	}
}

func TestWholeCopyBehindAPartialHolderOutlastsSpares(t *testing.T) {
	inLabWith(t, options{nodes: 2, copies: 1, cacheSize: 16 << 20}, func(l *lab) {
		body := l.serveInParts()
		l.getBetween(2, body, 0, 1000)
		l.get(1, "/a").is(200, body, "")
		l.settle()
		// Node 1 has room for these, but then not for a further one that is thrice as large.
		for i := range 5 {
			l.get(2, pathNumber(i)).is(200, body, stored)
			l.get(1, pathNumber(i)).is(200, body, peerHit)
		}
		l.settle()
		l.serve("/large", strings.Repeat(body, 3), forAnHour)
		l.get(1, "/large")
		l.settle()
		l.get(1, "/a").is(200, body, localHit)
	})
}

func TestSpareCopiesThatYieldArriveAndHoldUpNoOthers(t *testing.T) {
	const documents = 12 // which is more than come in at once
	inLabWith(t, options{nodes: 2, copies: 2, cacheSize: 64 << 20}, func(l *lab) {
		body := l.serveInParts()
		// A slow download keeps node 1 busy for 100 s.
		l.handle("/slow", pace(4<<10, 100*time.Millisecond, document(body+body, forAnHour, `Etag: "1"`)))
		slow := Must(l.open(l.Context(), 1, http.MethodGet, "/slow"))
		defer func() { _ = slow.Body.Close() }()
		go func() { _, _ = io.Copy(io.Discard, slow.Body) }()
		for i := range documents {
			l.get(1, pathNumber(i)).is(200, body, stored)
		}
		l.settle()
		l.wantHoldersOfBody(pathNumber(0), 1, 1)
		l.serve("/small", "small", forAnHour)
		l.get(1, "/small")
		l.settle()
		l.wantHoldersOfBody("/small", 2, 0)
		time.Sleep(90 * time.Second)
		for i := range documents {
			l.wantHoldersOfBody(pathNumber(i), 2, 0)
		}
		time.Sleep(time.Minute)
	})
}

func TestExplainSaysHowMuchEachNodeHoldsAndWarmCompletesIt(t *testing.T) {
	inLabWith(t, options{nodes: 4, copies: 1}, func(l *lab) {
		body := l.serveInParts()
		l.getBetween(1, body, 0, 3000)
		l.getBetween(2, body, 0, 1000)
		l.settle()
		explained := Must(l.node(3).Manager.Explain(l.Context(), site+"/a", true)).Copies[0]
		if !maps.Equal(explained.HeldAt, map[uint64]int64{1: 3000, 2: 1000}) || explained.Held != 0 || !strings.Contains(explained.Parts, "next request") {
			l.Errorf("got %+v", explained)
		}
		if warmed := Must(l.node(2).Manager.Warm(l.Context(), site+"/a", http.Header{})); warmed.Bytes != placedSize {
			l.Errorf("got %+v", warmed)
		}
		explained = Must(l.node(1).Manager.Explain(l.Context(), site+"/a", true)).Copies[0]
		if !maps.Equal(explained.HeldAt, map[uint64]int64{1: 3000, 2: placedSize}) || explained.Held != 3000 || explained.Parts != "" {
			l.Errorf("after warming, got %+v", explained)
		}
	})
}

func TestSitesAreOfferedABodyOnlyOnceItIsWhole(t *testing.T) {
	inSites(t, options{}, func(l *lab) {
		body := noise(1, placedSize)
		l.serveSlowly("/a", body, forAnHour, `Etag: "1"`)
		offered := func() (documents int) {
			l.settle()
			for _, s := range l.node(3).Links.Status() {
				documents += s.Documents
			}
			return documents
		}
		l.getBetween(1, body, 0, 1000)
		if got := offered(); got != 0 {
			l.Errorf("%d documents are offered while only a part is held", got)
		}
		l.get(1, "/a").is(200, body, "")
		if got := offered(); got != 1 {
			l.Errorf("%d documents are offered once it is whole", got)
		}
		l.get(3, "/a").is(200, body, siteHit)
	})
}
