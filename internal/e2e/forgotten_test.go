package e2e

import (
	"fmt"
	"net/http"
	"net/url"
	"sync/atomic"
	"testing"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

func TestForgottenMemberReturnsWithNothingThatWasWrittenOrPurged(t *testing.T) {
	t.Parallel()
	var version atomic.Int64
	o := newOrigin(t, "http", http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "max-age=3600")
		_, _ = fmt.Fprint(w, version.Load())
	}))
	stayer := up(t, t.TempDir(), "--copies", "1")
	visitor := up(t, t.TempDir(), "--copies", "1", "--ephemeral", "--join", stayer.run("invite"))
	stayer.sees(2, 2)
	for _, path := range []string{"/written", "/purged"} {
		wantFetch(t, visitor.proxies[0], o.url+path, "0", "stored")
	}
	visitor.stop()
	stayer.sees(1, 1)
	address := stayer.status().Members[0].Addresses[0]
	stayer.kill() // The table then lists nothing of the visitor's.
	stayer = up(t, stayer.data, "--copies", "1", "--peer-listen", address)

	version.Add(1)
	transport := &http.Transport{Proxy: http.ProxyURL(Must(url.Parse(stayer.proxies[0]))), DisableKeepAlives: true}
	response := Must(transport.RoundTrip(Must(http.NewRequestWithContext(t.Context(), http.MethodPut, o.url+"/written", nil))))
	Check(response.Body.Close())
	stayer.run("purge", o.url+"/purged")

	visitor = up(t, visitor.data, "--copies", "1", "--ephemeral")
	for _, path := range []string{"/written", "/purged"} {
		wantFetch(t, visitor.proxies[0], o.url+path, "1", "")
	}
	stayer.sees(2, 2)
}
