package manager

import (
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/dcc-cache/dcc/internal/traffic"
)

func TestEachMissIsCountedUnderItsReason(t *testing.T) {
	const fresh = "200 | Cache-Control: max-age=60"
	for _, c := range []struct {
		// The origin gives the reply to a plain GET, and then to the request.
		request, reply string
		want           traffic.Miss
	}{
		{"GET", fresh, traffic.NoMiss},
		{"GET", `200 | Etag: "1"`, traffic.Changed},
		{"GET | Accept: a/b", fresh + " | Vary: Accept", traffic.OtherVariant},
		{"GET", "200 | Cache-Control: private", traffic.MarkedPrivate},
		{"GET | Cookie: a=b", `200 | Etag: "1"`, traffic.Personal},
		{"GET", "200", traffic.NoLifetime},
		{"GET | Cache-Control: no-cache", fresh, traffic.Reload},
		{"POST", fresh, traffic.NotADownload},
		{"GET", fresh + " | Content-Type: text/event-stream", traffic.OtherMiss},
	} {
		m := newManager(t, Config{Origin: &scriptedOrigin{replies: []string{c.reply, c.reply}}})
		walk(m, "GET")
		method, fields, _ := strings.Cut(c.request, " | ")
		r := httptest.NewRequest(method, "http://origin.test/a", nil)
		r.RequestURI, r.RemoteAddr, r.Header = "/a", "127.0.0.1:1", header(fields)
		m.ServeHTTP(httptest.NewRecorder(), r)
		var want traffic.Misses
		if c.want != traffic.NoMiss {
			want[c.want] = traffic.Count{Requests: 1, Bytes: 4}
		}
		if got := m.config.Traffic.Misses(); got != want {
			t.Errorf("%q with %q is counted as %v, want %s", c.request, c.reply, got, c.want)
		}
	}
}
