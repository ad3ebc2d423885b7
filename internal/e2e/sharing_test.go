package e2e

import (
	"fmt"
	"io"
	"math"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

// harEntry returns a GET that was recorded in 2016 with a cookie. Each reply field is a name and a value.
func harEntry(url string, size int, reply ...string) string {
	fields := `{"name": "date", "value": "Fri, 01 Jan 2016 00:00:00 GMT"}`
	for _, field := range reply {
		name, value, _ := strings.Cut(field, ": ")
		fields += fmt.Sprintf(`, {"name": %q, "value": %q}`, name, value)
	}
	return fmt.Sprintf(`{"request": {"method": "GET", "url": %q, "headers": [{"name": "cookie", "value": "_ga=1"}]},
		"response": {"status": 200, "bodySize": %d, "headers": [%s]}}`, url, size, fields)
}

func TestBenchPlaysARecordingAsTwoUsers(t *testing.T) {
	t.Parallel()
	need(t, "/usr/sbin/squid")
	named := newOrigin(t, "http", http.HandlerFunc(echoPath))
	entries := []string{
		harEntry("https://shop.test/logo.png", 30_000, "expires: Sat, 02 Jan 2016 00:00:00 GMT"),
		harEntry(named.server.URL+"/app.js", 40_000, "cache-control: max-age=3600", "content-encoding: gzip", "vary: Accept-Encoding"),
		harEntry("https://shop.test/", 20_000, "cache-control: private, max-age=3600"),
		harEntry("https://shop.test/font.css", 10_000, "cache-control: max-age=3600", "vary: User-Agent"),
		harEntry("https://shop.test/logo.png", 30_000, "expires: Sat, 02 Jan 2016 00:00:00 GMT"),
	}
	recording := filepath.Join(t.TempDir(), "shop.har")
	Check(os.WriteFile(recording, []byte("\ufeff"+`{"log": {"entries": [`+strings.Join(entries, ",")+`]}}`), 0o600))
	medians, report := runBench(t, "--only", "sharing", "--trace", recording)
	for name, want := range map[string]float64{
		"Requests": 4, "Bytes with no cache": 100, "Ceiling: bytes": 70, "Ceiling: requests": 50,
		"dcc: bytes saved": 70, "dcc: the ceiling's bytes saved": 100, "dcc: requests answered from a copy": 50,
		"Not saved: The origin marks it private or no-store":            20,
		"Not saved: The copy was for another browser, language or site": 10,
		"Squid: bytes saved": 30, "Squid: wrong or failed replies": 0,
	} {
		if got, isThere := medians[[2]string{"sharing", name}]; !isThere || math.Abs(got-want) > 0.1 {
			t.Errorf("%s: got %v, want %v", name, got, want)
		}
	}
	if !strings.Contains(report, "1 that repeat a request") {
		t.Error("the report does not say what was left out")
	}
	if summary, _, _ := strings.Cut(report, "<table>"); !strings.Contains(summary, "dcc: bytes saved: <b>70.0</b> %") {
		t.Error("the report does not open with what dcc saved")
	}
	if seen := named.take(); len(seen) > 0 {
		t.Errorf("a server that the recording names was asked for %v", seen)
	}
}

func TestDashboardShowsWhyBytesCameFromTheOrigin(t *testing.T) {
	t.Parallel()
	b, home := newTab(t), up(t, t.TempDir()).proxies[0]
	account := strings.Repeat("a", 300)
	o := newOrigin(t, "http", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/account" {
			echoPath(w, r)
			return
		}
		w.Header().Set("Cache-Control", "private")
		_, _ = io.WriteString(w, account)
	}))
	b.open(home)
	b.shows("#misses-note", "Nothing has come from an origin")

	public := "/" + strings.Repeat("p", 199)
	for _, status := range []string{"stored", "hit"} {
		wantFetch(t, home, o.url+public, public, status)
		wantFetch(t, home, o.url+"/account", account, "fwd=")
	}
	b.is(`[...document.querySelectorAll("#misses li")].map(e => e.textContent).join("|")`,
		"The origin marks it private or no-store2 requests, 600 B, 75.0%|No member had it yet1 request, 200 B, 25.0%")
	b.shows("#misses-note", "800 B")
	b.photograph("misses")
}
