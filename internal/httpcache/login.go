package httpcache

import (
	"net/http"
	"slices"
	"strings"
)

// This file has what Hints.Login changes. One user's copy then answers another, whose own credentials have drawn a 304.

// withoutLogin returns the request as the rules are to see it. The origin's check of each use stands in for theirs.
func (r *Request) withoutLogin() *Request {
	anonymous := *r
	anonymous.Authorized, anonymous.Personal = r.SignedIn, r.SignedIn
	return &anonymous
}

// protectiveFields tell a browser what a body must not do. A 304 need not repeat them.
var protectiveFields = []string{"Content-Security-Policy", "Cross-Origin-Resource-Policy", "X-Content-Type-Options", "X-Frame-Options"}

// sameForAllUsers are the fields that are kept of a reply that needed a login.
var sameForAllUsers = slices.Concat([]string{"Vary"}, bodyFields, fileFields, freshnessFields, protectiveFields)

// restrictToFile leaves of a reply only what is the same for every user, and says why even that may not be kept, or "".
func (s *Stored) restrictToFile() (refusal string) {
	hasLinks := s.Fields.Get("Link") != ""
	var kept strings.Builder
	for name, value := range s.Fields.All() {
		if slices.Contains(sameForAllUsers, name) {
			kept.WriteString(name + ": " + value + "\r\n")
		}
	}
	s.Fields = Fields(kept.String())
	s.Immutable = false // or any 200 of the same size would confirm it
	switch {
	case s.Status != http.StatusOK || !s.HasExactTag():
		return "it needed a login, and only a 200 with a strong ETag can be shown to be the same for the next user"
	case hasLinks:
		return "it needed a login, and the next user would need a Link field of their own, as for the next page of a list"
	}
	return ""
}

// AddUnstored adds to h the fields of the origin's reply to this very request that a guarded copy may lack.
func (s *Stored) AddUnstored(h, firsthand http.Header) {
	if !s.Guarded {
		return
	}
	for name, lines := range firsthand {
		if h[name] == nil && !slices.Contains(bodyFields, name) {
			h[name] = lines
		}
	}
}
