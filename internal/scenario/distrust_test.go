package scenario

import (
	"crypto/sha256"
	"fmt"
	"io"
	"net/http"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/gdo"
	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/policy"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

// lie has node 1 store a document that no origin has sent. It returns the writer of its body, for the caller to fill.
func (l *lab) lie(key string, size int) (body io.Writer, seal func()) {
	search := l.node(1).Directory.Search(&gdo.Query{URL: key, Reload: true, Variant: func(string) uint64 { return 0 }}, nil)
	defer search.Close()
	for doc := search.Next(l.Context()); doc != nil; doc = search.Next(l.Context()) {
		doc.Close()
	}
	head := httpcache.Stored{Status: 200, Lifetime: time.Hour, Fields: "X-Forged: yes\r\n"}
	label := gdo.Label{Lifetime: time.Hour, FreshFor: time.Hour, Coherence: gdo.Coherence{Model: gdo.Eventual}}
	doc, writer, err := search.Publish(label, head.Encode(), int64(size))
	Check(err)
	return writer, func() {
		Check(writer.Seal())
		doc.Close()
	}
}

func (l *lab) forge(key, body string) {
	writer, seal := l.lie(key, len(body))
	Must(io.WriteString(writer, body))
	seal()
	l.settle()
}

func hashKey(body string) string {
	return fmt.Sprintf("%ssha256:%x", gdo.HashPrefix, sha256.Sum256([]byte(body)))
}

func TestDistrustfulNodeTakesOnlyBodiesWithHashes(t *testing.T) {
	inLabWith(t, options{distrustful: map[int]bool{2: true}, copies: 3}, func(l *lab) {
		var flow outflow
		blob, file := noise(1, 1<<20), noise(2, 1<<20)
		l.handle(blobIn("a", blob), flow.of(document(blob)))
		l.handle("/file", flow.of(document(file, forAnHour, reprDigest(file))))
		l.serve("/page", "page", forAnHour, `Etag: "1"`)
		l.get(1, blobIn("a", blob)).is(200, blob, stored)
		l.get(1, "/file").is(200, file, stored)
		l.forge(site+"/page", "forged")
		l.forge(site+blobIn("a", blob), blob)
		l.forge(hashKey(blob), blob)
		if held := l.node(2).Directory.Len(); held != 0 {
			l.Errorf("it has taken %d spare copies", held)
		}
		for _, status := range []string{sharedFromPeer, localHit} {
			l.get(2, blobIn("a", blob)).is(200, blob, status).has("X-Forged", "")
			l.get(2, "/file").is(200, file, status)
		}
		l.get(2, "/page").is(200, "page", stored)
		l.get(2, "/page").is(200, "page", localHit)
		l.wantCopies(&flow, blob, 2)
		l.get(3, "/page").is(200, "page", "hit")
	})
}

func TestLyingPeerCostsAHit(t *testing.T) {
	for _, size := range []int{40_000, 1 << 20} {
		for _, distrustful := range []bool{true, false} {
			inLabWith(t, options{distrustful: map[int]bool{2: distrustful}}, func(l *lab) {
				for seed, fields := range [][]string{nil, {"Range: bytes=100-199"}} {
					body := noise(seed, size)
					l.serve("*", body)
					l.forge(hashKey(body), body[:150]+"forged"+body[156:])
					if r := l.get(2, blobIn("a", body), fields...); fields == nil {
						r.is(200, body, stored)
					} else {
						r.is(206, body[100:200], "fwd=")
					}
				}
				body := noise(2, size)
				l.serve("/file", body, forAnHour, reprDigest(body))
				l.forge(hashKey(body), body[:size-6]+"forged")
				l.get(2, "/file").is(200, body, stored)
				l.wantFetches("/file", 1)
			})
		}
	}
}

func TestBodyThatPassedForOneHashDoesNotPassForAnother(t *testing.T) {
	inLabWith(t, options{distrustful: map[int]bool{2: true}}, func(l *lab) {
		first, second := noise(1, 400_000), noise(2, 400_000)
		l.serve(blobIn("a", first), first)
		l.serve(blobIn("a", second), second)
		l.get(1, blobIn("a", first)).is(200, first, stored)
		l.get(2, blobIn("a", first)).is(200, first, sharedFromPeer)
		directory := l.node(1).Directory
		doc := directory.Held(&gdo.Query{URL: site + blobIn("a", first)})
		search := directory.Search(&gdo.Query{URL: hashKey(second)}, nil)
		Must(search.Link(gdo.Label{Lifetime: time.Hour, FreshFor: time.Hour}, doc.Head, doc)).Close()
		search.Close()
		doc.Close()
		l.settle()
		l.get(2, blobIn("a", second)).is(200, second, stored)
	})
}

func TestSlowLieIsCutOffAndNotTakenAgain(t *testing.T) {
	inLabWith(t, options{distrustful: map[int]bool{2: true}}, func(l *lab) {
		body, wrong := noise(1, 1<<20), noise(2, 1<<20)
		l.serve("*", body)
		writer, seal := l.lie(hashKey(body), len(body))
		Must(io.WriteString(writer, wrong[:500_000]))
		l.settle()
		l.get(2, blobIn("part", body), "Range: bytes=100-199").is(206, body[100:200], "fwd=")
		time.AfterFunc(10*time.Second, func() {
			Must(io.WriteString(writer, wrong[500_000:]))
			seal()
		})
		r := l.get(2, blobIn("a", body))
		r.isCutShort()
		if len(r.body) == len(body) {
			l.Error("the last byte was sent")
		}
		l.forge(hashKey(body), wrong)
		l.get(2, blobIn("a", body)).is(200, body, stored)
		if last := l.seen(blobIn("a", body)); len(last) != 2 || last[1].Method != http.MethodGet {
			l.Errorf("the origin saw %d requests, want a HEAD and a GET", len(last))
		}
	})
}

func TestPeersCopyNeverStandsInAtADistrustfulNode(t *testing.T) {
	inLabWith(t, options{distrustful: map[int]bool{2: true}, sites: []int{0, 0, 1}}, func(l *lab) {
		l.serveSlowly("/here", "body", forAnHour)
		l.serveSlowly("/there", "body", forAnHour)
		l.get(1, "/here").is(200, "body", stored)
		l.get(3, "/there").is(200, "body", stored)
		l.settle()
		l.stopOrigin()
		l.get(2, "/here").fails(502, "origin.test")
		l.get(2, "/there").fails(502, "origin.test")
		l.get(1, "/there").is(200, "body", siteHit)
	})
}

func TestDistrustfulNodeServesAListedHashWhileTheOriginIsDown(t *testing.T) {
	inLabWith(t, options{distrustful: map[int]bool{2: true}}, func(l *lab) {
		body, guarded, forged := noise(1, 400_000), noise(2, 400_000), noise(3, 400_000)
		l.serve(blobIn("a", body), body, "Content-Type: text/html", "X-Origin: yes")
		l.serve(blobIn("a", guarded), guarded, "Cache-Control: public, no-cache", `Etag: "1"`)
		l.get(1, blobIn("a", body)).is(200, body, stored)
		l.get(1, blobIn("a", guarded), "Authorization: a").is(200, guarded, stored)
		l.forge(site+blobIn("a", forged), body)
		l.forge(hashKey(forged), body)
		l.stopOrigin()
		l.get(2, blobIn("a", body)).is(200, body, "hit").has("X-Origin", "").has("Content-Type", "application/octet-stream")
		for _, path := range []string{blobIn("unknown", body), blobIn("a", guarded), blobIn("a", forged)} {
			l.get(2, path).fails(502, "origin.test")
		}
	})
}

func TestDistrustfulNodeFollowsNoFetchAndTakesNoNewHead(t *testing.T) {
	rules := []policy.Rule{{Path: "^/updated", Upkeep: policy.Upkeep{Propagation: "update"}}}
	inLabWith(t, options{nodes: 2, distrustful: map[int]bool{2: true}, rules: rules}, func(l *lab) {
		l.handle("/slow", after(time.Second, document("slow", forAnHour, `Etag: "1"`)))
		l.crowd(2, func(number, node int) {
			time.Sleep(time.Duration(number) * 100 * time.Millisecond)
			l.get(node, "/slow").is(200, "slow", stored)
		})
		for _, path := range []string{"/renewed", "/updated"} {
			l.serve(path, "body", forAnHour, `Etag: "1"`)
			l.get(2, path).is(200, "body", stored)
			l.get(1, path).is(200, "body", peerHit)
		}
		l.serve("/renewed", "body", forAnHour, `Etag: "1"`, "X-Forged: yes")
		l.get(1, "/renewed", "Cache-Control: no-cache").has("X-Forged", "yes")
		l.serve("/renewed", "body", forAnHour, `Etag: "1"`)
		l.forge(site+"/updated", "forged")
		l.get(2, "/renewed").is(200, "body", "").has("X-Forged", "")
		l.get(2, "/updated").is(200, "body", "").has("X-Forged", "")
	})
}

func TestDistrustfulNodeKeepsOnlyItsOwnAcrossRestarts(t *testing.T) {
	inLabWith(t, options{distrustful: map[int]bool{}}, func(l *lab) {
		restart := func(distrustful bool) {
			l.stop(2)
			l.distrustful[2] = distrustful
			l.start(2)
			l.settle()
		}
		l.serve("*", "true", forAnHour)
		for _, path := range []string{"/first", "/second"} {
			l.forge(site+path, "forged")
			l.get(2, path).is(200, "forged", peerHit)
			restart(true)
			l.get(2, path).is(200, "true", stored)
			restart(true)
			restart(true)
			l.get(2, path).is(200, "true", localHit)
			restart(false)
			l.get(2, path).is(200, "true", localHit)
		}
	})
}

func TestRoomOfDistrustfulNodes(t *testing.T) {
	inLabWith(t, options{nodes: 4, distrustful: map[int]bool{1: true, 2: true, 3: true, 4: true}}, func(l *lab) {
		var flow outflow
		body := noise(1, 4<<20)
		l.handle(blobIn("a", body), flow.of(document(body)))
		l.crowd(8, func(_, node int) { l.get(node, blobIn("a", body)).is(200, body, "") })
		l.wantCopies(&flow, body, 1)
		l.serve("/page", "first", forAnHour, `Etag: "1"`)
		for node := 1; node <= 4; node++ {
			l.get(node, "/page").is(200, "first", stored)
			l.settle()
		}
		for node := 1; node <= 4; node++ {
			l.get(node, blobIn("a", body)).is(200, body, localHit)
			l.get(node, "/page").is(200, "first", localHit)
		}
		l.serve("/page", "second", forAnHour, `Etag: "2"`)
		l.do(1, http.MethodPut, "/page")
		l.get(3, "/page").is(200, "second", stored)
	})
}
