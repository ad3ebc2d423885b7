package registry

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/dcc-cache/dcc/internal/policy"
)

// Most clients begin with a ping and a token, and give up if either fails. While the registry is down, dcc answers the ping with a
// challenge of its own, and that with a token which grants nothing. A plain 200 would tell `podman login` that any password is right.

const (
	// standInTokenPath is the realm of that challenge, on the registry's host. No request for it is sent on.
	standInTokenPath = "/v2/dcc-stand-in-token"                                                 //nolint:gosec // It is a path.
	standInToken     = `{"token":"dcc-stand-in","access_token":"dcc-stand-in","expires_in":60}` //nolint:gosec // It grants nothing.
	// These two together are within the 15 s for which dockerd waits.
	pingPatience      = 10 * time.Second
	plainPingPatience = 2 * time.Second
)

func (s *Service) passPing(w http.ResponseWriter, r *http.Request, from remote) {
	passing := s.newPassing()
	passing.patience = pingPatience
	outage, isDown := passing.serveUnlessDown(w, r)
	switch {
	case !isDown:
	case from.isGuessed && from.scheme == "https" && passing.hasAsked.Load() && s.answersWithoutTLS(r):
		outage.send(w) // The tool tries that next, but only after a failure.
	default:
		w.Header().Set("Www-Authenticate", fmt.Sprintf(`Bearer realm=%q,service="dcc"`, from.origin()+standInTokenPath))
		sendError(w, http.StatusUnauthorized, "UNAUTHORIZED", from.host+" cannot be reached: take a token to pull the public images that dcc has")
	}
}

// answersWithoutTLS sends a ping again over plain HTTP, with no credentials, and reports whether a registry answers it.
func (s *Service) answersWithoutTLS(ping *http.Request) bool {
	ctx, cancel := context.WithTimeout(ping.Context(), plainPingPatience)
	defer cancel()
	target := &url.URL{Scheme: "http", Host: policy.NormalHost("https", ping.URL.Host), Path: "/v2/"}
	out := &http.Request{Method: http.MethodGet, URL: target, Host: target.Host, Header: http.Header{}}
	response, err := s.config.Fetch(out.WithContext(ctx))
	if err != nil {
		return false
	}
	discard(response)
	return (response.StatusCode == http.StatusOK || response.StatusCode == http.StatusUnauthorized) && hasRegistryFields(response.Header)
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
