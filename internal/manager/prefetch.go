package manager

import (
	"bytes"
	"context"
	"fmt"
	"net/http"
	"net/url"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/manager/resources"
	"github.com/dcc-cache/dcc/internal/policy"
)

const (
	// A document is popular once it has had this many hits on one node within one lifetime.
	popularHits = 2
	maxPopular  = 4096
	// maxFetches is how many prefetches run at once, and maxPages for how many pages.
	maxFetches = 12
	maxPages   = 8
)

// A prefetcher fetches ahead of need, within an allowance.
type prefetcher struct {
	allowance allowance
	// pages and fetches have an element for each that is under way.
	pages, fetches chan struct{}

	mu      sync.Mutex
	popular map[popularKey]*popularity
}

func (p *prefetcher) start(rate int64) {
	p.allowance.rate = rate
	p.pages = make(chan struct{}, maxPages)
	p.fetches = make(chan struct{}, maxFetches)
	p.popular = map[popularKey]*popularity{}
}

type popularKey struct {
	url     string
	variant uint64
}

type popularity struct {
	hits    int
	expires time.Time
	timer   *time.Timer
}

// prefetch runs one background fetch, if the allowance has room.
func (m *Manager) prefetch(r *http.Request) {
	select {
	case m.prefetcher.fetches <- struct{}{}:
		defer func() { <-m.prefetcher.fetches }()
	case <-m.ctx.Done():
		return
	}
	if !m.prefetcher.allowance.hasAny() || m.config.Offline {
		return
	}
	ctx, cancel := context.WithTimeout(m.ctx, maxBackgroundFetch)
	defer cancel()
	x, client := m.newBackgroundFetch(r.WithContext(ctx), toRefresh, 0)
	defer x.close()
	x.budget = &budget{allowance: &m.prefetcher.allowance}
	client.wrote = x.budget.chargePiece
	x.run()
}

// countHit arranges for a popular document to be refreshed shortly before it expires. If
// several nodes do, they meet at the claim as any requests would, and one asks the origin.
func (r *request) countHit(doc *candidate) {
	left := doc.Lifetime - doc.age()
	lead := min(max(doc.Lifetime/10, time.Second), time.Minute)
	if !doc.Refresh || r.isBackground() || r.Personal || left <= lead {
		return
	}
	m, p, h := r.m, &r.m.prefetcher, anonymous(r.Header)
	key := popularKey{r.key.text, m.secret.variant(doc.Selector, h)}
	if key.variant != m.secret.variant(doc.Selector, r.Header) || !r.key.isURL() { // it would need the client's secrets
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	seen := p.popular[key]
	if seen == nil || time.Until(seen.expires) < left-lead {
		p.forget(key)
		p.makeRoom()
		seen = &popularity{expires: time.Now().Add(left)}
		p.popular[key] = seen
	}
	seen.hits++
	if seen.hits != popularHits {
		return
	}
	h.Set("Cache-Control", fmt.Sprint("min-fresh=", int(lead/time.Second)+1))
	refresh := r.again(h)
	seen.timer = time.AfterFunc(left-lead, func() { m.spawn(func() { m.prefetch(refresh) }) })
}

// makeRoom forgets a document at random if there are too many. The caller holds mu.
func (p *prefetcher) makeRoom() {
	for key := range p.popular {
		if len(p.popular) < maxPopular {
			return
		}
		p.forget(key)
	}
}

func (p *prefetcher) forget(key popularKey) {
	if seen := p.popular[key]; seen != nil && seen.timer != nil {
		seen.timer.Stop()
	}
	delete(p.popular, key)
}

// prefetchResources fetches what a page that is being stored embeds from its own origin.
// Other hosts are left alone, or any page could make the node call on any server.
func (r *request) prefetchResources(page *httpcache.Stored) {
	m := r.m
	if r.isBackground() || r.Personal || page.Status != http.StatusOK || !resources.IsPage(page.Fields.Get("Content-Type")) {
		return
	}
	select {
	case m.prefetcher.pages <- struct{}{}:
	default:
		return
	}
	h := anonymous(r.Header)
	get := r.again(h.Clone())
	get.Header.Set("Cache-Control", "only-if-cached")
	h.Set("Accept", "*/*")
	m.spawn(func() {
		defer func() { <-m.prefetcher.pages }()
		reader, client := m.newBackgroundFetch(get, toReadCopy, resources.MaxPage)
		reader.run()
		reader.close()
		var fetches errgroup.Group
		fetches.SetLimit(maxFetches)
		for _, found := range client.resources(get.URL) {
			if target, _ := url.Parse(found); target != nil && target.Scheme == get.URL.Scheme && sameAuthority(target, get.URL) {
				next := newGet(m.ctx, target, h.Clone())
				next.RemoteAddr = get.RemoteAddr
				fetches.Go(func() error {
					m.prefetch(next)
					return nil
				})
			}
		}
		_ = fetches.Wait()
	})
}

func sameAuthority(a, b *url.URL) bool {
	return policy.NormalHost(a.Scheme, a.Host) == policy.NormalHost(b.Scheme, b.Host)
}

// resources lists what the body embeds, if it is a page.
func (s *sink) resources(base *url.URL) []string {
	if !resources.IsPage(s.header.Get("Content-Type")) {
		return nil
	}
	return resources.Of(bytes.NewReader(s.body), s.header.Get("Content-Encoding"), base)
}
