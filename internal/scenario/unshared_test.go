package scenario

import (
	"net/http"
	"strings"
	"testing"

	"github.com/dcc-cache/dcc/internal/policy"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

func TestOnlyNamedPathsOfASiteWithLoginsAreShared(t *testing.T) {
	inLabWith(t, options{sites: []int{0, 0, 1}}, func(l *lab) {
		const script, unshared = "http://pypi.org/static/app.js", "fwd=bypass; detail=unshared-path"
		l.serve("*", "genuine", "Cache-Control: public, max-age=3600", `Etag: "1"`)
		l.get(1, "http://pypi.org/simple/a/").is(200, "genuine", stored)
		l.get(2, "http://pypi.org/simple/a/").is(200, "genuine", peerHit)
		for range 2 {
			l.get(1, script).is(200, "genuine", unshared)
		}
		l.wantFetches("/static/app.js", 2)

		// A member with other rules stores a copy, which stays with it after the rules have changed back.
		lenient := Must(policy.New([]policy.Rule{{Host: []string{"pypi.org"}, Path: "^/static/", Lifetime: "1h"}}))
		l.node(1).Manager.SetPolicy(lenient)
		l.serve("*", "planted", "Cache-Control: public, max-age=3600", `Etag: "2"`)
		l.get(1, script).is(200, "planted", stored)
		l.settle()
		l.node(1).Manager.SetPolicy(Must(policy.New(nil)))
		l.serve("*", "genuine")
		for node := 1; node <= 3; node++ {
			l.get(node, script).is(200, "genuine", unshared)
			if reply := l.raw(node, "GET "+script+" HTTP/1.1\r\nHost: pypi.org\r\n\r\n"); !strings.HasSuffix(reply, "genuine") {
				l.Errorf("node %d answers %q", node, reply)
			}
		}

		explanation := Must(l.node(2).Manager.Explain(l.Context(), script, false))
		if notes := strings.Join(explanation.Notes, " "); !strings.Contains(notes, "people log in to its host") {
			l.Errorf("the explanation is %q", notes)
		}
		l.stopOrigin()
		l.get(2, script).fails(502, "pypi.org")
	})
}

func TestOneTarballIsOneFetchWhateverCodingsItsClientsAccept(t *testing.T) {
	rules := []policy.Rule{{Origin: site + "/", Aliases: []string{"http://alias.test/"}}}
	inLabWith(t, options{rules: rules}, func(l *lab) {
		const tarball = "/left-pad/-/left-pad-1.3.0.tgz"
		body := "\x1f\x8b" + noise(1, 5000)
		l.serve("*", body, "Cache-Control: public, must-revalidate, max-age=31557600", "Vary: Accept-Encoding", "Set-Cookie: __cf_bm=1")
		l.get(1, tarball, "Accept-Encoding: gzip,deflate", "Accept: */*").is(200, body, stored)
		l.get(2, tarball, "Accept-Encoding: gzip, deflate, br").is(200, body, peerHit).has("Set-Cookie", "").has("Vary", "Accept-Encoding")
		l.get(3, "http://alias.test"+tarball, "Accept-Encoding: gzip", "Accept: application/json").is(200, body, peerHit)
		l.get(3, tarball).is(200, body, localHit)
		l.wantFetches(tarball, 1)

		// One that does come encoded is only for those who accept that.
		const encoded = "/right-pad/-/right-pad-1.0.0.tgz"
		l.handle(encoded, func(w http.ResponseWriter, r *http.Request) {
			document(body, forAnHour, "Vary: Accept-Encoding", "Content-Encoding: "+r.Header.Get("Accept-Encoding"))(w, r)
		})
		l.get(1, encoded, "Accept-Encoding: br").is(200, body, stored)
		l.get(2, encoded, "Accept-Encoding: gzip").is(200, body, "fwd=vary-miss").has("Content-Encoding", "gzip")
	})
}
