package httpcache

import "net/http"

// A Request is what the rules need to know of a client's request.
type Request struct {
	Method string
	Header http.Header
	Directives
	// Authorized says that it carries credentials, and Personal that it carries those or cookies.
	Authorized, Personal bool
	// SignedIn says that it came on a connection that has signed in to the origin, as with NTLM.
	SignedIn bool
	// Conditional says that it has a precondition that a cache may evaluate.
	Conditional bool
	// ForOrigin says that it has a precondition that only the origin may find to fail (§4.3.2).
	ForOrigin bool
	Range     string
}

// ParseRequest looks at a request's header once.
func ParseRequest(method string, h http.Header) Request {
	r := Request{Method: method, Header: h, Directives: parseDirectives(h["Cache-Control"])}
	for name, lines := range h {
		switch name {
		// Package registries and forges take tokens in fields of their own.
		case "Authorization", "Private-Token", "Job-Token", "Deploy-Token", "X-Api-Key", "X-Auth-Token", "X-Jfrog-Art-Api", "X-Nuget-Apikey":
			r.Authorized, r.Personal = true, true
		case "Cookie":
			r.Personal = true
		case "If-None-Match", "If-Modified-Since":
			r.Conditional = true
		case "If-Match", "If-Unmodified-Since":
			r.ForOrigin = true
		case "Range":
			if method == http.MethodGet && len(lines) == 1 {
				r.Range = lines[0]
			}
		case "Pragma":
			r.NoCache = r.NoCache || h["Cache-Control"] == nil && HasToken(lines, "no-cache")
		}
	}
	return r
}

// SignIn marks a request whose connection has signed in. No reply to it is shared, even a public one (RFC 4559 §6).
func (r *Request) SignIn() { r.SignedIn, r.Authorized, r.Personal = true, true, true }

// WantsLaterPart reports whether the request has a range other than "bytes=0-", with which media players ask for the whole.
func (r *Request) WantsLaterPart() bool { return r.Range != "" && r.Range != "bytes=0-" }

// Reload reports whether the client wants the origin asked, however fresh a copy is.
func (r *Request) Reload() bool { return r.NoCache || r.MaxAge == 0 }

// Invalidates reports whether a reply with this status means that the request changed its target (§4.4).
func (r *Request) Invalidates(status int) bool {
	return IsUnsafe(r.Method) && status >= 200 && status < 400
}

// IsUnsafe reports whether a method may change its target.
func IsUnsafe(method string) bool {
	switch method {
	case http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodTrace, "PROPFIND", "REPORT", "SEARCH", "QUERY":
		return false
	}
	return true
}
