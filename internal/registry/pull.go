package registry

import (
	"context"
	"net/http"
	"strings"

	"github.com/dcc-cache/dcc/ifrontend"
)

// A pull is one client's request for one document.
type pull struct {
	call
	client *http.Request
	// edit, if set, changes the fields of a 200 on their way to the client.
	edit func(http.Header)
	// comparesLogin says that any login which the client has sent is for the registry, as it is through the proxy.
	comparesLogin bool
}

func (s *Service) newPull(r *http.Request, from remote, ref reference, settings Settings) pull {
	return pull{call: call{service: s, remote: from.under(settings.Rules, ref, r.UserAgent()), ref: ref}, client: r}
}

// serve answers the client with the document. Otherwise it sends nothing, and says why.
func (p pull) serve(w http.ResponseWriter) *problem {
	if p.ref.digest != "" {
		return p.stream(w)
	}
	document, failure := p.read(anyManifest)
	accept := p.client.Header["Accept"]
	if failure == nil && excludes(accept, document.fields.Get("Content-Type")) {
		document, failure = p.read(strings.Join(accept, ", "))
	}
	if failure != nil {
		return failure
	}
	p.finishFields(document.status, document.fields)
	document.send(w)
	return nil
}

// stream answers with a document that is named by its digest.
func (p pull) stream(w http.ResponseWriter) *problem {
	r := p.request(p.client.Method)
	if p.ref.kind == manifestByDigest {
		r.Header.Set("Accept", anyManifest)
	}
	if part := p.client.Header.Get("Range"); p.ref.kind == blob && part != "" && !strings.Contains(part, ",") { // Several ranges get the whole.
		r.Header.Set("Range", part)
	}
	g := newGate(w, func(status int, fields http.Header) bool {
		p.finishFields(status, fields)
		return status/100 == 2 || status == http.StatusRequestedRangeNotSatisfiable
	})
	o := p.ask(g, r)
	if g.open {
		return nil
	}
	return explain(o, g.held)
}

// read gets a document that can change. Even a HEAD brings in all of a tag's manifest, so that the tag is known while the registry is down.
func (p pull) read(accept string) (heldReply, *problem) {
	r := p.requestToRead(accept)
	g := newGate(nil, nil)
	o := p.ask(g, r)
	if g.held.status != http.StatusOK {
		return heldReply{}, explain(o, g.held)
	}
	route := o.success.Load()
	if route != nil && p.ref.kind == manifestByTag {
		p.keepByDigest(g.held, route)
	}
	if route != nil && p.hasAnotherForClient(g.held, accept) {
		return heldReply{}, badGateway(p.remote.host + " has another " + p.ref.path() + " for this client")
	}
	if failure := o.failure.Load(); failure != nil && failure.status == http.StatusGatewayTimeout {
		p.refreshLater(r)
	}
	return g.held, nil
}

func (p pull) requestToRead(accept string) *http.Request {
	r := p.request(http.MethodGet)
	if p.ref.kind == manifestByTag {
		r.Header.Set("Accept", accept)
	}
	return r
}

// refreshLater follows a stored document that has stood in for a silent registry. If that is only slow, the next client gets what is current.
func (p pull) refreshLater(r *http.Request) {
	o := &origin{call: p.call}
	o.inBackground = true
	p.service.config.Cache.RefreshFrom(r, o.source())
}

// request returns the manager's request. It has none of the client's credentials, so none can reach a peer or the disk.
func (p pull) request(method string) *http.Request {
	target := p.remote.urlOf(p.ref)
	r := &http.Request{
		Method: method, URL: target, Host: target.Host, RequestURI: target.RequestURI(), Header: http.Header{}, Body: http.NoBody,
		ProtoMajor: 1, ProtoMinor: 1, RemoteAddr: p.client.RemoteAddr,
	}
	for _, name := range [...]string{"User-Agent", "Via", "Cdn-Loop"} {
		if lines := p.client.Header[name]; lines != nil {
			r.Header[name] = lines
		}
	}
	return r.WithContext(p.client.Context())
}

func (p pull) ask(g *gate, r *http.Request) *origin {
	o := &origin{call: p.call}
	p.service.config.Cache.ServeFrom(g, r, o.source())
	if o.withdrawn.Load() {
		p.dropRepository()
	}
	return o
}

// dropRepository follows a repository that has become private. No node may then serve any of it while the registry is down.
func (p pull) dropRepository() {
	ctx := context.WithoutCancel(p.client.Context())
	for _, section := range [...]string{"/manifests/", "/blobs/", "/tags/"} {
		// A purge that fails here is tried again at the next refusal.
		_, _ = p.service.config.Cache.Purge(ctx, p.repositoryURL()+section, true)
	}
}

// keepByDigest stores a tag's manifest under its digest too. Some clients ask for that next, and others never do.
func (p pull) keepByDigest(manifest heldReply, route *ifrontend.Response) {
	d := digest(manifest.fields.Get(digestField))
	if !d.isValid() {
		return
	}
	p.ref = reference{repository: p.ref.repository, kind: manifestByDigest, digest: d}
	o := &origin{call: p.call}
	source := o.source()
	source.Fetch = func(out *http.Request) (*ifrontend.Response, error) {
		if out.Header.Get("If-None-Match") == d.entityTag() {
			return routed(notModified(out, d.entityTag()), route), nil
		}
		return routed(replyTo(out, http.StatusOK, o.fieldsOf(d, manifest.fields.Get("Content-Type")), manifest.body), route), nil
	}
	p.service.config.Cache.StoreFrom(p.request(http.MethodGet), source)
}

// finishFields adds to a stored document's fields those that are for this client.
func (p pull) finishFields(status int, fields http.Header) {
	if p.edit != nil && status == http.StatusOK {
		p.edit(fields)
	}
	if p.login != "" { // No cache between dcc and the client may store it.
		fields.Set("Cache-Control", "private")
	}
}

// explain says why the manager has answered with no document.
func explain(o *origin, held heldReply) *problem {
	if failure := o.failure.Load(); failure != nil {
		return failure
	}
	// The registry was not asked, as under --offline.
	text, isOwnError := strings.CutPrefix(strings.TrimSpace(string(held.body)), "dcc: ")
	if !isOwnError || held.status < http.StatusBadRequest {
		return badGateway("the cache has something else under this URL: drop it with `dcc purge " + o.remote.urlOf(o.ref).String() + "`")
	}
	return &problem{status: held.status, text: text}
}
