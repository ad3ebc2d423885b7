package scenario

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

const (
	alice, bob = "Cookie: user=alice", "Cookie: user=bob"
	asScript   = "Content-Type: text/javascript"
	strongTag  = `Etag: "1"`
	oldDate    = "Last-Modified: Mon, 01 Jan 1990 00:00:00 GMT"
	confirmed  = "fwd=stale; fwd-status=200; detail="
)

// counting counts what a handler sends, at its own pace.
func (f *outflow) counting(handler http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) { handler(countingWriter{w, f}, r) }
}

// withoutRanges sends a body with neither its size nor ranges, as an application does.
func withoutRanges(body string, fields ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		setFields(w.Header(), fields)
		if r.Method == http.MethodGet {
			_, _ = io.WriteString(w, body)
		}
	}
}

func zipped(body string) string {
	var out bytes.Buffer
	writer := gzip.NewWriter(&out)
	Must(io.WriteString(writer, body))
	Check(writer.Close())
	return out.String()
}

// asNginx compresses on the way, and then gives a weak tag, no size, no ranges and no Vary.
func asNginx(body string, fields ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		setFields(w.Header(), fields)
		if strings.Contains(r.Header.Get("Accept-Encoding"), "gzip") {
			withoutRanges(zipped(body), `Etag: W/"1"`, oldDate, "Content-Encoding: gzip")(w, r)
		} else {
			document(body, strongTag, oldDate)(w, r)
		}
	}
}

// byCookie has a handler for each user, and one for strangers.
func byCookie(forAlice, forBob, forStrangers http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		switch "Cookie: " + r.Header.Get("Cookie") {
		case alice:
			forAlice(w, r)
		case bob:
			forBob(w, r)
		default:
			forStrangers(w, r)
		}
	}
}

func TestPublicFileLeavesItsOriginOnceDespiteCookies(t *testing.T) {
	body, large := noise(1, 20_000), noise(2, 400_000)
	for name, c := range map[string]struct {
		path, body string
		handler    http.HandlerFunc
	}{
		"a tag and a date": {"/a.js?v=2", body, document(body, asScript, strongTag, oldDate)},
		"no-cache":         {"/a.js", body, document(body, asScript, strongTag, "Cache-Control: no-cache")},
		"a new cookie":     {"/a.js", body, document(body, asScript, strongTag, "Set-Cookie: server=7")},
		"no ranges":        {"/a.js", body, withoutRanges(body, asScript, strongTag, "Content-Length: 20000")},
		"a large file":     {"/a.mp4", large, document(large, "Content-Type: video/mp4", strongTag)},
		"nginx's page":     {"/a.html", zipped(body), asNginx(body, "Content-Type: text/html")},
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(l *lab) {
				var sent outflow
				l.handle("*", sent.counting(c.handler))
				l.get(1, c.path, alice, fourCodings).is(200, c.body, stored)
				l.get(2, c.path, bob, threeCodings).is(200, c.body, confirmed+"peer")
				l.get(3, c.path, threeCodings).is(200, c.body, confirmed+"peer")
				l.get(1, c.path, alice, fourCodings, "Cache-Control: max-age=0").is(200, c.body, "fwd=")
				if extra := int(sent.bytes.Load()) - len(c.body); extra > 1024 {
					l.Errorf("the origin sent %d bytes besides the body", extra)
				}
			})
		})
	}
}

func TestFileWithLesserValidatorsIsComparedWhole(t *testing.T) {
	body := noise(1, 20_000)
	for name, handler := range map[string]http.HandlerFunc{
		"a date alone":        document(body, asScript, oldDate),
		"a weak tag":          document(body, asScript, `Etag: W/"1"`, oldDate),
		"no size, nor ranges": withoutRanges(body, asScript, strongTag),
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(l *lab) {
				var sent outflow
				l.handle("*", sent.counting(handler))
				l.get(1, "/a.js", alice).is(200, body, stored)
				l.get(2, "/a.js", bob).is(200, body, confirmed+"peer")
				if extra := int(sent.bytes.Load()) - 2*len(body); extra > 512 {
					l.Errorf("the origin sent %d bytes besides two bodies", extra)
				}
			})
		})
	}
}

func TestThoseWhoFollowAProofAreEachConfirmed(t *testing.T) {
	inLab(t, func(l *lab) {
		public, own := noise(1, 5000), noise(2, 6000)
		file := document(public, asScript, strongTag)
		l.handle("*", after(200*time.Millisecond, byCookie(file, document(own, asScript, strongTag), file)))
		l.crowd(3, func(number, node int) {
			if number == 0 {
				l.get(node, "/a.js", alice).is(200, public, stored)
				return
			}
			time.Sleep(100 * time.Millisecond)
			l.get(node, "/a.js", bob, "Cache-Control: max-stale").is(200, own, "")
		})
	})
}

func TestUsersWhoAskAtOnceShareOneProof(t *testing.T) {
	inLab(t, func(l *lab) {
		var sent outflow
		body := noise(1, 20_000)
		l.handle("*", after(100*time.Millisecond, sent.counting(document(body, asScript, strongTag))))
		l.crowd(6, func(number, node int) {
			for file := range 2 {
				l.get(node, fmt.Sprintf("/%d.js", file), fmt.Sprint("Cookie: user=", number)).is(200, body, "")
			}
		})
		if want := 2 * (len(body) + 1024); int(sent.bytes.Load()) != want {
			l.Errorf("the origin sent %d bytes, want %d", sent.bytes.Load(), want)
		}
	})
}

func TestOneUsersFileStaysPrivateWhateverItsValidator(t *testing.T) {
	padding := strings.Repeat(" ", 5000)
	type server = func(body string, fields ...string) http.HandlerFunc
	tagged, weaklyTagged := []string{asScript, strongTag, oldDate}, []string{asScript, `Etag: W/"1"`, oldDate}
	inTheMiddle := padding + "%s" + padding
	for name, c := range map[string]struct {
		serve     server
		fields    []string
		format    string
		strangers http.HandlerFunc
	}{
		"a refusal":        {document, tagged, "%s" + padding, answering(403, tagged...)},
		"a redirect":       {document, tagged, "%s" + padding, answering(302, "Location: /login", strongTag)},
		"a careless 304":   {document, tagged, "%s" + padding, answering(304, tagged...)},
		"a login page":     {withoutRanges, tagged, "%s" + padding, withoutRanges(padding, "Content-Type: text/html", strongTag, oldDate)},
		"silence":          {document, tagged, "%s" + padding, after(time.Minute, answering(403))},
		"another start":    {document, tagged, "%s" + padding, nil},
		"another size":     {document, tagged, padding + "%s", document(padding, tagged...)},
		"another end":      {document, []string{asScript, oldDate}, padding + "%s", nil},
		"a weak tag alone": {withoutRanges, []string{asScript, `Etag: W/"1"`, oldDate}, "%s" + padding, nil},
		"a tag's end":      {document, tagged, padding + "%s", nil},
		"a date's middle":  {document, []string{asScript, oldDate}, inTheMiddle, nil},
		"a weak middle":    {document, weaklyTagged, inTheMiddle, nil},
		"a weakened tag":   {document, weaklyTagged, inTheMiddle, document(fmt.Sprintf(inTheMiddle, "nobody at all"), tagged...)},
		"chunks":           {withoutRanges, tagged, inTheMiddle, nil},
		"Vary":             {document, append([]string{"Vary: Cookie"}, tagged...), padding + "%s", nil},
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(l *lab) {
				bodyOf := func(user string) string { return fmt.Sprintf(c.format, user) }
				strangers := c.strangers
				if strangers == nil {
					strangers = c.serve(bodyOf("nobody at all"), c.fields...)
				}
				l.handle("*", byCookie(c.serve(bodyOf("secret: alice"), c.fields...), c.serve(bodyOf("secret: bobby"), c.fields...), strangers))
				if took := l.get(1, "/a.js", alice).is(200, bodyOf("secret: alice"), "fwd=uri-miss").took; took > 3*time.Second {
					l.Errorf("the user waited %v", took)
				}
				l.get(2, "/a.js", bob).is(200, bodyOf("secret: bobby"), "fwd=uri-miss")
				l.pass(time.Minute)
				if l.leaked("secret: ") {
					l.Error("a user's file is on a disk or a link")
				}
			})
		})
	}
}

func TestTextThatALoginHasDrawnIsComparedWhole(t *testing.T) {
	padding := strings.Repeat(" ", 5000)
	for name, serve := range map[string]func(body string, fields ...string) http.HandlerFunc{
		"as it is": func(body string, fields ...string) http.HandlerFunc {
			return document(body, append(fields, strongTag)...)
		},
		"compressed": asNginx,
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(l *lab) {
				l.handle("/own.js", func(w http.ResponseWriter, r *http.Request) {
					serve(fmt.Sprintf("%s%40s%s", padding, r.Header.Get("Cookie"), padding), asScript)(w, r)
				})
				l.handle("/public.js", serve(noise(1, 5000), asScript))
				login := "Cookie: _ga=1; PHPSESSID=secret"
				l.get(1, "/own.js", login, fourCodings).has("Cache-Status", "dcc; fwd=uri-miss")
				l.get(1, "/public.js", login, fourCodings).has("Cache-Status", "dcc; fwd=uri-miss; stored")
				if l.leaked("secret") {
					l.Error("a user's file is on a disk or a link")
				}
			})
		})
	}
}

func TestCompressedFileOfOneUserStaysPrivate(t *testing.T) {
	inLab(t, func(l *lab) {
		own, public := noise(1, 5000), noise(2, 5000)
		l.handle("*", byCookie(asNginx(own, asScript), nil, asNginx(public, asScript)))
		l.get(1, "/a.js", alice, fourCodings).is(200, zipped(own), "").has("Cache-Status", "dcc; fwd=uri-miss")
		l.get(2, "/a.js", fourCodings).is(200, zipped(public), stored)
	})
}

func TestProvenFileIsOnlyForThoseWhomItsOriginWouldSendIt(t *testing.T) {
	inLab(t, func(l *lab) {
		public, own := noise(1, 5000), "secret"+noise(2, 5000)
		forAlice := document(public, asScript, strongTag, "X-User: secret", "Set-Cookie: secret=1", "X-Kept: yes")
		l.handle("*", byCookie(forAlice, document(own, asScript, strongTag), document(public, asScript, strongTag, "X-Kept: yes")))
		l.get(1, "/a.js", alice, "Referer: http://a.test/secret", "X-Session: secret").is(200, public, stored).has("X-User", "secret").has("Set-Cookie", "secret=1")
		if probe := l.seen("/a.js")[1].Header; strings.Contains(fmt.Sprint(probe), "secret") || probe["Cookie"] != nil {
			l.Errorf("the stranger's request had %v", probe)
		}
		l.get(2, "/a.js", bob).is(200, own, "fwd=stale")
		l.get(3, "/a.js", "Cookie: user=carol").is(200, public, confirmed).has("X-User", "").has("Set-Cookie", "").has("X-Kept", "yes")
		l.get(1, "/a.js", alice).is(200, public, confirmed).has("X-User", "secret")

		l.handle("*", answering(403, asScript, strongTag))
		l.get(3, "/a.js", "Cookie: user=carol").is(403, "", "fwd=stale")
		l.stopOrigin()
		l.get(3, "/a.js", "Cookie: user=carol").fails(504, "unconfirmed")
		if l.leaked("secret") {
			l.Error("something of a user's is on a disk or a link")
		}
	})
}

func TestNoProofIsSoughtWhereAskingAgainCouldDoHarm(t *testing.T) {
	inLab(t, func(l *lab) {
		body := noise(1, 5000)
		l.serve("*", body, asScript, strongTag)
		l.serve("/account", body, "Content-Type: text/html", strongTag, oldDate)
		l.serve("/count.js", "small", asScript, strongTag)
		for _, target := range []string{"/logout.js", "/a.js?token=1", "/b.js?code=1", "/d.js?t=9f8e7d6c5b4a39281706", "/account"} {
			l.get(1, target, alice).is(200, body, "fwd=uri-miss")
			path, _, _ := strings.Cut(target, "?")
			l.wantFetches(path, 1)
		}
		l.handle("/slow.js", after(6*time.Second, document(body, asScript, strongTag)))
		l.get(1, "/slow.js", alice).is(200, body, "fwd=uri-miss")
		l.wantFetches("/slow.js", 1)
		l.get(1, "/count.js", alice)
		l.wantFetches("/count.js", 1)
		l.get(1, "/c.js", alice, "Authorization: Basic YTpi")
		l.wantFetches("/c.js", 1)
	})
}

func TestOriginThatRefusesStrangersIsSoonLeftAlone(t *testing.T) {
	inLab(t, func(l *lab) {
		var refused atomic.Int64
		body := noise(1, 5000)
		file := document(body, asScript, strongTag)
		refuse := func(w http.ResponseWriter, _ *http.Request) {
			refused.Add(1)
			w.WriteHeader(http.StatusForbidden)
		}
		l.handle("*", after(100*time.Millisecond, byCookie(file, file, refuse)))
		l.handle("/static/a.js", file)
		var counts []int64
		for _, format := range []string{"/private/%d.js", "/%d/a.js"} {
			l.crowd(30, func(number, _ int) { l.get(1, fmt.Sprintf(format, number), alice).is(200, body, "fwd=uri-miss") })
			counts = append(counts, refused.Load())
			l.get(1, "/static/a.js", alice).is(200, body, "")
		}
		// The public file has earned one more.
		if !slices.Equal(counts, []int64{4, 13}) {
			l.Errorf("the origin had refused %v requests", counts)
		}
	})
}
