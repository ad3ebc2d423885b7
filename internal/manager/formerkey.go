package manager

import (
	"slices"
	"strings"

	"github.com/dcc-cache/dcc/internal/policy"
)

// The first release kept a signature of a well-known scheme in the key, did not sort what a rule's signature leaves of a
// query, and had no built-in aliases. Its copies are still on disks, and its nodes may still be members, so such a URL
// has a second key.

// formerKey returns the key that the first release gives the request's URL, and reports whether that is another.
func (r *request) formerKey() (key, bool) {
	if r.key.kind == sharedURL {
		scheme := r.raw.URL.Scheme
		former := key{scheme + "://" + policy.NormalHost(scheme, r.raw.URL.Host) + r.raw.RequestURI, plainURL}
		return former, former.text != r.key.text
	}
	if r.key.kind != presigned && r.key.kind != withoutSignature {
		return r.key, false
	}
	address, _, _ := strings.Cut(r.key.text, "?")
	path, query, _ := strings.Cut(r.raw.RequestURI, "?")
	if r.key.kind == presigned {
		return r.m.keyOfQuery(address, query), true
	}
	sorted, _ := r.m.policy.Load().Unsigned(r.raw.URL.Hostname(), path, query)
	kept := strings.Split(sorted, "&")
	unsorted := slices.DeleteFunc(strings.Split(query, "&"), func(pair string) bool { return !slices.Contains(kept, pair) })
	former := key{r.m.keyOfQuery(address, strings.Join(unsorted, "&")).text + withoutSignatureMark, withoutSignature}
	return former, former != r.key
}

// adoptFormerKey follows a search that has found nothing. If the cluster has a copy
// under the former key, that becomes the request's key, and it reports true.
func adoptFormerKey(x *exchange) bool {
	r, l := &x.request, &x.lookup
	former, isAnother := r.formerKey()
	if !isAnother || l.candidate != nil || r.session != nil || x.origin.hasSentEarly() {
		return false
	}
	if !x.m.isListed(r.context(), former, l.search.Patience()) {
		return false
	}
	l.endSearch()
	r.key = former
	l.query.URL = former.text
	return true
}
