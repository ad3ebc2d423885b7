package registry

import (
	"net/http"
	"regexp"
	"strings"

	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/policy"
)

// ServeProxy answers the proxy's requests that are part of a pull, and gives all others to the cache.
func (s *Service) ServeProxy(w http.ResponseWriter, r *http.Request) {
	switch {
	case r.URL.Path == standInTokenPath:
		serveStandInToken(w, r)
	case !isPlainRead(r):
		s.config.Cache.ServeHTTP(w, r)
	case s.privateBlobs.get(withoutQuery(r.URL)):
		s.newPassing().serve(w, r)
	case s.asksForPullToken(r):
		s.passTokenRequest(w, r)
	case strings.HasPrefix(r.URL.Path, "/v2/"):
		s.proxy(w, r)
	default:
		s.config.Cache.ServeHTTP(w, r)
	}
}

func isPlainRead(r *http.Request) bool {
	authorization := r.Header.Get("Authorization")
	isRead := (r.Method == http.MethodGet || r.Method == http.MethodHead) && r.ContentLength == 0 && r.Header["Upgrade"] == nil
	return isRead && (authorization == "" || isRegistryLogin(authorization))
}

func (s *Service) proxy(w http.ResponseWriter, r *http.Request) {
	settings := s.config.Settings()
	from, isRegistry := remoteOf(r, settings.Registries)
	ref, isPull := parseReference(r.URL)
	mirrors, _ := settings.Rules.Providers(r.URL.Scheme, r.URL.Host, r.RequestURI)
	hasOwnQuery := r.URL.Query().Encode() != ref.page
	switch {
	case !isRegistry || mirrors != nil || hasOwnQuery || !isPull && !isPing(r.URL):
		s.config.Cache.ServeHTTP(w, r)
	case isFromBrowser(r) || !mayUseCache(r):
		s.newPassing().serve(w, r)
	case isPing(r.URL):
		s.passPing(w, r, from)
	case ref.kind == blob && r.Method == http.MethodHead:
		s.passBlobHead(w, s.newPull(r, from, ref, settings))
	default:
		s.pullThroughProxy(w, s.newPull(r, from, ref, settings))
	}
}

func mayUseCache(r *http.Request) bool {
	request := httpcache.ParseRequest(r.Method, r.Header)
	return !request.NoStore && !request.ForOrigin && !request.OnlyIfCached
}

// containerTools matches the User-Agent of the tools that speak only to registries.
var containerTools = regexp.MustCompile(`(?i)^(docker|containerd|containers|skopeo|libpod|podman|buildah|buildkit|cri-o|oras|crane|go-containerregistry)/`)

func isFromContainerTool(r *http.Request) bool {
	return r.Header[versionField] != nil || containerTools.MatchString(r.UserAgent())
}

// remoteOf reports whether a request is for a registry. Any site may have paths below /v2/, so an unknown host is one only to a container tool.
func remoteOf(r *http.Request, registries []Known) (remote, bool) {
	asked := remote{scheme: r.URL.Scheme, host: policy.NormalHost(r.URL.Scheme, r.URL.Host)}
	for _, known := range registries {
		if from := known.remote(); from.host == asked.host {
			return from, from.scheme == asked.scheme // A tool may try both schemes, and must find only the right one.
		}
	}
	asked.isGuessed = true
	return asked, isFromContainerTool(r)
}

// pullThroughProxy tries as an anonymous client first. If that brings nothing, the registry gets the client's own request.
func (s *Service) pullThroughProxy(w http.ResponseWriter, p pull) {
	if p.ref.kind == blob {
		// Ollama expects a redirect, and takes the URL for its ranges from this field even in a 200.
		p.edit = func(fields http.Header) { fields.Set("Location", p.remote.urlOf(p.ref).String()) }
	}
	p.comparesLogin = true
	failure := p.serveUnlessPrivate(w)
	if failure == nil {
		return
	}
	if failure.isOrdinarySite {
		s.config.Cache.ServeHTTP(w, p.client)
		return
	}
	if own, mayStore := p.withLogin(); mayStore && !failure.standIn {
		ownFailure := own.serve(w)
		if ownFailure == nil {
			return
		}
		if ownFailure.wantsLogin() { // A second try would count as a second failed login.
			ownFailure.send(w, p.ref.kind)
			return
		}
	}
	s.newPassing().serve(w, p.client)
}

// passBlobHead asks the registry as the client, since a push skips each layer that it is told is there.
func (s *Service) passBlobHead(w http.ResponseWriter, p pull) {
	outage, isDown := s.newPassing().serveUnlessDown(w, p.client)
	if isDown && p.serve(w) != nil {
		outage.send(w)
	}
}
