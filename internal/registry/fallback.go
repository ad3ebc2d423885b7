package registry

import (
	"net/http"
	"time"

	"github.com/dcc-cache/dcc/ifrontend"
	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/manager"
)

// podman, skopeo and buildah turn from a mirror to the registry only if a pull's first manifest
// fails. Any later error ends the pull, so the mirror avoids those that the registry would not give.

// limitMemory is long enough for a user to try again.
const limitMemory = 5 * time.Minute

// serveForMirror is serve with that care.
func (p pull) serveForMirror(w http.ResponseWriter) *problem {
	limit := p.service.limited.get(p.repositoryURL())
	if limit != nil && p.ref.kind == manifestByTag {
		return limit // The tag itself might be confirmed, and the pull would again end at its platform's manifest.
	}
	failure := p.serve(w)
	if failure == nil {
		return nil
	}
	if failure.status == http.StatusTooManyRequests && p.ref.kind == manifestByDigest {
		p.service.limited.set(p.repositoryURL(), failure, limitMemory)
	}
	if p.ref.kind == blob && !failure.refusal && !failure.standIn && p.relayBlob(w) {
		p.service.logOnce(p.remote, failure)
		return nil
	}
	return failure
}

// relayBlob gives the client the registry's own reply to an anonymous request, which is
// mostly a redirect to a host that dcc may not ask. It reports whether it has answered.
func (p pull) relayBlob(w http.ResponseWriter) bool {
	r := p.request(p.client.Method)
	if part := p.client.Header.Get("Range"); part != "" {
		r.Header.Set("Range", part)
	}
	g := newGate(w, func(status int, _ http.Header) bool { return status/100 == 2 || httpcache.IsRedirect(status) })
	p.service.config.Cache.ServeFrom(g, r, manager.Source{Fetch: p.fetchToRelay, Bypass: true})
	return g.open
}

// fetchToRelay keeps only the fields that a client needs, since the reply will seem to be the node's own.
func (c call) fetchToRelay(out *http.Request) (*ifrontend.Response, error) {
	blobURL := c.remote.urlOf(c.ref)
	response, err := c.sendAuthorized(out.Context(), out.Method, blobURL, out.Header)
	if err != nil {
		return nil, err
	}
	fields := http.Header{"Content-Type": {blobType}, "Cache-Control": {"no-store"}, "X-Content-Type-Options": {"nosniff"}}
	for _, name := range [...]string{"Content-Length", "Content-Range", "Content-Encoding"} {
		if response.Header[name] != nil {
			fields[name] = response.Header[name]
		}
	}
	target, err := blobURL.Parse(response.Header.Get("Location"))
	if err == nil && httpcache.IsRedirect(response.StatusCode) {
		fields.Set("Location", target.String())
	}
	response.Header = fields
	return response, nil
}
