package manager

import (
	"net/http"
	"strings"

	"github.com/dcc-cache/dcc/internal/httpcache"
)

// removePreconditions leaves a request that asks for the document, whichever version its client has.
func removePreconditions(h http.Header) {
	for _, name := range [...]string{"If-Range", "If-None-Match", "If-Modified-Since", "If-Match", "If-Unmodified-Since"} {
		delete(h, name)
	}
}

// leaveToOrigin follows a search that has found no copy of the version that If-Match or If-Unmodified-Since asks for.
// Only the origin may say that those fail.
func leaveToOrigin(x *exchange) step {
	x.lookup.forward = httpcache.Bypass
	x.outcome.refusal = bypassRefusal
	if !x.request.mayReachOrigin() {
		return stayOffline
	}
	return pass
}

// Apache adds "-gzip" to the tags that it sends, and does not know them again. It is also offered the tag without that.

// forgetsItsTags reports whether the candidate's origin is such a server.
func (r *request) forgetsItsTags(c *candidate) bool {
	return strings.HasPrefix(c.Fields.Get("Server"), "Apache") || r.m.forgetfulOrigins.has(r.raw.URL.Host)
}

// noteForgottenTag remembers an origin that has answered a validation with the same version again.
func (r *request) noteForgottenTag(c *candidate, reply *originReply) {
	if reply.validating && reply.Status == http.StatusOK && reply.Header.Get("Etag") == c.Fields.Get("Etag") {
		r.m.forgetfulOrigins.add(r.raw.URL.Host)
	}
}
