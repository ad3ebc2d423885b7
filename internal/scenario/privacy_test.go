package scenario

import (
	"fmt"
	"net/http"
	"testing"
	"time"
)

// Twelve users ask at once, so that their requests merge wherever they can.
func TestPrivateRepliesReachOnlyTheirClient(t *testing.T) {
	modified := "Last-Modified: Mon, 01 Jan 1990 00:00:00 GMT"
	for name, c := range map[string]struct {
		field string
		reply []string
	}{
		"private":                       {"X-User", []string{"Cache-Control: private, max-age=60"}},
		"qualified private":             {"X-User", []string{`Cache-Control: private="X-A", max-age=60`}},
		"no-store":                      {"X-User", []string{"Cache-Control: no-store, max-age=60"}},
		"Vary *":                        {"X-User", []string{forAnHour, "Vary: *"}},
		"Authorization":                 {"Authorization", []string{forAnHour}},
		"a token":                       {"Private-Token", []string{forAnHour}},
		"Cookie and a guess":            {"Cookie", []string{modified}},
		"Cookie and no-cache":           {"Cookie", []string{"Cache-Control: no-cache, max-age=60", modified}},
		"Cookie and an ended lifetime":  {"Cookie", []string{"Expires: 0", modified}},
		"Cookie and s-maxage=0":         {"Cookie", []string{"Cache-Control: s-maxage=0", modified}},
		"Authorization and no lifetime": {"Authorization", []string{"Cache-Control: no-cache, must-revalidate", modified}},
		"Set-Cookie and a guess":        {"X-User", []string{modified, "Set-Cookie: a=b"}},
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(l *lab) {
				const path = "/pool/a_1_all.deb" // nor may a rule make it shareable
				l.handle(path, after(time.Second, echoing(c.field, c.reply...)))
				l.crowd(12, func(i, node int) {
					secret := fmt.Sprint("secret-", i)
					l.get(node, path, c.field+": "+secret).is(200, secret, "fwd=uri-miss")
				})
				l.stopOrigin()
				l.get(1, path).fails(502, "origin.test")
				if l.leaked("secret-") {
					l.Error("a secret reached a peer or the disk")
				}
			})
		})
	}
}

func TestSharedReplyKeepsCookiesAndCredentialsToItself(t *testing.T) {
	inLab(t, func(l *lab) {
		l.handle("/", after(time.Second, func(w http.ResponseWriter, r *http.Request) {
			document("for all", "Cache-Control: public, max-age=60", `Etag: "1"`, "Set-Cookie: "+r.Header.Get("Cookie"))(w, r)
		}))
		for round := 1; round <= 2; round++ { // a fetch, then a 304
			cookies := make([]string, 12)
			l.crowd(12, func(i, node int) {
				secret := fmt.Sprint("secret-", i)
				r := l.get(node, "/", "Cookie: "+secret, "Authorization: "+secret, "Proxy-Authorization: "+secret).is(200, "for all", "")
				cookies[i] = r.Header.Get("Set-Cookie")
			})
			l.wantFetches("/", round)
			for i, got := range cookies {
				secret := fmt.Sprint("secret-", i)
				if drewIt := l.seen("/")[round-1].Header.Get("Cookie") == secret; drewIt && got != secret || !drewIt && got != "" {
					l.Errorf("client %d got Set-Cookie %q", i, got)
				}
			}
			time.Sleep(2 * time.Minute)
		}
		if l.leaked("secret-") || !l.leaked("for all") {
			l.Error("only the shared body may reach peers and disks")
		}
	})
}

func TestVaryValuesAndSignaturesAreOnlyHashed(t *testing.T) {
	inLab(t, func(l *lab) {
		l.serve("*", "body", "Cache-Control: public, max-age=60", "Vary: Cookie, Authorization")
		l.handle("/redirect", func(w http.ResponseWriter, _ *http.Request) {
			setFields(w.Header(), []string{forAnHour, "Location: /?X-Amz-Signature=secret-4"})
			w.WriteHeader(302)
		})
		for node, status := range []string{stored, peerHit} {
			l.get(node+1, "/?X-Amz-Signature=secret-1", "Cookie: secret-2").is(200, "body", status)
			l.get(node+1, "/redirect").is(302, "", "fwd=uri-miss")
			l.raw(node+1, "GET http://user:secret-3@origin.test/userinfo HTTP/1.0\r\n\r\n")
		}
		l.get(3, "/?X-Amz-Signature=wrong", "Cookie: secret-2").is(200, "body", stored)
		l.get(3, "/?X-Amz-Signature=secret-1", "Cookie: other").is(200, "body", "fwd=vary-miss")
		if _, password, _ := l.seen("/userinfo")[0].BasicAuth(); password != "secret-3" || l.leaked("secret-") {
			l.Error("a secret did not reach the origin, or reached a peer or the disk")
		}
	})
}

func TestGuessedLifetimeIsNotForSignedInUsers(t *testing.T) {
	inLab(t, func(l *lab) {
		l.serve("/", "anonymous", "Last-Modified: "+date(-1000*time.Hour), `Etag: "1"`)
		l.get(1, "/")
		l.get(2, "/").is(200, "anonymous", peerHit)
		l.serve("/", "yours", `Etag: "2"`)
		l.get(2, "/", "Cookie: a=b").is(200, "yours", "fwd=stale")
		l.get(3, "/", "Authorization: a").is(200, "yours", "fwd=stale")
		l.get(3, "/").is(200, "anonymous", "hit")
	})
}
