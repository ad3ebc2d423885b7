package scenario

import (
	"crypto/sha256"
	"fmt"
	"io"
	"net/http"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/internal/policy"
)

func TestHashNamedFilesAreCheckedAndImmutable(t *testing.T) {
	inLab(t, func(l *lab) {
		body := noise(1, 400_000)
		path := fmt.Sprintf("/v2/library/a/blobs/sha256:%x", sha256.Sum256([]byte(body)))
		wrong := body[:len(body)-1] + "?"
		for _, handler := range []http.HandlerFunc{
			document(wrong), document(wrong, "Cache-Control: no-store"),
			func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, wrong) },
		} {
			l.handle(path, after(time.Second, trickle(100_000, handler)))
			l.crowd(6, func(_, node int) {
				r := l.get(node, path)
				r.isCutShort()
				if len(r.body) == len(body) {
					l.Error("the last byte was sent")
				}
			})
		}
		l.serve(path, body, "Cache-Control: no-cache")
		l.get(1, path).is(200, body, stored)
		l.pass(time.Hour)
		l.get(2, path, "Cache-Control: max-age=0").is(200, body, peerHit)
	})
}

func TestEmptyBodyMustHaveItsHashToo(t *testing.T) {
	inLab(t, func(l *lab) {
		blob := func(body string) string {
			return fmt.Sprintf("/v2/library/a/blobs/sha256:%x", sha256.Sum256([]byte(body)))
		}
		l.serve("*", "")
		for _, fields := range [][]string{nil, {"Cache-Control: no-store"}} {
			if r := l.get(1, blob("something"), fields...); r.StatusCode != http.StatusBadGateway {
				l.Errorf("with %q the status is %d", fields, r.StatusCode)
			}
		}
		l.get(1, blob("")).is(200, "", stored)
	})
}

func TestRepublishedIndexIsSeenAtOnce(t *testing.T) {
	inLab(t, func(l *lab) {
		for _, path := range []string{"/debian/dists/stable/InRelease", "/simple/a/", "/example.org/m/@v/list", "/v2/a/manifests/latest", "/left-pad"} {
			const agent = "User-Agent: npm/10"
			l.serve(path, "first", "Last-Modified: "+date(-1000*time.Hour))
			l.get(1, path, agent).is(200, "first", stored)
			l.get(2, path, agent).is(200, "first", "fwd=stale; fwd-status=304")
			for _, version := range []string{"second", "third, within the same second"} {
				l.serve(path, version, "Last-Modified: "+date(0))
				l.get(2, path, agent).is(200, version, "fwd=stale; stored")
			}
		}
	})
}

func TestIndexIsKeyedOnAccept(t *testing.T) {
	inLab(t, func(l *lab) {
		l.handle("*", echoing("Accept", forAnHour))
		for node, status := range []string{"fwd=", peerHit} {
			l.get(node+1, "/simple/a/", "Accept: text/html").is(200, "text/html", status)
			l.get(node+1, "/simple/a/", "Accept: application/json").is(200, "application/json", status)
		}
	})
}

func TestSignedURLsShareABodyOnlyWithTheOriginsLeave(t *testing.T) {
	rules := []policy.Rule{{Name: "store", Host: []string{"origin.test"}, Path: "^/blob", Signature: []string{"sig", "x-*"}}}
	inLabWith(t, options{rules: rules}, func(l *lab) {
		l.handle("/blob", func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Query().Get("sig") != "secret-"+r.URL.Query().Get("x-user") {
				w.WriteHeader(403)
				return
			}
			document("blob", forAnHour, `Etag: "1"`)(w, r)
		})
		l.get(1, "/blob?x-user=a&sig=secret-a").is(200, "blob", stored)
		l.get(2, "/blob?x-user=b&sig=secret-b").is(200, "blob", "fwd=stale; fwd-status=304; detail=peer")
		l.get(2, "/blob?x-user=c&sig=forged").is(403, "", "fwd=stale")
		l.get(2, "/blob").is(403, "", "fwd=uri-miss")
		l.stopOrigin()
		l.get(2, "/blob?x-user=c&sig=forged").fails(504, "forbade")
		if l.leaked("secret-") {
			l.Error("a signature reached a peer or the disk")
		}
	})
}

func TestHashInTheURLDoesNotLiftAnAccessCheck(t *testing.T) {
	inLab(t, func(l *lab) {
		path := fmt.Sprintf("/v2/a/blobs/sha256:%x", sha256.Sum256([]byte("blob")))
		l.serve(path, "blob", "Cache-Control: public, no-cache", `Etag: "1"`)
		l.get(1, path, "Authorization: a").is(200, "blob", stored)
		l.handle(path, answering(401))
		l.get(2, path).is(401, "", "fwd=stale")
	})
}
