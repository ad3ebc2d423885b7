package manager

import (
	"context"
	"net/http"
	"net/url"
	"time"

	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/link"
)

// A background fetch is a GET that the node makes for no client: a refresh, a prefetch or a warming.

// maxBackgroundFetch bounds one that nobody waits for.
const maxBackgroundFetch = time.Hour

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

// newGet returns a GET in the form that the front end gives.
func newGet(ctx context.Context, target *url.URL, h http.Header) *http.Request {
	r := &http.Request{
		Method: http.MethodGet, URL: target, Host: target.Host, RequestURI: target.RequestURI(), Header: h, Body: http.NoBody,
		ProtoMajor: 1, ProtoMinor: 1,
	}
	return r.WithContext(ctx)
}

// again returns a GET for the same URL with other fields.
func (r *request) again(h http.Header) *http.Request {
	get := newGet(r.m.ctx, new(*r.raw.URL), h)
	get.Host = r.raw.Host
	get.RequestURI = r.raw.RequestURI
	get.RemoteAddr = r.raw.RemoteAddr
	return get
}

// A sink is a background fetch's client. It keeps the start of the body.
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

// newBackgroundFetch prepares an exchange for the caller to run and close. Its sink keeps that many bytes.
func (m *Manager) newBackgroundFetch(r *http.Request, why purpose, keep int) (*exchange, *sink) {
	client := &sink{header: http.Header{}, keep: keep}
	return m.newExchange(client, r, why), client
}

// refresh brings a fresh copy into the cache.
func (m *Manager) refresh(r *http.Request, why purpose) {
	ctx, cancel := context.WithTimeout(m.ctx, maxBackgroundFetch)
	defer cancel()
	x, _ := m.newBackgroundFetch(r.WithContext(ctx), why, 0)
	defer x.close()
	x.run()
}

// A refreshKey names one variant of a URL.
type refreshKey struct{ scheme, host, target, variant string }

// fetchLater refreshes in the background, unless the same variant is being refreshed already.
func (m *Manager) fetchLater(r *http.Request, selector string, why purpose) {
	m.spawnOnce(r, selector, func() { m.refresh(r, why) })
}

// spawnOnce starts work for a variant of a URL, unless such work is running.
func (m *Manager) spawnOnce(r *http.Request, selector string, work func()) {
	key := refreshKey{r.URL.Scheme, r.URL.Host, r.RequestURI, string(httpcache.AppendVariant(nil, selector, r.Header))}
	m.mu.Lock()
	running := m.refreshing[key]
	m.refreshing[key] = true
	m.mu.Unlock()
	if running {
		return
	}
	m.spawn(func() {
		work()
		m.mu.Lock()
		defer m.mu.Unlock()
		delete(m.refreshing, key)
	})
}

// refreshLater validates a stale candidate in the background, as its client would have.
func (r *request) refreshLater(c *candidate) {
	if r.source != nil { // Its origin cannot be asked plainly. Its caller has RefreshFrom.
		return
	}
	h := r.Header.Clone()
	removePreconditions(h)
	for _, name := range [...]string{"Range", "Cache-Control", sessionField} {
		delete(h, name)
	}
	if _, sparse := c.Body.Held(); sparse && r.WantsLaterPart() { // Or a change would bring all of a body that nobody wants whole.
		h.Set("Range", r.Range)
	}
	r.m.fetchLater(r.again(h), c.Selector, toRefresh)
}
