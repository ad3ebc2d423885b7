package manager

import (
	"net/http"

	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/traffic"
)

// miss says why the answer came from the origin. What keeps a reply from being stored goes before what the search found.
func (x *exchange) miss() traffic.Miss {
	r, forward := &x.request, x.lookup.forward
	switch {
	case x.outcome.source != traffic.Origin:
		return traffic.NoMiss
	case r.unshared:
		return traffic.UnsharedPath
	case r.SignedIn:
		return traffic.Personal
	case forward == httpcache.ByMethod || r.Method == http.MethodHead || r.Header["Upgrade"] != nil || r.raw.ContentLength != 0:
		return traffic.NotADownload
	case r.NoStore:
		return traffic.Reload
	case x.admission.refusal != "":
		return missOfRefusal(x.admission.refusal)
	}
	return missOfForward(forward)
}

func missOfRefusal(refusal string) traffic.Miss {
	switch refusal {
	case httpcache.RefusedPrivate, httpcache.RefusedNoStore:
		return traffic.MarkedPrivate
	case httpcache.RefusedCookies, httpcache.RefusedCredentials:
		return traffic.Personal
	case httpcache.RefusedUnconfirmable, httpcache.RefusedStatusLifetime, httpcache.RefusedNoLifetime:
		return traffic.NoLifetime
	case httpcache.RefusedVary:
		return traffic.OtherVariant
	}
	return traffic.OtherMiss
}

func missOfForward(forward httpcache.Forward) traffic.Miss {
	switch forward {
	case httpcache.URIMiss:
		return traffic.FirstRequest
	case httpcache.BecauseStale:
		return traffic.Changed
	case httpcache.VaryMiss:
		return traffic.OtherVariant
	case httpcache.ByRequest:
		return traffic.Reload
	case httpcache.Partial:
		return traffic.MissingPart
	default:
		return traffic.OtherMiss
	}
}
