package httpcache

import (
	"reflect"
	"testing"
	"time"
)

func TestLifetimeOfAFileBehindARedirect(t *testing.T) {
	const ruled = 777
	for _, c := range []struct {
		redirect string
		status   int
		target   string
		rule     bool
		lifetime int64
	}{
		{cc + "max-age=60", 200, cc + "max-age=9999", false, 60},
		{cc + "max-age=60", 200, cc + "max-age=9", true, 9},
		{cc + "max-age=60", 200, "", true, 60},
		{cc + "max-age=60", 200, cc + "no-cache", true, 0},
		{"", 200, cc + "max-age=9999, immutable", false, 0},
		{"", 200, "Last-Modified: " + anHourAgo, false, 0},
		{"", 200, cc + "max-age=9999", true, ruled},
		{cc + "no-cache", 200, cc + "max-age=9999", true, 0},
		{cc + "private, max-age=60", 200, cc + "max-age=9999", true, never},
		{cc + "no-store", 200, cc + "max-age=9999", true, 0},
		{cc + "max-age=60", 200, cc + "private", true, never},
		{cc + "public, max-age=60", 200, cc + "private, max-age=0", true, 60},
		{cc + "public, max-age=60", 200, cc + "no-store", true, never},
		{cc + "public, max-age=60", 403, "", true, never},
		{cc + "public, max-age=60", 503, "", true, never},
	} {
		var hints Hints
		if c.rule {
			hints.Lifetime = new(ruled * time.Second)
		}
		target := reply(c.status, c.target+` | Etag: "1"`)
		target.Header = Through(header(c.redirect), target, Following{Ruled: c.rule, Signed: true})
		s, refusal := Admit(get(""), target, hints)
		got := int64(s.Lifetime / time.Second)
		if refusal != "" {
			got = never
		}
		if got != c.lifetime {
			t.Errorf("%+v lives for %d (%s)", c, got, refusal)
		}
	}
}

func TestOnlyWhatDescribesTheFileIsTakenFromATarget(t *testing.T) {
	redirect := header(`Location: /a?sig=1 | Etag: "redirect" | Content-Type: text/html | Content-Length: 9 | Set-Cookie: first=1 | Vary: Accept | X-Checksum-Sha1: 1`)
	target := reply(200, "Content-Type: application/zip | Set-Cookie: second=1 | Strict-Transport-Security: max-age=1 | Vary: Origin")
	want := header("Content-Type: application/zip | Set-Cookie: first=1 | Vary: Accept | Vary: Origin | X-Checksum-Sha1: 1")
	if got := Through(redirect, target, Following{Ruled: true}); !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
