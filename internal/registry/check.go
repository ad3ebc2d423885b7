package registry

import (
	"context"
	"fmt"
	"net/http"

	"github.com/dcc-cache/dcc/ifrontend"
	"github.com/dcc-cache/dcc/internal/manager"
)

// check answers GET /v2/?check=NAME, with which `dcc doctor` learns whether the node can use a registry.
func (s *Service) check(w http.ResponseWriter, r *http.Request) {
	name := r.URL.Query().Get("check")
	known, isKnown := s.config.Settings().find(name)
	if !isKnown {
		sendNotMirrored(w, name)
		return
	}
	p := pull{call: call{service: s, remote: known.remote()}, client: r}
	ping := p.request(http.MethodGet)
	ping.URL.Path = "/v2/"
	ping.RequestURI = "/v2/"

	// The manager sends it, so that it keeps to --offline, and to what a client on another machine may reach.
	outcome := make(chan *problem, 1)
	fetch := func(out *http.Request) (*ifrontend.Response, error) {
		outcome <- p.sendPing(out)
		return replyTo(out, http.StatusNoContent, http.Header{}, nil), nil
	}
	g := newGate(nil, nil)
	s.config.Cache.ServeFrom(g, ping, manager.Source{Fetch: fetch, Bypass: true})
	failure := badGateway("the node did not ask " + name + ": it is offline, or that registry is closed to this client")
	if len(outcome) > 0 {
		failure = <-outcome
	}
	if failure != nil {
		sendError(w, http.StatusBadGateway, "UNAVAILABLE", failure.text)
		return
	}
	sendJSON(w, http.StatusOK, "mirror", []byte("{}"))
}

// sendPing returns nil if the server answers as a registry does.
func (c call) sendPing(out *http.Request) *problem {
	ctx, cancel := context.WithTimeout(out.Context(), confirmPatience)
	defer cancel()
	var failure problem
	response, err := c.service.config.Fetch(out.WithContext(ctx))
	if err != nil {
		failure = *problemOf(err)
	} else {
		discard(response)
		status := response.StatusCode
		isRegistry := status == http.StatusOK && mediaTypeOf(response.Header.Get("Content-Type")) != "text/html"
		if isRegistry || status == http.StatusUnauthorized {
			return nil
		}
		failure = problem{answered: status, text: fmt.Sprintf("%s answers GET /v2/ with %d %s, and not as a registry does", c.remote.host, status, http.StatusText(status))}
	}
	if remedy := remedyForSetting(&failure, c.remote); remedy != "" {
		failure.text += ": " + remedy
	}
	return &failure
}
