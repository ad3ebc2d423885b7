package registry

import (
	"context"
	"net/http"
	"net/url"
	"sync/atomic"
	"time"

	"github.com/dcc-cache/dcc/ifrontend"
	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/manager"
)

// privateBlobMemory is longer than the signatures of Docker Hub, GHCR and Quay last.
const privateBlobMemory = time.Hour

// A passing is a request that goes on as its client sent it. Nothing is stored of its reply, and no stored one answers it.
// If it has credentials, nothing is stored of the blob that it is redirected to either.
type passing struct {
	service *Service
	// target is the client's URL. mayBePrivate says that it is a pull's, and has come with credentials.
	target       *url.URL
	mayBePrivate bool
	// patience, if not zero, bounds the wait for the reply's head.
	patience time.Duration
	// hasAsked says that the manager has let the request go out, which it does not under --offline.
	hasAsked atomic.Bool
	// failure is why no reply came.
	failure atomic.Pointer[problem]
}

func (s *Service) newPassing() *passing { return &passing{service: s} }

func (p *passing) serve(w http.ResponseWriter, r *http.Request) {
	_, isPull := parseReference(r.URL)
	p.target = r.URL
	p.mayBePrivate = isPull && (r.Header["Authorization"] != nil || r.Header["Cookie"] != nil)
	p.service.config.Cache.ServeFrom(w, r, manager.Source{Fetch: p.fetch, Bypass: true})
}

// serveUnlessDown holds the reply back if the server is down. A bad certificate does not count as that.
func (p *passing) serveUnlessDown(w http.ResponseWriter, r *http.Request) (outage heldReply, isDown bool) {
	g := newGate(w, func(status int, _ http.Header) bool {
		failure := p.failure.Load()
		return !httpcache.IsOutage(status) || failure != nil && !failure.standIn
	})
	p.serve(g, r)
	return g.held, !g.open
}

func (p *passing) fetch(out *http.Request) (*ifrontend.Response, error) {
	p.hasAsked.Store(true)
	if p.patience > 0 {
		// The manager ends the request's own context, and so this one.
		ctx, cancel := context.WithCancelCause(out.Context())
		impatience := time.AfterFunc(p.patience, func() { cancel(context.DeadlineExceeded) })
		defer impatience.Stop()
		out = out.WithContext(ctx)
	}
	response, err := p.service.config.Fetch(out)
	p.service.noteSilence(out.URL, err)
	if err != nil {
		p.failure.Store(problemOf(err))
		return nil, err
	}
	if p.mayBePrivate && httpcache.IsRedirect(response.StatusCode) {
		p.notePrivateBlob(response.Header.Get("Location"))
	}
	return response, nil
}

func (p *passing) notePrivateBlob(location string) {
	storage, err := p.target.Parse(location)
	if err == nil {
		p.service.privateBlobs.set(withoutQuery(storage), true, privateBlobMemory)
	}
}

func withoutQuery(target *url.URL) string { return originOf(target) + target.Path }
