package httpcache

import (
	"net/http"
	"slices"
	"time"
)

// bodyFields describe a body, so a redirect's own say nothing of the file that it leads to.
var bodyFields = []string{
	"Accept-Ranges", "Content-Digest", "Content-Encoding", "Content-Language", "Content-Length", "Content-Md5", "Content-Range", "Content-Type",
	"Digest", "Etag", "Last-Modified", "Repr-Digest",
}

// fileFields speak of the file, whichever of the two replies has them.
var fileFields = []string{
	"Content-Disposition", "Docker-Content-Digest", "Retry-After", TargetField,
	"X-Amz-Checksum-Sha256", "X-Amz-Checksum-Type", "X-Checksum-Md5", "X-Checksum-Sha1", "X-Checksum-Sha256", "X-Checksum-Sha512",
}

// freshnessFields give a lifetime only together.
var freshnessFields = []string{"Age", "Cache-Control", "Date", "Expires", "Pragma"}

// TargetField is dcc's own, and tells apart the URLs that a followed redirect has led to. A validator holds for one of those only.
const TargetField = "Dcc-Target"

// IsPrivate reports whether a reply says that it is for one user.
func IsPrivate(h http.Header) bool { return parseDirectives(h["Cache-Control"]).Private }

// SetsCookie reports whether a reply gives its client a cookie that may mean something to the origin.
func SetsCookie(h http.Header) bool { return hasPersonalFields(h, Hints{Offline: true}) }

// Following is what is known of a redirect beyond its fields and its target's.
type Following struct {
	// Ruled says that a rule gives the first URL a lifetime.
	Ruled bool
	// Signed says that the target's URL has a signature.
	Signed bool
}

// Through returns the fields that the URL of a redirect would have had, if it had sent the target's reply itself.
// Only what describes the file is taken from the target: its cookies and its policies are another host's.
//
// The file lives no longer than the redirect, which may lead elsewhere next time. A redirect with no lifetime has the origin
// asked for each use, unless a rule gives one. A target that forbids storing has the last word, except that
// storage hosts call whatever needs a signature private, and the signature is no secret if its redirect is public.
func Through(redirect http.Header, target Reply, following Following) http.Header {
	h := redirect.Clone()
	delete(h, "Location")
	replaceFields(h, target.Header, bodyFields)
	for _, name := range fileFields {
		if target.Header[name] != nil {
			h[name] = target.Header[name]
		}
	}
	if vary := target.Header["Vary"]; vary != nil {
		h["Vary"] = slices.Concat(h["Vary"], vary)
	}

	first, last := termsOf(redirect, target.Received), termsOf(target.Header, target.Received)
	isFile := target.Status/100 == 2 || target.Status == http.StatusNotModified
	switch {
	case !isFile:
		setCacheControl(h, "no-store")
	case first.Private:
		setCacheControl(h, "private")
	case last.NoStore, last.Private && (!first.Public || !following.Signed):
		replaceFields(h, target.Header, freshnessFields)
	case first.NoCache, first.NoStore, last.NoCache && !last.Private:
		setCacheControl(h, "no-cache")
	case !first.hasLifetime && !following.Ruled:
		setCacheControl(h, "max-age=0")
	case first.hasLifetime && last.hasLifetime && !last.Private && last.left < first.left:
		replaceFields(h, target.Header, freshnessFields)
	}
	return h
}

// terms are what a reply's fields say of its use by a cache.
type terms struct {
	Directives
	hasLifetime bool
	// left is how much of the lifetime remains.
	left time.Duration
}

func termsOf(h http.Header, now time.Time) terms {
	cc := parseDirectives(h["Cache-Control"])
	cc.NoCache = cc.NoCache || h["Cache-Control"] == nil && HasToken(h["Pragma"], "no-cache")
	date, dated := dateOf(h["Date"], now)
	if !dated {
		date = now
	}
	lifetime := explicitLifetime(h, cc, date, now)
	return terms{Directives: cc, hasLifetime: lifetime != Absent, left: lifetime - max(ageOf(h), now.Sub(date))}
}

// replaceFields gives h exactly what source has under those names.
func replaceFields(h, source http.Header, names []string) {
	for _, name := range names {
		delete(h, name)
		if source[name] != nil {
			h[name] = source[name]
		}
	}
}

func setCacheControl(h http.Header, directive string) {
	delete(h, "Expires")
	h["Cache-Control"] = []string{directive}
}
