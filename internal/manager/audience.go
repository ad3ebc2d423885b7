package manager

import (
	"strings"

	"github.com/dcc-cache/dcc/internal/policy"
)

// An audience is the origins for whose names a body may answer. Any origin can claim any hash, and a page of
// that origin can then read the body. So a body answers only for origins that could have fetched it themselves.
type audience uint8

// The audiences, from the narrowest on.
const (
	// sameOrigin is the scheme, host and port that the body came from.
	sameOrigin audience = iota
	// intranet is the origins that have private or local addresses.
	intranet
	// anyOrigin is all of them.
	anyOrigin
)

// Each audience is a variant of the hash's key, so that one lookup finds them all. The selectors are stored.
var selectors = [...]string{sameOrigin: "origin", intranet: "intranet", anyOrigin: ""}

// audienceOf returns the audience of a hash listing with that selector.
func audienceOf(selector string) audience {
	for a, known := range selectors {
		if selector == known {
			return audience(a)
		}
	}
	return sameOrigin
}

// originVariant stands for the request's origin in a hash listing.
func (r *request) originVariant() uint64 {
	target := r.raw.URL
	return r.m.secret.number([]byte(target.Scheme + "://" + policy.NormalHost(target.Scheme, target.Host)))
}

// audienceFor returns who may have the body of the origin's reply.
func (r *request) audienceFor(reply *originReply, a *admission) audience {
	// Any query may be a signature that no rule knows, and any field that a reply varies on may be a token.
	_, anonymousVariant := slotOf(a.stored.Selector, r.Header)
	mayNeedCredentials := r.Personal || r.raw.URL.User != nil || strings.Contains(r.raw.RequestURI, "?") || !anonymousVariant
	placeUnknown := reply.viaParent || !reply.addr.IsValid()
	switch {
	case mayNeedCredentials, placeUnknown, a.verdict.Hidden, a.label.Local:
		return sameOrigin
	case reply.isFromIntranet():
		return intranet
	}
	return anyOrigin
}

func (r route) isFromIntranet() bool {
	return r.local || r.addr.IsPrivate() || sharedSpace.Contains(r.addr)
}

// includes reports whether a listing that the directory has matched may answer for the sender of a reply.
// A mirror or a parent on the intranet may only be passing on what a public origin claims.
func (a audience) includes(sender route) bool {
	return a != intranet || sender.isFromIntranet() && !sender.viaParent && !sender.mirrored
}
