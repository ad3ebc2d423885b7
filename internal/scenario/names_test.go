package scenario

import (
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

const (
	sharedFromPeer = "fwd=uri-miss; fwd-status=200; stored; detail=peer"
	sharedLocally  = "fwd=uri-miss; fwd-status=200; stored; detail=local"
	otherSite      = "http://other.test"
)

func blobIn(repository, body string) string {
	return fmt.Sprintf("/v2/%s/blobs/sha256:%x", repository, sha256.Sum256([]byte(body)))
}

func reprDigest(body string) string {
	sum := sha256.Sum256([]byte(body))
	return "Repr-Digest: sha-256=:" + base64.StdEncoding.EncodeToString(sum[:]) + ":"
}

// An outflow counts the body bytes that leave the origin.
type outflow struct{ bytes atomic.Int64 }

type countingWriter struct {
	http.ResponseWriter
	flow *outflow
}

func (w countingWriter) Write(p []byte) (int, error) {
	n, err := w.ResponseWriter.Write(p)
	w.flow.bytes.Add(int64(n))
	return n, err
}

func (w countingWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

// of has a handler send 16 KiB every 10 ms, and counts that.
func (f *outflow) of(handler http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		pace(16<<10, 10*time.Millisecond, handler)(countingWriter{w, f}, r)
	}
}

// wantCopies allows a tenth of a copy more.
func (l *lab) wantCopies(flow *outflow, body string, want float64) {
	l.Helper()
	l.settle()
	if got := float64(flow.bytes.Load()) / float64(len(body)); got < want || got > want+0.1 {
		l.Errorf("%.2f copies left the origin, want %g", got, want)
	}
}

// wantStored checks how many copies of a body a node's disk has.
func (l *lab) wantStored(node int, body string, want int64) {
	l.Helper()
	l.settle()
	if used := l.node(node).Memory.Stats().ExtentBytes; used/int64(len(body)) != want {
		l.Errorf("node %d stores %d bytes, want %d copies of %d", node, used, want, len(body))
	}
}

func TestOneBlobInTwoRepositoriesLeavesTheOriginOnce(t *testing.T) {
	inLab(t, func(l *lab) {
		var flow outflow
		body := noise(1, 1<<20)
		for _, repository := range []string{"a", "b", "c", "d"} {
			l.handle(blobIn(repository, body), flow.of(document(body, "X-Repository: "+repository)))
		}
		l.get(1, blobIn("a", body)).is(200, body, stored)
		l.wantFetches(blobIn("a", body), 1)
		l.get(2, blobIn("b", body)).is(200, body, sharedFromPeer).has("X-Repository", "b")
		l.get(1, otherSite+blobIn("c", body)).is(200, body, sharedLocally).has("X-Repository", "c")
		l.get(3, blobIn("d", body), "Range: bytes=1000-1999").is(206, body[1000:2000], sharedFromPeer)
		l.get(3, blobIn("b", body)).is(200, body, peerHit).has("X-Repository", "b")
		l.wantFetches(blobIn("b", body), 1)
		l.wantCopies(&flow, body, 1)
		for node := 1; node <= 3; node++ {
			l.wantStored(node, body, 1)
		}
		for c := range l.node(1).Directory.Copies() {
			if !strings.HasPrefix(c.URL, "http://") {
				l.Errorf("%q is listed as a document", c.URL)
			}
		}
		if l.held() != 5 {
			l.Errorf("the nodes count %d documents, want 5", l.held())
		}
	})
}

func TestNamesThatAreAskedForAtOnceShareOneFetch(t *testing.T) {
	inLab(t, func(l *lab) {
		var flow outflow
		body := noise(1, 4<<20)
		l.handle("*", after(50*time.Millisecond, flow.of(document(body))))
		l.crowd(12, func(number, node int) {
			l.get(node, blobIn(fmt.Sprint(number%4), body)).is(200, body, "")
		})
		l.wantCopies(&flow, body, 1)
	})
}

func TestAnotherOriginCannotHoldUpOrSpoilAName(t *testing.T) {
	inLab(t, func(l *lab) {
		body := noise(1, 1<<20)
		l.handle(blobIn("wrong", body), trickle(100_000, document(noise(2, len(body)))))
		l.serve(blobIn("right", body), body)
		l.crowd(2, func(number, node int) {
			if number == 0 {
				l.get(node, otherSite+blobIn("wrong", body)).isCutShort()
				return
			}
			time.Sleep(time.Second)
			if r := l.get(node, blobIn("right", body)).is(200, body, stored); r.took > peerTimeout {
				l.Errorf("it took %v", r.took)
			}
		})
	})
}

func TestHashInTheReplyFindsTheBody(t *testing.T) {
	inLab(t, func(l *lab) {
		var flow outflow
		body := noise(1, 2<<20)
		l.handle("/a", flow.of(document(body, forAnHour, reprDigest(body))))
		l.handle("/b", flow.of(document(body, forAnHour, fmt.Sprintf("X-Checksum-Sha256: %x", sha256.Sum256([]byte(body))))))
		l.handle("*", flow.of(document(body)))
		l.get(1, "/a").is(200, body, stored)
		l.settle()
		l.get(2, otherSite+"/b").is(200, body, sharedFromPeer).has("Repr-Digest", "")
		l.get(3, blobIn("a", body)).is(200, body, sharedFromPeer)
		l.get(1, otherSite+"/b").is(200, body, peerHit)
		l.wantCopies(&flow, body, 1)
		l.wantStored(1, body, 1)
	})
}

func TestWrongHashInTheReplyBreaksNothing(t *testing.T) {
	inLab(t, func(l *lab) {
		body, other := noise(1, 400_000), noise(2, 400_000)
		claim := reprDigest(body)
		l.serve("/before", other, forAnHour, claim)
		l.serve("/right", body, forAnHour, claim)
		l.serve("/same-size", other, forAnHour, claim)
		l.serve("/longer", body+"more", forAnHour, claim)
		l.serve("/encoded", other, forAnHour, claim, "Content-Encoding: gzip")
		for _, c := range []struct{ path, body string }{
			{"/before", other}, {"/right", body}, {"/same-size", other}, {"/longer", body + "more"}, {"/encoded", other},
		} {
			l.get(1, c.path).is(200, c.body, stored)
			l.get(2, c.path).is(200, c.body, peerHit)
			l.settle()
		}
		edited := body[:len(body)-6] + "edited"
		l.serve("/right", edited, forAnHour, claim)
		l.pass(2 * time.Hour)
		l.get(1, "/right").is(200, edited, "fwd=stale; stored")
	})
}

func TestOriginDecidesWhetherANameExists(t *testing.T) {
	inLab(t, func(l *lab) {
		body := noise(1, 400_000)
		l.serve(blobIn("a", body), body)
		l.get(1, blobIn("a", body)).is(200, body, stored)
		for _, status := range []int{401, 403, 404, 307, 500} {
			path := blobIn(fmt.Sprint(status), body)
			l.handle(path, func(w http.ResponseWriter, _ *http.Request) { http.Error(w, "no", status) })
			l.get(2, path).is(status, "no\n", "fwd=uri-miss")
			l.get(2, path+"?sig=1").is(status, "no\n", "fwd=uri-miss")
			l.do(2, http.MethodHead, path).is(status, "", "fwd=uri-miss")
		}
		l.stopOrigin()
		l.get(2, blobIn("b", body)).fails(502, "origin.test")
		l.get(2, blobIn("b", body), "Cache-Control: only-if-cached").fails(504, "only-if-cached")
	})
}

func TestOriginThatRefusesAHeadIsAskedByGet(t *testing.T) {
	inLab(t, func(l *lab) {
		var flow outflow
		body := noise(1, 2<<20)
		l.handle("*", func(w http.ResponseWriter, r *http.Request) {
			if r.Method != http.MethodGet {
				w.WriteHeader(http.StatusForbidden)
				return
			}
			flow.of(document(body))(w, r)
		})
		l.get(1, blobIn("a", body)+"?sig=secret-1").is(200, body, stored)
		l.get(2, blobIn("b", body)+"?sig=secret-2").is(200, body, sharedFromPeer).has("Content-Range", "")
		l.wantFetches(blobIn("b", body), 1)
		l.get(3, blobIn("c", body)).is(200, body, sharedFromPeer)
		l.wantCopies(&flow, body, 1)
		if l.leaked("secret-") {
			l.Error("a signature reached a peer or the disk")
		}
	})
}

func TestBodyThatNeededCredentialsAnswersOnlyForItsOrigin(t *testing.T) {
	for name, c := range map[string]struct {
		origin, query string
		fields        []string
	}{
		"a token":      {site, "", []string{"Authorization: Bearer a"}},
		"a cookie":     {site, "", []string{"Cookie: a=b"}},
		"a signed URL": {site, "?sig=a", nil},
		"any query":    {site, "?ticket=a", nil},
		"localhost":    {"http://localhost", "", nil},
		"its alias":    {"http://me.test", "", nil},
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(l *lab) {
				body, decoy := noise(1, 400_000), noise(1, 600)+noise(2, 399_400)
				const public = "Cache-Control: public, max-age=3600"
				l.serve("*", body, public)
				l.serve("/claim", decoy, public, reprDigest(body))
				l.serve(blobIn("claim", body), decoy, public)
				l.get(1, c.origin+blobIn("a", body)+c.query, c.fields...).is(200, body, stored)
				l.settle()
				l.get(1, otherSite+"/claim").is(200, decoy, stored)
				l.get(1, otherSite+blobIn("claim", body)).isCutShort()
				l.get(1, c.origin+blobIn("b", body)+c.query, c.fields...).is(200, body, sharedLocally)
				if c.origin != site {
					l.get(2, c.origin+blobIn("c", body)).is(200, body, stored)
				}
			})
		})
	}
}

func TestPrivateReplyTakesABodyAndLeavesNoName(t *testing.T) {
	inLab(t, func(l *lab) {
		body := noise(1, 400_000)
		l.serve("*", body)
		l.get(1, blobIn("a", body), "Authorization: a").is(200, body, "fwd=uri-miss")
		l.get(1, blobIn("b", body)).is(200, body, stored)
		l.get(2, blobIn("a", body), "Authorization: a").is(200, body, "fwd=uri-miss; fwd-status=200; detail=peer")
		l.handle("*", answering(401))
		l.get(2, blobIn("a", body)).is(401, "", "fwd=uri-miss")
	})
}

func TestSmallBodyCostsNoMoreLocksForItsHash(t *testing.T) {
	inLabWith(t, options{nodes: 1}, func(l *lab) {
		body := noise(1, 20_000)
		locksFor := func(path string, fields ...string) uint64 {
			before := l.stats().LockAcquires
			l.serve(path, body, fields...)
			l.get(1, path).is(200, body, stored)
			time.Sleep(time.Second)
			return l.stats().LockAcquires - before
		}
		if plain, hashed := locksFor("/plain", forAnHour), locksFor("/hashed", forAnHour, reprDigest(body)); hashed != plain {
			l.Errorf("a miss takes %d locks with a hash, and %d without", hashed, plain)
		}
	})
}

func TestPurgeEndsHashListings(t *testing.T) {
	inLab(t, func(l *lab) {
		body := noise(1, 1<<20)
		l.serve("*", body)
		for _, c := range []struct {
			text     string
			byPrefix bool
		}{{site + blobIn("a", body), false}, {site + "/v2/", true}, {"", true}} {
			l.get(1, blobIn("a", body)).is(200, body, stored)
			l.get(2, blobIn("a", body)).is(200, body, peerHit)
			if c.byPrefix {
				l.get(3, blobIn("b", body)).is(200, body, sharedFromPeer)
			}
			l.settle()
			l.purge(3, c.text, c.byPrefix, 1, 2, 3)
			for node := 1; node <= 3; node++ {
				l.wantStored(node, body, 0)
			}
		}
	})
}

func TestSharedBodyOutlivesRestartsAndItsFirstNode(t *testing.T) {
	inLabWith(t, options{copies: 2}, func(l *lab) {
		var flow outflow
		body := noise(1, 1<<20)
		l.handle("*", flow.of(document(body)))
		l.get(1, blobIn("a", body)).is(200, body, stored)
		l.settle()
		if with := l.node(2).Memory.Stats().ExtentBytes + l.node(3).Memory.Stats().ExtentBytes; with/int64(len(body)) != 1 {
			l.Errorf("the spare copies take %d bytes", with)
		}
		l.stop(1)
		l.start(1)
		l.settle()
		l.get(1, blobIn("b", body)).is(200, body, sharedLocally)
		l.get(2, blobIn("a", body)).is(200, body, "hit")
		l.settle()
		l.kill(1)
		l.gossip()
		l.settle()
		l.get(3, blobIn("c", body)).is(200, body, sharedFromPeer)
		l.wantCopies(&flow, body, 1)
	})
}

func TestEvictionFreesBodiesWithSeveralHeads(t *testing.T) {
	inLabWith(t, options{nodes: 1, cacheSize: 8 << 20}, func(l *lab) {
		for i := range 20 {
			body := noise(i, 1<<20)
			l.serve("*", body)
			l.get(1, blobIn("a", body)).is(200, body, stored)
			l.get(1, blobIn("b", body)).is(200, body, sharedLocally)
			l.settle()
		}
		if held := l.held(); held < 10 || held > 16 {
			l.Errorf("8 MiB hold %d names, of which two share each MiB", held)
		}
	})
}
