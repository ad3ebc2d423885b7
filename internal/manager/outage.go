package manager

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/dcc-cache/dcc/ifrontend"
	"github.com/dcc-cache/dcc/internal/httpcache"
)

// This file is the manager's part of a rule's offline = true: which requests count as anybody's, how long
// a stale copy waits for its origin, and what answers for an origin that says it is out of order.

const (
	// staleAfter is how long a request that has a stale copy waits for the origin's reply to begin.
	staleAfter = 10 * time.Second
	// A stored 404 or redirect waits much longer, since an origin is often slow because it is getting the file.
	nonFileStaleAfter = 2 * time.Minute
	// An install makes hundreds of requests, which cannot each wait that long. So for silenceRemembered
	// after an origin was silent for as long as a copy would wait, and until it answers, such a copy waits for briefWait only.
	briefWait         = 2 * time.Second
	silenceRemembered = 2 * time.Minute
)

// overlookHabits keeps what clients send with every request, and mean nothing by, from putting a public package out of the cache's reach.
func (r *request) overlookHabits() {
	if r.HasOnlyNetworkCookies() && r.match("").Offline {
		r.Personal = false
	}
	// From 3.9 on, Maven says "no-cache, no-store" to be sure of a current file. The no-cache alone sees to that.
	if r.NoStore && r.NoCache && !r.Personal && strings.HasPrefix(r.raw.UserAgent(), "Apache-Maven/") && r.match("").Offline {
		r.NoStore = false
	}
}

// heedOwnRules takes its terms for an outage from a copy that has them by another node's rules, or by earlier ones.
func (r *request) heedOwnRules(s *httpcache.Stored) {
	if s.IsKeptForOutage() && !r.match(s.Fields.Get("Content-Type")).Offline {
		s.DropOutageTerms()
	}
}

// patienceWith returns how long the origin may take before the candidate stands in for it, or zero if there is no such limit.
func (r *request) patienceWith(c *candidate) time.Duration {
	if c == nil || c.Behind || r.isBackground() || r.Personal {
		return 0
	}
	switch {
	case !c.IsKeptForOutage() && (r.Reload() || !c.ServesUnreachable(c.age()+staleAfter)):
		return 0
	case !c.IsKeptForOutage():
		return staleAfter
	case r.m.lostOrigins.hasWithin(r.raw.URL.Host, silenceRemembered):
		return briefWait
	case c.Status/100 != 2:
		return nonFileStaleAfter
	case r.m.silentOrigins.hasWithin(r.raw.URL.Host, silenceRemembered):
		return briefWait
	}
	return staleAfter
}

// noteSilence remembers whether the origin has let a request wait in vain. err is nil if it has answered.
func (r *request) noteSilence(err error, waited time.Duration) {
	host := r.raw.URL.Host
	if err == nil {
		r.m.silentOrigins.remove(host)
		r.m.lostOrigins.remove(host)
		return
	}
	failure, _ := errors.AsType[*ifrontend.Failure](err)
	timedOut := errors.Is(err, context.DeadlineExceeded) || failure != nil && failure.Status == http.StatusGatewayTimeout
	switch {
	case !timedOut || waited < staleAfter:
	case errors.Is(err, errSlow) && waited < nonFileStaleAfter:
		r.m.silentOrigins.add(host)
	default:
		r.m.lostOrigins.add(host)
	}
}

// misleadsInOutage reports whether the candidate is what a stranger was told, where this client's login might have found the file.
func (r *request) misleadsInOutage(c *candidate) bool {
	return r.Authorized && c.IsKeptForOutage() && c.Status/100 != 2 && c.Basis != httpcache.ByRule
}

// standInForError answers in place of the origin's 5xx when the cluster has no candidate, and reports whether the request is over.
func standInForError(x *exchange) bool {
	if !httpcache.IsOutage(x.reply.Status) || !x.request.match("").Offline {
		return false
	}
	return serveFromSites(x, true) || standInByHash(x) || standInForProbe(x, x.reply.Status)
}
