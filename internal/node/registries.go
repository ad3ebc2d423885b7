package node

import (
	"context"
	"net/http"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/ifrontend"
	"github.com/dcc-cache/dcc/internal/config"
	"github.com/dcc-cache/dcc/internal/dashboard"
	"github.com/dcc-cache/dcc/internal/manager"
	"github.com/dcc-cache/dcc/internal/policy"
	"github.com/dcc-cache/dcc/internal/registry"
)

func (n *Node) newRegistryService() *registry.Service {
	return registry.New(registry.Config{
		Cache: currentManager{n}, Fetch: n.origin.Fetch, IsOwnName: dashboard.IsOwnName, Logger: n.logger,
		Settings: func() registry.Settings {
			now := n.current.Load()
			return registry.Settings{Registries: now.registries, Rules: now.rules}
		},
	})
}

// KnownRegistries returns the public registries, followed by the node's own.
func KnownRegistries(own []config.Registry) (known []registry.Known) {
	for _, public := range config.PublicRegistries() {
		known = append(known, registry.Known{Registry: public})
	}
	for _, r := range own {
		known = append(known, registry.Known{Registry: policy.Registry{Name: r.Name, Host: r.Name}, PlainHTTP: r.PlainHTTP})
	}
	return known
}

// currentManager gives each call to the manager of the core that the node has at that moment.
type currentManager struct{ n *Node }

func (m currentManager) ServeHTTP(w http.ResponseWriter, r *http.Request) { m.n.serveRequest(w, r) }

func (m currentManager) ServeFrom(w http.ResponseWriter, r *http.Request, source manager.Source) {
	c := m.n.hold()
	defer c.release()
	c.cache.Manager.ServeFrom(w, r, source)
}

func (m currentManager) StoreFrom(r *http.Request, source manager.Source) {
	c := m.n.hold()
	defer c.release()
	c.cache.Manager.StoreFrom(r, source)
}

func (m currentManager) RefreshFrom(r *http.Request, source manager.Source) {
	c := m.n.hold()
	defer c.release()
	c.cache.Manager.RefreshFrom(r, source)
}

func (m currentManager) OpenCopy(r *http.Request) *ifrontend.Response {
	c := m.n.hold()
	defer c.release()
	return c.cache.Manager.OpenCopy(r)
}

func (m currentManager) Purge(ctx context.Context, url string, byPrefix bool) ([]dsm.NodeID, error) {
	c := m.n.hold()
	defer c.release()
	return c.cache.Manager.Purge(ctx, url, byPrefix)
}
