package manager

import (
	"bytes"
	"context"
	"fmt"
	"net/http"
	"net/url"
	"strings"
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
	// burstTime is how much of its rate the budget can save up. No larger document is prefetched.
	burstTime = 10 * time.Second
	// maxFetches is how many prefetches run at once, and maxPages for how many pages.
	maxFetches = 12
	maxPages   = 8
)

// A prefetcher fetches ahead of need, within a budget. The budget admits fetches and never
// slows one down, since a client may come to follow it.
type prefetcher struct {
	rate           int64 // bytes a second
	pages, fetches chan struct{}

	mu      sync.Mutex
	paidAt  time.Time // when all that was spent will have been earned
	spent   int64
	popular map[popularKey]*popularity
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

func (p *prefetcher) affords() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.rate > 0 && time.Until(p.paidAt) < burstTime
}

// spend charges for some bytes, and reports whether it has. Unless forced, it does so only if they can be afforded.
func (p *prefetcher) spend(bytes int64, forced bool) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	from := time.Now()
	if p.paidAt.After(from) {
		from = p.paidAt
	}
	paidAt := from.Add(time.Duration(min(float64(bytes)/float64(p.rate), 1e6) * float64(time.Second)))
	if !forced && time.Until(paidAt) > burstTime {
		return false
	}
	p.spent, p.paidAt = p.spent+bytes, paidAt
	return true
}

// Prefetched returns the bytes that prefetching has taken from origins.
func (m *Manager) Prefetched() int64 {
	m.prefetcher.mu.Lock()
	defer m.prefetcher.mu.Unlock()
	return m.prefetcher.spent
}

// prefetch runs one errand, if the budget allows.
func (m *Manager) prefetch(r *http.Request) {
	select {
	case m.prefetcher.fetches <- struct{}{}:
		defer func() { <-m.prefetcher.fetches }()
	case <-m.ctx.Done():
		return
	}
	if !m.prefetcher.affords() || m.config.Offline {
		return
	}
	ctx, cancel := context.WithTimeout(m.ctx, maxErrand)
	defer cancel()
	x, client := m.newErrand(r.WithContext(ctx), 0)
	defer x.close()
	x.budget = &m.prefetcher
	client.wrote = func(n int) error { // of a body whose size was not declared
		if x.unmetered && !m.prefetcher.spend(int64(n), false) {
			m.prefetcher.spend(int64(n), true)
			return errOverflow
		}
		return nil
	}
	x.run()
}

// overBudget charges a prefetch for the origin's reply, and reports whether it must be given up.
func (x *exchange) overBudget(reply *originReply) bool {
	const headSize = 512
	if x.budget == nil {
		return false
	}
	if x.budget.spend(headSize, true); reply.size > 0 && !x.budget.spend(reply.size, x.search.Followed()) {
		return true
	}
	x.unmetered = reply.size < 0
	return false
}

// countHit arranges for a popular document to be refreshed shortly before it expires. If
// several nodes do, they meet at the claim as any requests would, and one asks the origin.
func (x *exchange) countHit(doc *document) {
	left := doc.Lifetime - doc.age()
	lead := min(max(doc.Lifetime/10, time.Second), time.Minute)
	if !doc.Refresh || x.background || x.request.Personal || left <= lead {
		return
	}
	m, p, h := x.m, &x.m.prefetcher, anonymous(x.r.Header)
	key := popularKey{x.query.URL, m.variant(doc.Selector, h)}
	if key.variant != m.variant(doc.Selector, x.r.Header) || strings.Contains(key.url, " ") { // it would need the client's secrets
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
	if seen.hits++; seen.hits != popularHits {
		return
	}
	h.Set("Cache-Control", fmt.Sprint("min-fresh=", int(lead/time.Second)+1))
	r := x.again(h)
	seen.timer = time.AfterFunc(left-lead, func() { m.spawn(func() { m.prefetch(r) }) })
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
func (x *exchange) prefetchResources(page *httpcache.Stored) {
	m := x.m
	if x.background || x.request.Personal || page.Status != http.StatusOK || !resources.IsPage(page.Fields.Get("Content-Type")) {
		return
	}
	select {
	case m.prefetcher.pages <- struct{}{}:
	default:
		return
	}
	h := anonymous(x.r.Header)
	r := x.again(h.Clone())
	r.Header.Set("Cache-Control", "only-if-cached")
	h.Set("Accept", "*/*")
	m.spawn(func() {
		defer func() { <-m.prefetcher.pages }()
		reader, client := m.newErrand(r, resources.MaxPage)
		reader.wantsBody, reader.anyCopy = true, true
		reader.run()
		reader.close()
		var fetches errgroup.Group
		fetches.SetLimit(maxFetches)
		for _, found := range client.resources(r.URL) {
			if target, _ := url.Parse(found); target != nil && target.Scheme == r.URL.Scheme && sameAuthority(target, r.URL) {
				next := newRequest(m.ctx, target, h.Clone())
				next.RemoteAddr = r.RemoteAddr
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
