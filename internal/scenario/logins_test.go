package scenario

import (
	"crypto/sha256"
	"encoding/hex"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/dcc-cache/dcc/internal/policy"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

const (
	asAlice    = "Authorization: Bearer secret-alice"
	asBob      = "Authorization: Bearer secret-bob"
	asStranger = "Authorization: Bearer forged"
)

// storingLogins opts origin.test in. It also has all that could tempt a node to serve a copy unasked.
func storingLogins() options {
	rule := policy.Rule{Host: []string{"origin.test"}, Logins: new(true), Offline: new(true), Immutable: true, Follow: []string{"storage.test", "origin.test"}}
	return options{rules: []policy.Rule{rule}}
}

// forMembers refuses all but Alice and Bob, and tells those who they are.
func forMembers(handler http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		user, known := strings.CutPrefix(r.Header.Get("Authorization"), "Bearer secret-")
		if !known {
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		w.Header().Set("X-User", "member-"+user)
		handler(w, r)
	}
}

func TestCopyBehindALoginServesOnlyThoseWhomTheOriginLetsIn(t *testing.T) {
	inLabWith(t, storingLogins(), func(l *lab) {
		body := noise(1, 400_000)
		var sent atomic.Int64
		l.handle("/file", forMembers(countingBodies(&sent, document(body, `Etag: "1"`, forAnHour, "Vary: Authorization"))))
		l.get(1, "/file", asAlice).is(200, body, stored).has("X-User", "member-alice")
		l.get(2, "/file", asBob).is(200, body, "fwd=stale; fwd-status=304; detail=peer").has("X-User", "member-bob")
		l.get(3, "/file", asBob, "Range: bytes=5-9").is(206, body[5:10], "fwd=stale; fwd-status=304")
		if sent.Load() != int64(len(body)) {
			l.Errorf("the origin sent %d bytes of a file of %d", sent.Load(), len(body))
		}
		for node := 1; node <= 3; node++ {
			l.get(node, "/file").is(401, "", "fwd=")
			l.get(node, "/file", asStranger, "Cache-Control: max-stale").is(401, "", "fwd=")
			l.get(node, "/file", asAlice, "Cache-Control: only-if-cached").fails(504, "only-if-cached")
		}

		l.handle("/file", answering(503))
		l.get(1, "/file", asAlice, "Cache-Control: stale-if-error=9999").is(503, "", "fwd=")
		l.stopOrigin()
		l.get(1, "/file", asAlice).fails(504, "forbade")
		l.get(1, "/file").fails(502, "origin.test")
		l.stop(1)
		l.offline = true
		l.start(1)
		l.get(1, "/file", asAlice).fails(504, "--offline")
		if l.leaked("secret-") || l.leaked("member-") {
			l.Error("a login or a user's field reached a peer or the disk")
		}
	})
}

func TestEachUserGetsTheirOwnPageBehindALogin(t *testing.T) {
	inLabWith(t, storingLogins(), func(l *lab) {
		modified := "Last-Modified: " + date(-1e12)
		for path, fields := range map[string]func(user string) []string{
			"/tagged":  func(user string) []string { return []string{modified, `Etag: "` + user + `"`} },
			"/weak":    func(string) []string { return []string{`Etag: W/"1"`} },
			"/dated":   func(string) []string { return []string{modified} },
			"/private": func(string) []string { return []string{`Etag: "1"`, "Cache-Control: private"} },
		} {
			l.handle(path, forMembers(func(w http.ResponseWriter, r *http.Request) {
				user := w.Header().Get("X-User")
				document(user, fields(user)...)(w, r)
			}))
			l.get(1, path, asAlice).is(200, "member-alice", "fwd=")
			l.get(2, path, asBob).is(200, "member-bob", "fwd=")
			l.get(1, path, asAlice).is(200, "member-alice", "fwd=")
		}
	})
}

func TestLoginPageIsNotTakenForLeaveToServeACopy(t *testing.T) {
	inLabWith(t, storingLogins(), func(l *lab) {
		body := noise(1, 100_000)
		sum := sha256.Sum256([]byte(body))
		claim := "X-Checksum-Sha256: " + hex.EncodeToString(sum[:])
		l.serve("/file", body, `Etag: "1"`, claim)
		l.get(1, "/file", asAlice).is(200, body, stored)
		l.settle()

		// It has the size of the file, starts like it, and claims its hash.
		page := body[:1000] + noise(2, len(body)-1000)
		l.serve("/file", page, claim, "Cache-Control: no-store")
		l.get(1, "/file", asStranger).is(200, page, "fwd=")
		l.get(2, "/file").is(200, page, "fwd=")
		l.get(2, "http://other.test/file").is(200, page, "fwd=")
	})
}

func TestLoginIsStoredOnlyForHostsThatOptIn(t *testing.T) {
	inLabWith(t, storingLogins(), func(l *lab) {
		l.handle("/file", forMembers(document("for members", `Etag: "1"`, forAnHour)))
		l.get(1, "http://other.test/file", asAlice).is(200, "for members", "fwd=uri-miss")
		if l.leaked("for members") {
			l.Error("it was stored")
		}
	})
}

func TestFileBehindALoginAndARedirectIsFetchedOnce(t *testing.T) {
	inLabWith(t, storingLogins(), func(l *lab) {
		l.handle("/file", forMembers(saying(302, "", "Location: /moved")))
		l.handle("/moved", forMembers(signingFor("/object", 307)))
		l.serve("/object", "body", `Etag: "1"`, "Cache-Control: public, max-age=3600")
		l.get(1, "/file", asAlice).is(200, "body", stored)
		l.get(2, "/file", asBob).is(200, "body", "fwd=stale; fwd-status=304")
		l.get(2, "/file", asStranger).is(401, "", "fwd=")
		l.get(2, "/file").is(401, "", "fwd=")
		for _, request := range l.seen("/object") {
			if request.Header["Authorization"] != nil {
				l.Error("storage got a login")
			}
		}
		Must(l.node(1).Manager.Purge(l.Context(), site+"/file", false))
		l.get(2, "/file", asBob).is(200, "body", stored)
	})
}

// A 304 need not repeat the fields of its 200.
func TestCopyBehindALoginLacksNoFieldThatItsClientNeeds(t *testing.T) {
	inLabWith(t, storingLogins(), func(l *lab) {
		for path, field := range map[string]string{
			"/list": `Link: </list?page=2>; rel="next"`, "/upload": "Content-Security-Policy: sandbox", "/text": "X-Content-Type-Options: nosniff",
		} {
			l.handle(path, forMembers(func(w http.ResponseWriter, r *http.Request) {
				if r.Header["If-None-Match"] == nil {
					setFields(w.Header(), []string{field})
				}
				document("body", `Etag: "1"`)(w, r)
			}))
			name, value, _ := strings.Cut(field, ": ")
			l.get(1, path, asAlice).is(200, "body", "fwd=").has(name, value)
			l.get(2, path, asBob).is(200, "body", "fwd=").has(name, value)
		}
	})
}
