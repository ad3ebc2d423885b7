// Package registry pulls container images through the cache. It is a mirror at /v2/ on the proxy's own port,
// and it takes over the pulls that come through the proxy. Both store the same documents, under the registry's own URLs.
//
// It asks as an anonymous client does, so what it gets is public. No document has a lifetime: the registry
// confirms each use with a HEAD, and a public document stands in when the registry cannot be asked.
//
//	mirror.go    requests to the mirror, and fallback.go what keeps those from ending a pull
//	advice.go    the remedies in its errors, and check.go its check of a registry for `dcc doctor`
//	proxy.go     requests through the proxy, and passing.go those that go on as the client sent them
//	standin.go   the ping and the token of a registry that is down
//	pull.go      asking the cache for one document, behind the gate of gate.go
//	login.go     what a client's login changes about that
//	origin.go    playing the origin for the cache, with confirm.go
//	call.go      requests to the registry, with their redirects, and token.go their tokens
//	remote.go    which hosts those requests may go to
//	reference.go, challenge.go and manifest.go read what clients and registries send
package registry

import (
	"context"
	"log/slog"
	"net/http"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/ifrontend"
	"github.com/dcc-cache/dcc/internal/manager"
	"github.com/dcc-cache/dcc/internal/policy"
)

// A Cache is what this package needs of a manager.Manager.
type Cache interface {
	http.Handler
	ServeFrom(w http.ResponseWriter, r *http.Request, source manager.Source)
	StoreFrom(r *http.Request, source manager.Source)
	RefreshFrom(r *http.Request, source manager.Source)
	OpenCopy(r *http.Request) *ifrontend.Response
	Purge(ctx context.Context, url string, byPrefix bool) ([]dsm.NodeID, error)
}

// A Known is a registry that the settings or the preset name.
type Known struct {
	policy.Registry
	// PlainHTTP says that it has no TLS.
	PlainHTTP bool
}

// Settings is what a reload can change.
type Settings struct {
	Registries []Known
	Rules      *policy.Policy
}

// Config is what a Service works with.
type Config struct {
	Cache Cache
	// Fetch sends one request to any host, as ifrontend.Client.Fetch does.
	Fetch    func(*http.Request) (*ifrontend.Response, error)
	Settings func() Settings
	// IsOwnName is false for any Host field that a web page's author could point at this machine.
	IsOwnName func(host string) bool
	// Logger may be nil.
	Logger *slog.Logger
}

// A Service is one node's side of container pulls. All that it shares with other nodes is in the cache.
type Service struct {
	config Config
	// tokens has the anonymous tokens, by the URL of their repository.
	tokens expiring[string]
	// silent has the registries that have just let a request time out, by their origin.
	silent expiring[error]
	// privateBlobs has the storage URLs, without their queries, to which a registry has just sent a client for a private blob.
	privateBlobs expiring[bool]
	// visibilities has what the proxy has just learned of repositories, by their URLs.
	visibilities expiring[visibility]
	// limited has the repositories of which a rate limit has just kept a manifest from a client of the mirror.
	limited expiring[*problem]
	// logged has the registries whose failure is in the log, by their origin.
	logged expiring[bool]
}

// New returns a Service.
func New(config Config) *Service { return &Service{config: config} }
