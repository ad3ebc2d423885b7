package manager

import (
	"context"
	"net/http"
	"net/url"
	"time"

	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/link"
)

// An errand is a GET that the node makes for no client: a refresh, a prefetch or a warming.

// maxErrand bounds one that nobody waits for.
const maxErrand = time.Hour

// anonymous returns the fields of a request that may choose a variant, and say nothing of its user.
func anonymous(h http.Header) http.Header {
	kept := http.Header{}
	for _, name := range link.OrderFields {
		if h[name] != nil {
			kept[name] = []string{h.Get(name)}
		}
	}
	return kept
}

// newRequest returns a GET in the form that the front end gives.
func newRequest(ctx context.Context, target *url.URL, h http.Header) *http.Request {
	r := &http.Request{
		Method: http.MethodGet, URL: target, Host: target.Host, RequestURI: target.RequestURI(), Header: h, Body: http.NoBody,
		ProtoMajor: 1, ProtoMinor: 1,
	}
	return r.WithContext(ctx)
}

// again returns the exchange's own URL as a GET with other fields.
func (x *exchange) again(h http.Header) *http.Request {
	r := newRequest(x.m.ctx, new(*x.r.URL), h)
	r.Host, r.RequestURI, r.RemoteAddr = x.r.Host, x.r.RequestURI, x.r.RemoteAddr
	return r
}

// A sink is an errand's client. It keeps the start of the body.
type sink struct {
	header http.Header
	body   []byte
	keep   int
	// wrote, if set, hears of each piece and may refuse it.
	wrote func(n int) error
}

func (s *sink) Header() http.Header { return s.header }
func (s *sink) WriteHeader(int)     {}
func (s *sink) Write(p []byte) (int, error) {
	s.body = append(s.body, p[:min(len(p), s.keep-len(s.body))]...)
	if s.wrote != nil {
		return len(p), s.wrote(len(p))
	}
	return len(p), nil
}

// newErrand prepares an errand, for the caller to run and close.
func (m *Manager) newErrand(r *http.Request, keep int) (*exchange, *sink) {
	client := &sink{header: http.Header{}, keep: keep}
	x := m.newExchange(client, r)
	x.background = true
	return x, client
}

// later runs an errand in the background, unless one for the same variant is under way.
func (m *Manager) later(r *http.Request, selector string) {
	key := r.URL.Scheme + r.URL.Host + r.RequestURI + "\n" + string(httpcache.AppendVariant(nil, selector, r.Header))
	m.mu.Lock()
	running := m.refreshing[key]
	m.refreshing[key] = true
	m.mu.Unlock()
	if running {
		return
	}
	m.spawn(func() {
		m.runErrand(r)
		m.mu.Lock()
		defer m.mu.Unlock()
		delete(m.refreshing, key)
	})
}

func (m *Manager) runErrand(r *http.Request) {
	ctx, cancel := context.WithTimeout(m.ctx, maxErrand)
	defer cancel()
	x, _ := m.newErrand(r.WithContext(ctx), 0)
	defer x.close()
	x.run()
}

// refreshLater validates the stale document in the background, as its client would have.
func (x *exchange) refreshLater() {
	h := x.r.Header.Clone()
	for _, name := range [...]string{"Range", "If-Range", "If-None-Match", "If-Modified-Since", "Cache-Control", sessionField} {
		delete(h, name)
	}
	x.m.later(x.again(h), x.stale.Selector)
}
