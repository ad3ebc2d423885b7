package httpcache

import (
	"cmp"
	"net/http"
	"slices"
	"time"
)

// MaxHeuristic caps a lifetime that is guessed from Last-Modified.
const MaxHeuristic = 24 * time.Hour

// maxErrorHeuristic caps that of an error. Its Last-Modified is usually that of the error
// page, and says nothing of when the document that is missing will appear.
const maxErrorHeuristic = 10 * time.Second

// LimitGuess shortens a guessed lifetime to what a reply with the status of s may have.
func (s *Stored) LimitGuess(lifetime time.Duration) time.Duration {
	if s.Status >= http.StatusBadRequest {
		return min(lifetime, maxErrorHeuristic)
	}
	return lifetime
}

// A Reply is a final response from the origin, with only end-to-end fields.
type Reply struct {
	Status              int
	Header              http.Header
	Requested, Received time.Time
}

// Hints are what is known of a URL beyond its reply. None makes a reply shareable that the origin marks private.
type Hints struct {
	// Lifetime, if set, stands in for the guess where the origin gives a 200 no lifetime.
	Lifetime *time.Duration
	// NoHeuristic forbids the guess.
	NoHeuristic bool
	// Immutable says that the URL names its content.
	Immutable bool
	// Guarded says that the key leaves out a credential, so the origin must approve each use.
	Guarded bool
	// Login says that the key is only for requests with credentials, whose replies may be stored. It needs Guarded.
	Login bool
	// Public says that a request with no cookie has been given the same file, so cookies do not make it personal. It needs Guarded.
	Public bool
	// Estimate says that a lifetime can be estimated even without Last-Modified.
	Estimate bool
	// AlwaysValidate has the origin asked before every use.
	AlwaysValidate bool
	// Revalidate takes the lifetime away, but still lets a copy stand in for an origin that is down.
	Revalidate bool
	// OwnServer says that the origin runs on this machine, where its files are edited. Only a lifetime
	// that it gives is believed, and no copy stands in for it.
	OwnServer bool
	// Offline keeps a reply that anybody could get for an outage of its origin. It then stands in, whatever its age and its fields.
	Offline bool
	// Vary is added to what the reply varies on.
	Vary []string
	// Packed says that the file is compressed already, so a copy with no content coding serves a client that accepts any.
	Packed bool
}

// These are the refusals of Admit that its callers tell apart.
const (
	RefusedPrivate        = "the origin marks it private"
	RefusedNoStore        = "the origin marks it no-store"
	RefusedCookies        = "it involves cookies or credentials, and the origin gave it neither a lifetime nor public"
	RefusedCredentials    = "the request has credentials, and the origin does not mark the reply public"
	RefusedVary           = "its Vary field can match no other request"
	RefusedUnconfirmable  = "the origin must confirm each use, and it has no validator (ETag or Last-Modified) to confirm"
	RefusedStatusLifetime = "it has no lifetime, which a reply with its status needs"
	RefusedNoLifetime     = "it has neither a lifetime nor a validator (ETag or Last-Modified)"
)

// Admit returns the stored form of a reply, and why a shared cache may not keep it (§3), or "".
// The form is good for the request that drew the reply either way.
func Admit(request *Request, reply Reply, hints Hints) (s Stored, refusal string) {
	if hints.Login {
		request = request.withoutLogin()
	}
	h, cc := reply.Header, parseDirectives(reply.Header["Cache-Control"])
	date, dated := dateOf(h["Date"], reply.Received)
	if !dated {
		date = reply.Received
	}
	s = Stored{
		Status:     reply.Status,
		InitialAge: max(min(reply.Received.Sub(date), forever).Truncate(time.Second), ageOf(h)+reply.Received.Sub(reply.Requested)),
		NoCache:    cc.NoCache || h["Cache-Control"] == nil && HasToken(h["Pragma"], "no-cache"),
		NoStale:    cc.MustRevalidate || cc.ProxyRevalidate || cc.SMaxAge != Absent,
		Immutable:  cc.Immutable, Guarded: hints.Guarded,
		WhileRevalidating: max(cc.StaleWhileRevalidate, 0), IfError: max(cc.StaleIfError, 0),
		Fields: storedFields(reply, cc),
	}
	if modified, ok := dateOf(h["Last-Modified"], reply.Received); ok {
		s.Unchanged = min(max(date.Sub(modified), 0), forever)
	}
	s.Lifetime = explicitLifetime(h, cc, date, reply.Received)
	explicit := s.Lifetime != Absent
	personal := !hints.Public && (request.Personal || hasPersonalFields(h, hints))
	// Without the origin's word, a reply that involves cookies may be one user's page.
	refusal = refusalOf(request, reply.Status, cc)
	if refusal == "" && personal && !cc.Public && (s.Lifetime <= 0 || s.NoCache) {
		refusal = RefusedCookies
	}
	useful := explicit
	if !explicit {
		s.Heuristic = true
		useful = s.guessLifetime(reply, cc, hints)
		if personal {
			s.Lifetime, s.Basis = 0, NoBasis
		}
	}
	// For a personal reply, the origin's terms are its check on who may have it.
	if hints.Immutable && reply.Status == http.StatusOK && (!personal || !explicit && !s.NoCache) {
		s.Lifetime, s.Basis, s.Immutable, s.Heuristic, s.NoCache, s.NoStale, useful = forever, Unchanging, true, false, false, false, true
	}
	s.restrict(hints)
	if hints.allowsOutageUse() && !personal && helpsInOutage(reply.Status) {
		s.keepForOutage(useful)
		useful = true
	}
	if hints.Login {
		refusal = cmp.Or(refusal, s.restrictToFile())
	}
	if request.Method == http.MethodPost {
		useful = explicit && s.Lifetime > 0
	}
	var selectable bool
	s.Selector, selectable = selectorOf(varyOf(request, h, hints))
	return s, cmp.Or(refusal, s.uselessness(selectable, useful))
}

// restrict applies the hints that take a lifetime away.
func (s *Stored) restrict(hints Hints) {
	s.NoCache = s.NoCache || s.Guarded || hints.AlwaysValidate
	if s.NoCache {
		s.Lifetime, s.Basis, s.NoStale = 0, NoBasis, true
	}
	if hints.AlwaysValidate {
		s.Basis = Sequential
	} else if hints.Revalidate {
		s.Lifetime, s.Basis = 0, ByRule
	}
	if hints.OwnServer {
		s.restrictToOwnServer()
	}
}

func (s *Stored) restrictToOwnServer() {
	s.NoStale = true
	if s.Heuristic {
		s.Lifetime, s.Basis = 0, NoBasis
	}
}

func (s *Stored) uselessness(selectable, useful bool) string {
	// A signed URL that names its content is confirmed by a reply of the same size.
	confirmable := s.HasValidator() && s.Status/100 == 2 || s.Guarded && s.Immutable
	switch {
	case !selectable:
		return RefusedVary
	case useful && s.Lifetime == 0 && s.NoStale && !confirmable && !s.IsKeptForOutage():
		return RefusedUnconfirmable
	case useful:
		return ""
	case s.Status != http.StatusOK:
		return RefusedStatusLifetime
	}
	return RefusedNoLifetime
}

func refusalOf(request *Request, status int, cc Directives) string {
	switch status {
	case 206, 304, 401, 407, 408, 411, 412, 413, 416, 417, 421, 425, 426, 428, 429, 431, 511:
		return "its status speaks of one request, and not of the document"
	}
	switch {
	case status < 200 || cc.MustUnderstand && http.StatusText(status) == "": // §5.2.2.3
		return "its status is unknown"
	case request.SignedIn:
		return "it came over a connection that one user has signed in on"
	case request.NoStore:
		return "the request says no-store"
	case cc.Private:
		return RefusedPrivate
	case request.Authorized && !cc.Public && !cc.MustRevalidate && cc.SMaxAge == Absent: // §3.5
		return RefusedCredentials
	case cc.NoStore && !cc.MustUnderstand:
		return RefusedNoStore
	}
	return ""
}

// explicitLifetime follows §4.2.1, or returns Absent.
func explicitLifetime(h http.Header, cc Directives, date, now time.Time) time.Duration {
	switch {
	case cc.SMaxAge != Absent:
		return cc.SMaxAge
	case cc.MaxAge != Absent:
		return cc.MaxAge
	case h["Expires"] == nil:
		return Absent
	}
	expires, ok := dateOf(h["Expires"], now)
	if !ok {
		return 0
	}
	return min(max(expires.Sub(date), 0), forever)
}

// guessLifetime follows §4.2.2, and reports whether the reply is worth keeping at all.
func (s *Stored) guessLifetime(reply Reply, cc Directives, hints Hints) bool {
	s.Lifetime, s.Basis = 0, NoBasis
	switch reply.Status {
	case 200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501:
	default:
		if !cc.Public {
			return false
		}
	}
	// With the origin down, a client that probes for indexes needs to hear which do not exist.
	if hints.Lifetime != nil && (reply.Status == http.StatusOK || *hints.Lifetime == 0 && reply.Status == http.StatusNotFound) {
		s.Lifetime, s.Basis = *hints.Lifetime, ByRule
		return true
	}
	_, dated := dateOf(reply.Header["Last-Modified"], reply.Received)
	if !dated && (!hints.Estimate || reply.Status != http.StatusOK) || hints.NoHeuristic || hints.Lifetime != nil || hints.Immutable {
		return dated || reply.Header["Etag"] != nil || cc.Public || cc.StaleIfError > 0 || cc.StaleWhileRevalidate > 0
	}
	s.Lifetime, s.Basis = s.LimitGuess(min(s.Unchanged/10, MaxHeuristic)).Truncate(time.Second), Estimated
	return true
}

// storedFields leaves out what is personal, and what is worked out anew for each use (§3.1).
func storedFields(reply Reply, cc Directives) Fields {
	h := reply.Header.Clone()
	for _, name := range slices.Concat(personalFields, cc.NoCacheFields, []string{"Age", "Content-Length"}) {
		h.Del(name)
	}
	if h["Date"] == nil {
		h["Date"] = []string{reply.Received.UTC().Format(http.TimeFormat)}
	}
	return fieldsOf(h)
}

// Withheld returns the fields of a reply that its stored form lacks, and that its own client gets.
func Withheld(h http.Header) http.Header {
	withheld := http.Header{}
	for _, name := range slices.Concat(personalFields, parseDirectives(h["Cache-Control"]).NoCacheFields) {
		name = http.CanonicalHeaderKey(name)
		if h[name] != nil && name != "Content-Length" {
			withheld[name] = h[name]
		}
	}
	return withheld
}
