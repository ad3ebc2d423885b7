package httpcache

import (
	"net/http"
	"slices"
	"strings"
)

// This file compares two replies for one URL, which requests with different cookies have drawn.

// IsSameFile reports whether the head of another whole reply describes the file of s, in the coding of s or in none,
// and does not call it one user's. Validators alone prove nothing, since a login page may have the same.
func (s *Stored) IsSameFile(other http.Header) bool {
	cc := parseDirectives(other["Cache-Control"])
	if cc.Private || cc.NoStore || HasToken(other["Vary"], "Cookie") || HasToken(other["Vary"], "*") {
		return false
	}
	for _, name := range [...]string{"Content-Type", "Content-Language", "Content-Disposition", "Last-Modified"} {
		if other.Get(name) != s.Fields.Get(name) {
			return false
		}
	}
	hasSameTag := (other.Get("Etag") == "") == (s.Fields.Get("Etag") == "") && !s.Contradicts(other)
	// A server makes a tag weak when it changes the bytes, so only a coding may account for that.
	if s.HasCodingOf(other) && s.HasExactTag() != IsExactTag(other.Get("Etag")) {
		return false
	}
	return hasSameTag && s.HasValidator() && (s.HasCodingOf(other) || !isEncoded(other))
}

// HasCodingOf reports whether another reply has the content coding of s.
func (s *Stored) HasCodingOf(other http.Header) bool {
	return codingOf(other.Get("Content-Encoding")) == codingOf(s.Fields.Get("Content-Encoding"))
}

// IsExactTag reports whether an ETag is one that the origin gives to no other bytes.
func IsExactTag(tag string) bool { return tag != "" && !strings.HasPrefix(tag, "W/") }

// PublicFields returns the fields of a user's reply that describe its body, or that a stranger was sent too.
// It reports false if the two differ in what they forbid a browser.
func PublicFields(users, strangers http.Header) (http.Header, bool) {
	for _, name := range protectiveFields {
		if !slices.Equal(users[name], strangers[name]) {
			return nil, false
		}
	}
	public := http.Header{}
	for name, lines := range users {
		isAboutBody := name == "Vary" || slices.Contains(bodyFields, name) || slices.Contains(freshnessFields, name)
		if isAboutBody || slices.Equal(lines, strangers[name]) && !slices.Contains(personalFields, name) {
			public[name] = lines
		}
	}
	return public, true
}
