package registry

import (
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
)

const dockerHub = "docker.io"

// ServeMirror answers a request for /v2/ or below on the proxy's own port.
// After any of its errors, dockerd, containerd and podman go on to the registry itself.
func (s *Service) ServeMirror(w http.ResponseWriter, r *http.Request) {
	ref, isPull := parseReference(r.URL)
	switch {
	case !s.config.IsOwnName(r.Host):
		sendError(w, http.StatusForbidden, "DENIED", "the mirror is not served under that name: use localhost, or an IP address")
	case isFromBrowser(r):
		sendError(w, http.StatusForbidden, "DENIED", "web browsers cannot use the mirror: use a container tool, or curl")
	case r.Method != http.MethodGet && r.Method != http.MethodHead:
		w.Header().Set("Allow", "GET, HEAD")
		sendError(w, http.StatusMethodNotAllowed, "UNSUPPORTED", "the mirror only serves pulls: push to the registry itself")
	case isPing(r.URL) && r.URL.Query().Has("check"):
		s.check(w, r)
	case isPing(r.URL):
		sendJSON(w, http.StatusOK, "mirror", []byte("{}"))
	case !isPull:
		sendError(w, http.StatusNotFound, "UNSUPPORTED", "the mirror has only /v2/NAME/manifests/REFERENCE, /v2/NAME/blobs/DIGEST and /v2/NAME/tags/list, with NAME in lower case")
	default:
		s.mirror(w, r, ref)
	}
}

func isPing(target *url.URL) bool { return target.Path == "/v2/" }

// isFromBrowser also goes by the agent, since browsers send the other fields only with some requests, and a page cannot change that one.
func isFromBrowser(r *http.Request) bool {
	for name := range r.Header {
		if name == "Origin" || strings.HasPrefix(name, "Sec-Fetch-") {
			return true
		}
	}
	return strings.HasPrefix(r.UserAgent(), "Mozilla/")
}

func (s *Service) mirror(w http.ResponseWriter, r *http.Request, ref reference) {
	settings := s.config.Settings()
	namespace := r.URL.Query().Get("ns")
	name, repository := splitName(namespace, ref.repository)
	known, isKnown := settings.find(name)
	if !isKnown {
		sendNotMirrored(w, name)
		return
	}
	ref.repository = repository
	if known.Name == dockerHub && !strings.Contains(repository, "/") {
		ref.repository = "library/" + repository
	}
	p := s.newPull(r, known.remote(), ref, settings)
	p.edit = func(fields http.Header) { redirectLink(fields, r.URL) }
	failure := p.serveForMirror(w)
	own, mayLogIn := p.withLogin()
	if failure != nil && failure.refusal && mayLogIn {
		failure = own.serve(w)
	}
	if failure != nil {
		// containerd alone answers a mirror's challenge with its login for the registry.
		failure = advise(*failure, p.remote, p.remote.logins && namespace != "")
		s.logOnce(p.remote, failure)
		failure.send(w, ref.kind)
	}
}

func (s Settings) find(name string) (Known, bool) {
	i := slices.IndexFunc(s.Registries, func(k Known) bool { return k.isCalled(name) })
	if i < 0 {
		return Known{}, false
	}
	return s.Registries[i], true
}

func sendNotMirrored(w http.ResponseWriter, name string) {
	sendError(w, http.StatusNotFound, "NAME_UNKNOWN", fmt.Sprintf("%[1]s is not mirrored here: start dcc with --registry %[1]s", name))
}

// splitName finds the registry of a request: in containerd's ns, or before the repository as for podman. dockerd mirrors only Docker Hub.
func splitName(namespace, name string) (registry, repository string) {
	if namespace != "" {
		return namespace, name
	}
	first, rest, hasPrefix := strings.Cut(name, "/")
	prefix := portInPrefix.ReplaceAllString(first, ":$1")
	// The tools tell a registry from an account of Docker Hub in the same way.
	if hasPrefix && (strings.ContainsAny(prefix, ".:") || prefix == "localhost") {
		return prefix, rest
	}
	return dockerHub, name
}

// portInPrefix matches a port as a repository's name can hold it.
var portInPrefix = regexp.MustCompile(`_([0-9]{2,5})$`)

func (k Known) isCalled(name string) bool {
	defaultPort := ":443"
	if k.PlainHTTP {
		defaultPort = ":80"
	}
	name = strings.TrimSuffix(strings.ToLower(name), defaultPort)
	return name == k.Name || name == k.remote().host || k.Name == dockerHub && name == "index.docker.io"
}

var nextPage = regexp.MustCompile(`^<[^>?]*\?([^>]*)>`)

// redirectLink has the link to the next page of a list lead to the mirror.
func redirectLink(fields http.Header, asked *url.URL) {
	link := nextPage.FindStringSubmatch(fields.Get("Link"))
	fields.Del("Link")
	if link == nil {
		return
	}
	query, _ := url.ParseQuery(link[1]) // It keeps what it can read.
	if namespace := asked.Query().Get("ns"); namespace != "" {
		query.Set("ns", namespace)
	}
	fields.Set("Link", fmt.Sprintf(`<%s?%s>; rel="next"`, asked.Path, query.Encode()))
}
