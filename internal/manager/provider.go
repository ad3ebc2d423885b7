package manager

import (
	"net/http"
	"strings"

	"github.com/dcc-cache/dcc/ifrontend"
	"github.com/dcc-cache/dcc/internal/httpcache"
)

// send has a request answered by a mirror of its origin, if a rule names one that has the document, or else by the origin.
func (x *exchange) send(out *http.Request) (*ifrontend.Response, error) {
	providers, rest := x.m.policy.Load().Providers(x.r.URL.Scheme, x.r.URL.Host, x.r.RequestURI)
	// A mirror could not check a user's credentials, and must not see them.
	if len(providers) == 0 || x.request.Personal || x.forward == httpcache.ByMethod || x.forward == httpcache.Bypass || strings.Contains(x.query.URL, " ") {
		return x.m.config.Origin.Fetch(out)
	}
	// The parts of an index must be from one source. So a mirror that lacks one has the last word,
	// and no date is trusted: the copy may be from another source, which is ahead.
	index := x.isIndex()
	if index {
		delete(out.Header, "If-Modified-Since")
	}
	for _, provider := range providers {
		doubtful := false
		response := provider.Get(out, rest, index, func(r *http.Request) (*http.Response, error) {
			response, err := x.m.config.Origin.Fetch(r.WithContext(ifrontend.ForOwner(r.Context())))
			if err != nil {
				return nil, err
			}
			doubtful = response.Doubtful
			return response.Response, nil
		})
		if response == nil {
			continue
		}
		if status := response.StatusCode; status/100 == 2 || status == http.StatusNotModified || index && status == http.StatusNotFound {
			x.mirrored = true
			return &ifrontend.Response{Response: response, Doubtful: doubtful, Local: x.m.config.Origin.IsLocal(x.r.URL.Hostname())}, nil
		}
		_ = response.Body.Close()
	}
	return x.m.config.Origin.Fetch(out)
}

func (x *exchange) isMirroredIndex() bool {
	providers, _ := x.m.policy.Load().Providers(x.r.URL.Scheme, x.r.URL.Host, x.r.RequestURI)
	return providers != nil && x.isIndex()
}

// forwarded returns the Cache-Status of a request that was sent on.
func (x *exchange) forwarded() httpcache.Status {
	if x.mirrored {
		return httpcache.Status{Forward: x.forward, Detail: "mirror"}
	}
	return httpcache.Status{Forward: x.forward}
}
