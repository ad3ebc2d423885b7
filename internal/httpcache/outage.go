package httpcache

import (
	"net/http"
	"slices"
	"strings"
	"time"
)

// This file has what Hints.Offline changes: which replies are kept for an outage of their origin, and when they answer.

// anyOutage is the IfError of a reply that stands in for its origin at any age, whatever its fields say.
// No origin can give it, since durations saturate below it. An earlier release reads it as a long stale-if-error.
const anyOutage = forever + time.Second

// IsKeptForOutage reports whether a rule lets s stand in for its origin at any age.
func (s *Stored) IsKeptForOutage() bool { return s.IfError == anyOutage }

// keepForOutage lets s stand in at any age. If it has no other use, nothing else may take it for
// a stale hit: neither a request with max-stale, nor an earlier release, which knows nothing of outages.
func (s *Stored) keepForOutage(hasOtherUse bool) {
	s.IfError = anyOutage
	s.NoStale = s.NoStale || !hasOtherUse
}

// DropOutageTerms leaves s with the terms that its origin gave.
func (s *Stored) DropOutageTerms() {
	s.IfError = max(parseDirectives([]string{s.Fields.Get("Cache-Control")}).StaleIfError, 0)
}

// InheritOutageTerms keeps s for an outage if the reply that it renews was. A user's own validation gives no such terms, and takes none away.
func (s *Stored) InheritOutageTerms(old *Stored, hints Hints) {
	if old.IsKeptForOutage() && hints.allowsOutageUse() {
		s.IfError = anyOutage
	}
}

// allowsOutageUse is false where the origin's word is more than a matter of freshness.
func (h Hints) allowsOutageUse() bool {
	return h.Offline && !h.Guarded && !h.AlwaysValidate && !h.OwnServer
}

// helpsInOutage reports whether a client goes on after a reply with that status: to the file, to another URL, or to its next guess.
func helpsInOutage(status int) bool {
	switch status {
	case http.StatusOK, http.StatusNonAuthoritativeInfo, http.StatusNoContent, http.StatusNotFound, http.StatusGone:
		return true
	}
	return IsRedirect(status)
}

// IsRedirect reports whether a client follows the Location of a reply with that status.
func IsRedirect(status int) bool {
	switch status {
	case http.StatusMovedPermanently, http.StatusFound, http.StatusSeeOther, http.StatusTemporaryRedirect, http.StatusPermanentRedirect:
		return true
	}
	return false
}

// IsOutage reports whether a status says that the origin is out of order. Cloudflare says so with 520 to 530.
func IsOutage(status int) bool { return isServerFailure(status) || status >= 520 && status <= 530 }

// isServerFailure reports whether stale-if-error covers a status (RFC 5861 §4).
func isServerFailure(status int) bool {
	return status == 500 || status == 502 || status == 503 || status == 504
}

// networkCookies are set by CDNs and load balancers for every visitor, to tell robots apart or to choose a server. None is a login.
var networkCookies = []string{"__cf_bm", "_cfuvid", "__cfruid", "__cflb", "AWSALB", "AWSALBCORS", "AWSALBTG", "AWSALBTGCORS", "GCLB"}

func isNetworkCookie(pair string) bool {
	name, _, _ := strings.Cut(pair, "=")
	return slices.Contains(networkCookies, trim(name))
}

// HasOnlyNetworkCookies reports whether nothing but a CDN's cookies makes the request personal.
func (r *Request) HasOnlyNetworkCookies() bool {
	if !r.Personal || r.Authorized {
		return false
	}
	for _, line := range r.Header["Cookie"] {
		for pair := range strings.SplitSeq(line, ";") {
			if !isNetworkCookie(pair) {
				return false
			}
		}
	}
	return true
}

// hasPersonalFields reports whether a reply has anything that is meant for one user.
func hasPersonalFields(h http.Header, hints Hints) bool {
	for _, name := range personalFields {
		for _, line := range h[name] {
			if !hints.Offline || name != "Set-Cookie" || !isNetworkCookie(line) {
				return true
			}
		}
	}
	return false
}
