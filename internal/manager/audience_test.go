package manager

import (
	"crypto/sha256"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/dcc-cache/dcc/ifrontend"
)

// A placedOrigin has one body on every host. A host's name starts with the network that it is on.
type placedOrigin struct {
	scriptedOrigin
	body string
}

func (o *placedOrigin) Fetch(r *http.Request) (*ifrontend.Response, error) {
	network, _, _ := strings.Cut(r.URL.Host, ".")
	addr := netip.MustParseAddr("10.0.0.1")
	if network == "public" {
		addr = netip.MustParseAddr("192.0.2.1")
	}
	response := &http.Response{
		StatusCode: http.StatusOK, ProtoMajor: 1, Header: http.Header{}, ContentLength: int64(len(o.body)), Body: io.NopCloser(strings.NewReader(o.body)),
	}
	return &ifrontend.Response{Response: response, Addr: addr, ViaParent: network == "parent"}, nil
}

func TestBodyAnswersOnlyForOriginsThatCouldReachIt(t *testing.T) {
	body := strings.Repeat("a", 2*minListed)
	for _, c := range []struct {
		first, second string
		shared        bool
	}{
		{"public.a", "public.b", true},
		{"public.a", "private.b", true},
		{"public.a", "parent.b", true},
		{"private.a", "private.b", true},
		{"private.a", "public.b", false},
		{"private.a", "parent.b", false},
		{"parent.a", "parent.a", true},
		{"parent.a", "parent.b", false},
	} {
		synctest.Test(t, func(t *testing.T) {
			m := newManager(t, Config{Origin: &placedOrigin{body: body}})
			var status string
			for i, host := range []string{c.first, c.second} {
				path := fmt.Sprintf("/v2/%d/blobs/sha256:%x", i, sha256.Sum256([]byte(body)))
				w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "http://"+host+path, nil)
				r.RequestURI = path
				m.ServeHTTP(w, r)
				synctest.Wait()
				status = w.Header().Get("Cache-Status")
			}
			if strings.Contains(status, "detail=local") != c.shared {
				t.Errorf("after %s, %s has the status %q", c.first, c.second, status)
			}
		})
	}
}
