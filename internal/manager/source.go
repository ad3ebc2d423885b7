package manager

import (
	"context"
	"net/http"
	"time"

	"github.com/dcc-cache/dcc/gdo"
	"github.com/dcc-cache/dcc/ifrontend"
	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/policy"
)

// A Source plays the origin for one request. It is for a protocol in which a document takes more than one
// exchange to get, as a registry's does. Its replies get no lifetime from the rules, so it is asked before each use.
type Source struct {
	// Fetch takes the place of Origin.Fetch. It may be called from several goroutines, and for a while after the request has ended.
	Fetch func(*http.Request) (*ifrontend.Response, error)
	// OnValidate, if set, hears the size of the stored body that Fetch is about to be asked to confirm. That is -1 if it is unknown.
	OnValidate func(size int64)
	// Hash, if it has a sum, is that of the body.
	Hash policy.StrongHash
	// Guarded says that Fetch uses one client's login. The document then has a key of its own, and never stands in for its origin.
	Guarded bool
	// Bypass has the request pass the cache by.
	Bypass bool
}

// ServeFrom is ServeHTTP with source in place of the origin.
func (m *Manager) ServeFrom(w http.ResponseWriter, r *http.Request, source Source) {
	x := m.newExchange(w, r, forClient)
	x.useSource(&source)
	defer x.record(time.Now())
	defer x.close()
	x.run()
}

// StoreFrom brings a document from source into the cache, for no client.
func (m *Manager) StoreFrom(r *http.Request, source Source) {
	x, _ := m.newBackgroundFetch(r, toWarm, 0)
	x.useSource(&source)
	defer x.close()
	x.run()
}

// RefreshFrom has source validate a stored document in the background, unless that is being done already.
func (m *Manager) RefreshFrom(r *http.Request, source Source) {
	m.spawnOnce(r, "Accept", func() {
		ctx, cancel := context.WithTimeout(m.ctx, maxSourceRefresh)
		defer cancel()
		m.StoreFrom(r.WithContext(ctx), source)
	})
}

const (
	maxSourceRefresh = 2 * time.Minute
	// sourceHeadPatience is how long a request waits for another name's fetch of its body to begin, which takes a source several exchanges.
	sourceHeadPatience = 15 * time.Second
)

func (x *exchange) useSource(source *Source) {
	r := &x.request
	r.source = source
	r.NoStore = r.NoStore || source.Bypass
	if source.Guarded {
		r.key = r.key.ofLogin()
		x.lookup.query.URL = r.key.text
	}
}

// amend keeps of the rules' verdict only what is not the source's to say. A nil source changes nothing.
func (s *Source) amend(rules policy.Verdict) policy.Verdict {
	if s == nil {
		return rules
	}
	verdict := policy.Verdict{
		Rules: rules.Rules, Accuracy: rules.Accuracy, Coherence: rules.Coherence, Hidden: rules.Hidden || s.Guarded,
		Hints: httpcache.Hints{NoHeuristic: true, Guarded: s.Guarded, AlwaysValidate: rules.AlwaysValidate},
	}
	if s.Hash.Sum != nil {
		verdict.Algorithm, verdict.NewHash, verdict.Sum = s.Hash.Algorithm, s.Hash.New, s.Hash.Sum
		verdict.Coherence.Model = gdo.Eventual // It has only one version, so there is no order to keep.
	}
	return verdict
}

func (s *Source) noteValidation(c *candidate) {
	if s != nil && s.OnValidate != nil {
		s.OnValidate(c.Body.Size())
	}
}
