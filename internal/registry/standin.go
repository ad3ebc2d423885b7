package registry

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"
)

// Most clients begin with a ping and a token, and give up if either fails. While the registry is down, dcc answers the ping with a
// challenge of its own, and that with a token which grants nothing. A plain 200 would tell `podman login` that any password is right.

const (
	// standInTokenPath is the realm of that challenge, on the registry's host. No request for it is sent on.
	standInTokenPath = "/v2/dcc-stand-in-token"                                                 //nolint:gosec // It is a path.
	standInToken     = `{"token":"dcc-stand-in","access_token":"dcc-stand-in","expires_in":60}` //nolint:gosec // It grants nothing.
	// pingPatience is within the 15 s for which dockerd waits.
	pingPatience = 10 * time.Second
)

func (s *Service) passPing(w http.ResponseWriter, r *http.Request, from remote) {
	passing := s.newPassing()
	passing.patience = pingPatience
	_, isDown := passing.serveUnlessDown(w, r)
	if isDown {
		w.Header().Set("Www-Authenticate", fmt.Sprintf(`Bearer realm=%q,service="dcc"`, from.origin()+standInTokenPath))
		sendError(w, http.StatusUnauthorized, "UNAUTHORIZED", from.host+" cannot be reached: take a token to pull the public images that dcc has")
	}
}

// serveStandInToken refuses a login and a push, so that they fail at once and for the true reason.
func serveStandInToken(w http.ResponseWriter, r *http.Request) {
	r.Body = http.MaxBytesReader(w, r.Body, maxTokenReply)
	err := r.ParseForm()
	if err != nil || !isOnlyToPull(r.Form["scope"]) {
		sendError(w, http.StatusServiceUnavailable, "UNAVAILABLE", r.URL.Host+" cannot be reached, so only public images can be pulled: log in or push when it is back")
		return
	}
	sendJSON(w, http.StatusOK, "stand-in", []byte(standInToken))
}

func isOnlyToPull(scopes []string) bool {
	scopes = strings.Fields(strings.Join(scopes, " "))
	isMore := func(scope string) bool {
		return !strings.HasPrefix(scope, "repository:") || !strings.HasSuffix(scope, ":pull")
	}
	return len(scopes) > 0 && !slices.ContainsFunc(scopes, isMore)
}

// asksForPullToken recognises a request to a registry's own token service.
func (s *Service) asksForPullToken(r *http.Request) bool {
	if !strings.Contains(r.URL.RawQuery, "scope=repository") || !isOnlyToPull(r.URL.Query()["scope"]) {
		return false
	}
	givesTokens := func(k Known) bool { return k.remote().owns(r.URL) || k.TokenHosts.Match(r.URL.Hostname()) }
	return isFromContainerTool(r) || slices.ContainsFunc(s.config.Settings().Registries, givesTokens)
}

// passTokenRequest stands in for a token service that is down while its registry still answers pings.
func (s *Service) passTokenRequest(w http.ResponseWriter, r *http.Request) {
	_, isDown := s.newPassing().serveUnlessDown(w, r)
	if isDown {
		sendJSON(w, http.StatusOK, "stand-in", []byte(standInToken))
	}
}
