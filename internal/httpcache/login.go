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

// restrictToFile leaves of a reply only what is the same for every user, and says why even that may not be kept, or "".
func (s *Stored) restrictToFile() (refusal string) {
	var kept strings.Builder
	for name, value := range s.Fields.All() {
		if name == "Vary" || slices.Contains(bodyFields, name) || slices.Contains(fileFields, name) || slices.Contains(freshnessFields, name) {
			kept.WriteString(name + ": " + value + "\r\n")
		}
	}
	s.Fields = Fields(kept.String())
	s.Immutable = false // or any 200 of the same size would confirm it
	if s.Status != http.StatusOK || s.Fields.Get("Etag") == "" {
		return "it needed a login, and only a 200 with an ETag can be shown to be the same for the next user"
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
