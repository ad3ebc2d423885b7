package manager

import (
	"net/http"

	"github.com/dcc-cache/dcc/ifrontend"
	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/mirror"
)

// send has a request answered by a mirror of its origin, if a rule names one that has the document, or else by the origin.
func (o *originCall) send(out *http.Request) (response *ifrontend.Response, mirrored bool, err error) {
	if source := o.request.source; source != nil {
		response, err = source.Fetch(out)
		return response, false, err
	}
	response = o.askMirrors(out)
	if response != nil {
		return response, true, nil
	}
	response, err = o.askOrigin(out)
	return response, false, err
}

// askMirrors returns nil if no mirror answers for the origin.
func (o *originCall) askMirrors(out *http.Request) *ifrontend.Response {
	r := o.request
	providers, rest := r.mirrors()
	if len(providers) == 0 {
		return nil
	}
	// A mirror could not check a user's credentials, and must not see them.
	bypass := r.bypassReason()
	if r.Personal || !r.key.isURL() || bypass == httpcache.ByMethod || bypass == httpcache.Bypass || r.ForOrigin {
		return nil
	}
	// The parts of an index must be from one source. So a mirror that lacks one has the last word,
	// and no date is trusted: the copy may be from another source, which is ahead.
	index := r.isIndex()
	if index {
		delete(out.Header, "If-Modified-Since")
	}
	for _, provider := range providers {
		response := o.askMirror(provider, out, rest, index)
		if response.Response == nil {
			continue
		}
		status := response.StatusCode
		if status/100 == 2 || status == http.StatusNotModified || index && status == http.StatusNotFound {
			return &response
		}
		_ = response.Body.Close()
	}
	return nil
}

// askMirror returns a response with no http.Response if the mirror is out of order.
func (o *originCall) askMirror(provider *mirror.Provider, out *http.Request, rest string, index bool) ifrontend.Response {
	origin := o.request.m.config.Origin
	answer := ifrontend.Response{Local: origin.IsLocal(o.request.raw.URL.Hostname())}
	answer.Response = provider.Get(out, rest, index, func(toMirror *http.Request) (*http.Response, error) {
		response, err := origin.Fetch(toMirror.WithContext(ifrontend.ForOwner(toMirror.Context())))
		if err != nil {
			return nil, err
		}
		answer.Doubtful = response.Doubtful
		answer.Addr = response.Addr
		answer.ViaParent = response.ViaParent
		return response.Response, nil
	})
	return answer
}
