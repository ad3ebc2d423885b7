// Package dashboard answers the requests that are addressed to the proxy itself:
// the dashboard and its data, metrics, the health check and the auto-config script. It routes /v2/ to the registry mirror.
package dashboard

import (
	"context"
	"embed"
	"fmt"
	"net/http"
	"strings"

	"github.com/dcc-cache/dcc/internal/admin"
	"github.com/dcc-cache/dcc/internal/setback"
	"github.com/dcc-cache/dcc/internal/traffic"
)

// Config is the node, as far as the pages see it.
type Config struct {
	// Addr is the proxy's address.
	Addr   string
	Status func() admin.Status
	// Homes names the home of each shard.
	Homes func() []string
	// Members may ask the others for their counts. Names, which has their names by ID, asks nobody.
	Members func(context.Context) []Member
	Names   func() map[uint64]string
	// Advise says how to cache a host whose HTTPS has been tunnelled.
	Advise func(host string) Advice
	// Bypasses, if set, lists what is tunnelled because interception would break it.
	Bypasses func() []admin.Bypass
	List     func(context.Context, admin.ListRequest) (admin.Listing, error)
	Purge    func(context.Context, admin.PurgeRequest) (admin.PurgeResult, error)
	Traffic  *traffic.Log
	Setbacks *setback.Counts
	// Admits reports whether a request has the admin credential.
	Admits func(*http.Request) bool
	// Mirror, if set, answers for /v2/ and below. It has its own guards.
	Mirror http.Handler
}

// Pages is an http.Handler.
type Pages struct {
	config Config
	mux    http.ServeMux
	port   string // with its colon
}

//go:embed assets
var assets embed.FS

// New returns the pages.
func New(config Config) *Pages {
	p := &Pages{config: config, port: config.Addr[strings.LastIndexByte(config.Addr, ':'):]}
	p.mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { _, _ = fmt.Fprintln(w, "ok") })
	p.mux.HandleFunc("GET /proxy.pac", autoConfig)
	p.mux.Handle("GET /metrics", fromNoPage(newMetrics(config)))
	if config.Mirror != nil {
		p.mux.Handle("/v2/", config.Mirror)
	}
	// A link from another page may lead here, since the page itself has no data.
	p.mux.Handle("GET /{$}", fromThisMachine(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		http.ServeFileFS(w, r, assets, "assets/index.html")
	})))
	for pattern, handler := range map[string]http.HandlerFunc{
		"GET /assets/{file}": asset, "GET /api/state": p.state, "GET /api/documents": p.documents, "POST /api/purge": p.purge,
		"GET /api/members": p.members, "GET /api/downloads": p.downloads, "GET /api/tunnels": p.tunnels,
	} {
		p.mux.Handle(pattern, fromThisMachine(fromNoPage(handler)))
	}
	return p
}

func (p *Pages) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	h := w.Header()
	h.Set("Cache-Control", "no-store")
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Referrer-Policy", "no-referrer")
	h.Set("Cross-Origin-Resource-Policy", "same-origin")
	h.Set("Cross-Origin-Opener-Policy", "same-origin")
	h.Set("Content-Security-Policy", "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "+
		"frame-ancestors 'none'; base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'")
	p.mux.ServeHTTP(w, r)
}

// Before takes out of a proxy's requests those for these pages, which so keep their client and are not counted as traffic.
func (p *Pages) Before(proxy http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if host := r.URL.Host; r.URL.Scheme == "http" && (host == p.config.Addr || strings.HasSuffix(host, p.port) && r.URL.Hostname() == "localhost") {
			p.ServeHTTP(w, r)
		} else {
			proxy.ServeHTTP(w, r)
		}
	})
}

// asset names the types itself, because Windows takes them from its registry.
func asset(w http.ResponseWriter, r *http.Request) {
	if name := r.PathValue("file"); strings.HasSuffix(name, ".js") {
		w.Header().Set("Content-Type", "text/javascript; charset=utf-8")
	} else if strings.HasSuffix(name, ".css") {
		w.Header().Set("Content-Type", "text/css; charset=utf-8")
	}
	http.FileServerFS(assets).ServeHTTP(w, r)
}
