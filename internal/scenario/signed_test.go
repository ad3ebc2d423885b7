package scenario

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/gdo"
	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/policy"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

// signedQueries has a query of each well-known scheme, with a place for the number of its signature.
var signedQueries = map[string]string{
	"S3":         "X-Amz-Algorithm=AWS4-HMAC-SHA256&X-Amz-Credential=a&X-Amz-Date=%[1]d&X-Amz-Expires=300&X-Amz-Signature=secret-%[1]d&X-Amz-SignedHeaders=host",
	"early S3":   "AWSAccessKeyId=a&Expires=%[1]d&Signature=secret-%[1]d",
	"CloudFront": "Policy=%[1]d&Signature=secret-%[1]d&Key-Pair-Id=a",
	"Azure":      "sp=r&sv=2018-11-09&sr=b&se=%[1]d&skt=%[1]d&sig=secret-%[1]d",
	"GCS":        "X-Goog-Credential=a&X-Goog-Date=%[1]d&X-Goog-Signature=secret-%[1]d",
	"early GCS":  "Expires=%[1]d&GoogleAccessId=a&Signature=secret-%[1]d",
	"Akamai":     "__token__=exp=%[1]d~hmac=secret-%[1]d",
}

// ifSigned refuses a request whose query has no signature that starts with "secret-".
func ifSigned(handler http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if !strings.Contains(r.URL.RawQuery, "=secret-") {
			saying(http.StatusForbidden, "", forAnHour)(w, r)
			return
		}
		handler(w, r)
	}
}

// largeCopies counts the URLs for which any node has a body of that size.
func (l *lab) largeCopies(size int) int {
	l.settle()
	urls := map[string]bool{}
	for _, i := range l.running() {
		for c := range l.node(i).Directory.Copies() {
			if c.Size == int64(size) {
				urls[c.URL] = true
			}
		}
	}
	return len(urls)
}

func TestSignaturesOfAKnownSchemeShareOneCopy(t *testing.T) {
	for name, query := range signedQueries {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(l *lab) {
				signed := func(number int) string { return "/object?" + fmt.Sprintf(query, number) }
				forged := strings.Replace(signed(1), "secret-", "forged-", 1)
				body := noise(1, 300_000)
				var sent atomic.Int64
				l.handle("/object", ifSigned(countingBodies(&sent, document(body, `Etag: "1"`, forAnHour))))
				l.get(1, signed(1)).is(200, body, stored)
				l.get(2, signed(1)).is(200, body, peerHit)
				l.get(2, forged).is(403, "", "fwd=")
				l.get(3, signed(1)).is(200, body, peerHit)
				l.crowd(6, func(i, node int) { l.get(node, signed(i+2)).is(200, body, "fwd=stale; fwd-status=304") })
				l.get(1, signed(9)).is(200, body, "fwd=stale; fwd-status=304")
				l.settle()
				l.get(2, signed(9)).is(200, body, "hit")
				if copies := l.largeCopies(len(body)); copies != 1 || sent.Load() != int64(len(body)) {
					l.Errorf("there are %d copies, and the origin has sent %d bytes", copies, sent.Load())
				}
				l.stopOrigin()
				l.get(3, forged).fails(502, "only the origin can check this signature")
				l.get(3, signed(9)).is(200, body, "hit")
				if l.leaked("secret-") {
					l.Error("a signature reached a peer or the disk")
				}
			})
		})
	}
}

func TestWhatElseASignedQuerySaysStillChoosesTheFile(t *testing.T) {
	inLab(t, func(l *lab) {
		signature := func(number int) string { return fmt.Sprintf(signedQueries["S3"], number) }
		modified := "Last-Modified: " + date(-time.Hour)
		l.handle("/versioned", func(w http.ResponseWriter, r *http.Request) {
			document(r.URL.Query().Get("versionId"), `Etag: "same"`, forAnHour)(w, r)
		})
		l.handle("/untagged", func(w http.ResponseWriter, r *http.Request) {
			document(r.URL.Query().Get("X-Amz-Date"), modified, forAnHour)(w, r)
		})
		for i := 1; i <= 2; i++ {
			l.get(i, fmt.Sprint("/versioned?versionId=", i, "&", signature(i))).is(200, fmt.Sprint(i), stored)
			l.get(i, "/untagged?"+signature(i)).is(200, fmt.Sprint(i), "fwd=")
		}
	})
}

func TestSignatureOfAnUnknownSchemeEndsTheLastOnesCopy(t *testing.T) {
	for _, query := range []string{"token=secret-%d", "md5=secret-%[1]d&expires=%[1]d"} {
		inLab(t, func(l *lab) {
			signed := func(number int) string { return "/object?" + fmt.Sprintf(query, number) }
			body := noise(1, 100_000)
			l.serve("/object", body, `Etag: "1"`, forAnHour)
			for i := range 9 {
				l.get(i%3+1, signed(i)).is(200, body, stored)
				l.get((i+1)%3+1, signed(i)).is(200, body, peerHit)
				l.settle()
			}
			if copies := l.largeCopies(len(body)); copies != 1 {
				l.Errorf("there are %d copies", copies)
			}

			// Two URLs that are both in use soon stop ending each other.
			for range 3 {
				for _, number := range []int{20, 21} {
					l.get(1, signed(number))
					l.settle()
				}
			}
			l.get(2, signed(20)).is(200, body, "hit")
			l.get(2, signed(21)).is(200, body, "hit")
		})
	}
}

func TestTokenThatChoosesTheFileKeepsItsCopy(t *testing.T) {
	inLab(t, func(l *lab) {
		l.handle("/download", func(w http.ResponseWriter, r *http.Request) {
			token := r.URL.Query().Get("token")
			document(strings.Repeat(token, 100_000), `Etag: "`+token+`"`, forAnHour)(w, r)
		})
		for node, status := range []string{stored, peerHit} {
			for _, token := range []string{"a", "b"} {
				l.get(node+1, "/download?token="+token).is(200, strings.Repeat(token, 100_000), status)
				l.settle()
			}
		}
	})
}

func TestRangeOfASignedURLIsConfirmedWithThatRange(t *testing.T) {
	rules := []policy.Rule{{Host: []string{"origin.test"}, Immutable: true, Signature: []string{"sig"}}}
	inLabWith(t, options{rules: rules}, func(l *lab) {
		const bound = "bytes=100000-699999"
		body := noise(1, 1_000_000)
		var sent atomic.Int64
		l.handle("/xorb", ifSigned(func(w http.ResponseWriter, r *http.Request) {
			if r.Header.Get("Range") != bound {
				w.WriteHeader(http.StatusForbidden)
				return
			}
			countingBodies(&sent, document(body, `Etag: "1"`))(w, r)
		}))
		l.get(1, "/xorb?sig=secret-1", "Range: "+bound).is(206, body[100_000:700_000], stored)
		l.get(2, "/xorb?sig=secret-2", "Range: "+bound).is(206, body[100_000:700_000], "fwd=stale; fwd-status=304")
		l.get(3, "/xorb?sig=forged", "Range: "+bound).is(403, "", "fwd=")
		if sent.Load() != 600_000 {
			l.Errorf("the origin has sent %d bytes", sent.Load())
		}
	})
}

func TestSignatureGetsNoMoreThanItWasSignedFor(t *testing.T) {
	inLab(t, func(l *lab) {
		signed := func(number int) string { return "/object?" + fmt.Sprintf(signedQueries["S3"], number) }
		forGet, forHead, forRange := signed(1), signed(2), signed(3)+"%3Brange"
		l.handle("/object", func(w http.ResponseWriter, r *http.Request) {
			if r.RequestURI == forHead && r.Method != http.MethodHead || r.RequestURI == forRange && r.Header.Get("Range") != "bytes=0-2" {
				w.WriteHeader(http.StatusForbidden)
				return
			}
			document("the whole file", `Etag: "1"`, forAnHour)(w, r)
		})
		l.get(1, forGet).is(200, "the whole file", stored)
		l.do(2, http.MethodHead, forHead).is(200, "", "fwd=")
		l.settle()
		l.get(2, forHead).is(403, "", "fwd=")
		l.get(2, forRange, "Range: bytes=0-2").is(206, "the", "fwd=")
		l.settle()
		l.get(2, forRange).is(403, "", "fwd=")
	})
}

func TestWeakTagDoesNotGiveOneSignaturesBodyToAnother(t *testing.T) {
	inLab(t, func(l *lab) {
		l.handle("/object", func(w http.ResponseWriter, r *http.Request) {
			document(r.URL.Query().Get("X-Amz-Date"), `Etag: W/"1"`, forAnHour)(w, r)
		})
		for i := 1; i <= 2; i++ {
			l.get(i, "/object?"+fmt.Sprintf(signedQueries["S3"], i)).is(200, fmt.Sprint(i), "fwd=")
		}
	})
}

// plant has a node store a document under a key, as an earlier release would have.
func (l *lab) plant(node int, key, body string, head httpcache.Stored) {
	search := l.node(node).Directory.Search(&gdo.Query{URL: key}, nil)
	defer search.Close()
	if search.Next(l.Context()) != nil {
		l.Fatalf("%s is stored already", key)
	}
	doc, writer, err := search.Publish(gdo.Label{Lifetime: head.Lifetime, FreshFor: head.Lifetime}, head.Encode(), int64(len(body)))
	Check(err)
	defer doc.Close()
	Must(writer.Write([]byte(body)))
	Check(writer.Seal())
}

func TestSignedURLThatAnEarlierReleaseStoredIsFoundAndEnded(t *testing.T) {
	rules := []policy.Rule{{Host: []string{"origin.test"}, Path: "^/ruled", Signature: []string{"sig"}}}
	inLabWith(t, options{rules: rules}, func(l *lab) {
		query := fmt.Sprintf(signedQueries["Azure"], 1)
		sum := sha256.Sum256([]byte("0 is a cluster's secret" + query))
		fresh := httpcache.Stored{Status: 200, Lifetime: time.Hour, Fields: "Etag: \"1\"\r\n"}
		for _, path := range []string{"/purged", "/written"} {
			l.plant(1, fmt.Sprintf("%s%s? %x", site, path, sum[:16]), "old", fresh)
		}
		l.plant(1, site+"/ruled?b=1&a=2 signed", "old", httpcache.Stored{Status: 200, Guarded: true, NoCache: true, NoStale: true, Fields: fresh.Fields})
		l.settle()
		l.serve("*", "old", `Etag: "1"`, forAnHour)
		l.get(1, "/purged?"+query).is(200, "old", localHit)
		l.get(2, "/purged?"+query).is(200, "old", peerHit)
		l.get(2, "/ruled?b=1&sig=secret-2&a=2").is(200, "old", "fwd=stale; fwd-status=304")

		l.serve("*", "new", `Etag: "2"`, forAnHour)
		Must(l.node(3).Manager.Purge(l.Context(), site+"/purged?"+query, false))
		l.do(3, http.MethodPut, "/written?"+query).is(200, "new", "fwd=method")
		if copies := l.largeCopies(len("old")); copies != 1 {
			l.Errorf("%d old copies are left, and only that of /ruled should be", copies)
		}
		l.get(1, "/purged?"+query).is(200, "new", stored)
		l.get(1, "/written?"+query).is(200, "new", stored)
	})
}
