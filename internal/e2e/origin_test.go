package e2e

import (
	"crypto/tls"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/dcc-cache/dcc/internal/ca"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

// originName is loopback to dcc, but not to the clients, which would bypass the proxy for it.
const originName = "origin.localhost"

// An origin is a server on loopback that counts requests.
type origin struct {
	server *httptest.Server
	url    string
	roots  string // a PEM file

	mu       sync.Mutex
	requests map[string]int
}

func newOrigin(t testing.TB, scheme string, handler http.Handler) *origin {
	o := &origin{requests: map[string]int{}, roots: filepath.Join(t.TempDir(), "roots.pem")}
	o.server = httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		o.mu.Lock()
		o.requests[r.URL.Path]++
		o.mu.Unlock()
		handler.ServeHTTP(w, r)
	}))
	o.server.Config.ErrorLog = log.New(io.Discard, "", 0)
	authority := Must(ca.Open(t.TempDir()))
	Check(os.WriteFile(o.roots, authority.PEM(), 0o600))
	if scheme == "https" {
		o.server.TLS, o.server.EnableHTTP2 = &tls.Config{GetCertificate: func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
			return authority.Certificate(hello.ServerName)
		}}, true
		o.server.StartTLS()
	} else {
		o.server.Start()
	}
	o.url = strings.Replace(o.server.URL, "127.0.0.1", originName, 1)
	t.Cleanup(o.server.Close)
	return o
}

// flags has dcc cache this origin, whichever its scheme.
func (o *origin) flags() []string {
	return []string{"--intercept", "*.localhost", "--origin-ca", o.roots}
}

// take returns the requests since it was last called, by path.
func (o *origin) take() map[string]int {
	o.mu.Lock()
	defer o.mu.Unlock()
	requests := o.requests
	o.requests = map[string]int{}
	return requests
}

// echoPath answers with the path, to be kept for an hour.
func echoPath(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "max-age=3600")
	w.Header().Set("Etag", `"1"`)
	_, _ = io.WriteString(w, r.URL.Path)
}

func bothSchemes(t *testing.T, test func(t *testing.T, scheme string)) {
	for _, scheme := range []string{"http", "https"} {
		t.Run(scheme, func(t *testing.T) { test(t, scheme) })
	}
}

// caFile saves the CA that a node's clients must trust.
func (p *process) caFile() string {
	path := filepath.Join(Must(os.MkdirTemp(p.t.TempDir(), "")), "ca.pem")
	Check(os.WriteFile(path, []byte(p.run("ca")), 0o600))
	return path
}
