package registry

import (
	"context"
	"net/http"
	"net/url"
	"sync/atomic"
	"time"

	"github.com/dcc-cache/dcc/ifrontend"
	"github.com/dcc-cache/dcc/internal/manager"
)

// privateBlobMemory is longer than the signatures of Docker Hub, GHCR and Quay last.
const privateBlobMemory = time.Hour

// A passing is a request that goes on as its client sent it. Nothing is stored of its reply, and no stored one answers it.
type passing struct {
	service *Service
	// isPrivate says that an anonymous client was refused. What a redirect leads to is then not stored either.
	isPrivate bool
	// patience, if not zero, bounds the wait for the reply's head.
	patience time.Duration
	// failure is why no reply came.
	failure atomic.Pointer[problem]
}

func (s *Service) newPassing() *passing { return &passing{service: s} }

func (p *passing) serve(w http.ResponseWriter, r *http.Request) {
	p.service.config.Cache.ServeFrom(w, r, manager.Source{Fetch: p.fetch, Bypass: true})
}

// serveUnlessDown holds the reply back if the server is down. A bad certificate does not count as that.
func (p *passing) serveUnlessDown(w http.ResponseWriter, r *http.Request) (outage heldReply, isDown bool) {
	g := newGate(w, func(status int, _ http.Header) bool {
		failure := p.failure.Load()
		return !isOutage(status) || failure != nil && !failure.standIn
	})
	p.serve(g, r)
	return g.held, !g.open
}

func (p *passing) fetch(out *http.Request) (*ifrontend.Response, error) {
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
	if p.isPrivate && isRedirect(response.StatusCode) {
		p.notePrivateBlob(out.URL, response.Header.Get("Location"))
	}
	return response, nil
}

func (p *passing) notePrivateBlob(base *url.URL, location string) {
	target, err := base.Parse(location)
	if err == nil && target.RawQuery != "" { // Without a signature, anybody can get it.
		p.service.privateBlobs.set(withoutQuery(target), true, privateBlobMemory)
	}
}

func withoutQuery(target *url.URL) string { return originOf(target) + target.Path }
