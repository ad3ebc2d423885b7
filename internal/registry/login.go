package registry

import (
	"net/http"
	"strings"
	"time"
)

// withLogin returns the pull as its own client would make it. It reports false unless a rule lets that be stored.
func (p pull) withLogin() (pull, bool) {
	p.login = p.client.Header.Get("Authorization")
	return p, p.remote.logins && isRegistryLogin(p.login)
}

// isRegistryLogin is false for a login that belongs to a connection, as NTLM's does.
func isRegistryLogin(authorization string) bool {
	scheme, _, _ := strings.Cut(authorization, " ")
	return strings.EqualFold(scheme, "Basic") || strings.EqualFold(scheme, "Bearer")
}

// A visibility is what a repository has made of an anonymous client.
type visibility uint8

const (
	unknown visibility = iota
	public
	private
)

// visibilityMemory is about as long as a pull goes on asking for documents.
const visibilityMemory = time.Minute

// serveUnlessPrivate spares a client with a login the anonymous try for each document of a private image.
func (p pull) serveUnlessPrivate(w http.ResponseWriter) *problem {
	repository := p.repositoryURL()
	known := p.service.visibilities.get(repository)
	if known == private && p.client.Header["Authorization"] != nil {
		return &problem{status: http.StatusUnauthorized, text: repository + " is private", refusal: true}
	}
	failure := p.serve(w)
	switch {
	case failure == nil:
		p.service.visibilities.set(repository, public, visibilityMemory)
	case failure.wantsLogin() && known != public && p.ref.kind != tagList: // A public one may refuse its list, or a missing signature.
		p.service.visibilities.set(repository, private, visibilityMemory)
	}
	return failure
}

// hasAnotherForClient reports whether the registry shows the client's login another tag or list than it shows anybody.
// One that merges several repositories can do that. The preset's registries do not, so they are not asked.
func (p pull) hasAnotherForClient(anybodys heldReply, accept string) bool {
	if !p.comparesLogin || p.login != "" || p.remote.isOfPreset() {
		return false
	}
	own, _ := p.withLogin()
	if own.login == "" {
		return false
	}
	out := own.requestToRead(accept)
	out.Header.Set("If-None-Match", anybodys.fields.Get("Etag"))
	o := &origin{call: own.call}
	response, err := o.answer(out)
	if err != nil {
		return false
	}
	discard(response)
	return response.StatusCode == http.StatusOK
}
