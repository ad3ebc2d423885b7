package httpcache

import (
	"net/http"
	"slices"
	"strings"
	"time"
)

func opaqueTag(tag string) string { return strings.TrimPrefix(tag, "W/") }

// StrongValidator returns what proves two bodies the same to the byte, or "" (RFC 9110 §8.8).
func (s *Stored) StrongValidator(now time.Time) string {
	if tag := s.Fields.Get("Etag"); tag != "" {
		if tag[0] != '"' {
			return ""
		}
		return tag
	}
	return s.strongDate(now)
}

// HasExactTag reports whether s has an ETag that the origin gives to no other bytes. A weak one may be the same for two users' pages.
func (s *Stored) HasExactTag() bool {
	return IsExactTag(s.Fields.Get("Etag"))
}

// HasValidator reports whether the origin can say that s has not changed.
func (s *Stored) HasValidator() bool {
	return s.Fields.Get("Etag") != "" || s.Fields.Get("Last-Modified") != ""
}

// strongDate returns Last-Modified, unless the document could have changed again within that second.
func (s *Stored) strongDate(now time.Time) string {
	text := s.Fields.Get("Last-Modified")
	modified, ok := ParseDate(text, now)
	if date, dated := ParseDate(s.Fields.Get("Date"), now); !ok || !dated || !date.After(modified) {
		return ""
	}
	return text
}

// AskIfChanged replaces a request's preconditions with the validators of s
// (§4.3.1), and reports whether s has any. With exact set, a date that might
// miss a change is not used.
func (s *Stored) AskIfChanged(h http.Header, exact bool, now time.Time) bool {
	tag, modified := s.Fields.Get("Etag"), s.Fields.Get("Last-Modified")
	if exact {
		modified = s.strongDate(now)
	}
	if tag == "" && modified == "" || s.Status/100 != 2 { // preconditions do not apply to others
		return false
	}
	for name, value := range map[string]string{"If-None-Match": tag, "If-Modified-Since": modified} {
		delete(h, name)
		if value != "" {
			h[name] = []string{value}
		}
	}
	return true
}

// Contradicts reports whether the validators in h name another version than s (§4.3.4).
func (s *Stored) Contradicts(h http.Header) bool {
	if h.Get(TargetField) != s.Fields.Get(TargetField) {
		return true
	}
	if tag, stored := h.Get("Etag"), s.Fields.Get("Etag"); tag != "" && stored != "" {
		return opaqueTag(tag) != opaqueTag(stored) && !s.isUncodedTag(tag)
	}
	modified, stored := h.Get("Last-Modified"), s.Fields.Get("Last-Modified")
	return modified != "" && stored != "" && modified != stored
}

// ConfirmedBy reports whether the fields of a 304 select s for an update (§4.3.4).
// An entity tag that s never had belongs to another reply, whatever the dates say.
func (s *Stored) ConfirmedBy(h http.Header) bool {
	return !s.Contradicts(h) && (h.Get("Etag") == "" || s.Fields.Get("Etag") != "")
}

// SameBytes reports whether h is the head of a whole reply with provably the body of s.
func (s *Stored) SameBytes(h http.Header, now time.Time) bool {
	strong := s.StrongValidator(now)
	return strong != "" && (strong == h.Get("Etag") || strong == h.Get("Last-Modified") && !s.Contradicts(h)) &&
		h.Get("Content-Encoding") == s.Fields.Get("Content-Encoding")
}

// Updated returns the reply that s becomes with the fields of a 304 (§3.2).
// What describes the stored bytes stays, and Vary only widens.
func (s *Stored) Updated(notModified Reply) Reply {
	h := http.Header{}
	s.Fields.AddTo(h)
	delete(h, "Date")
	for name, lines := range notModified.Header {
		switch name {
		case "Content-Length", "Content-Encoding", "Content-Range", "Content-Md5", "Content-Digest", "Etag":
		case "Vary":
			for element := range Elements(lines...) {
				if !HasToken(h[name], element) {
					h[name] = append(h[name], element)
				}
			}
		default:
			h[name] = lines
		}
	}
	notModified.Status, notModified.Header = s.Status, h
	return notModified
}

// SaysNoMore reports whether s, which is never fresh, differs from old only in its dates.
func (s *Stored) SaysNoMore(old *Stored) bool {
	undated := func(f Fields) []string {
		return slices.DeleteFunc(slices.Collect(strings.Lines(string(f))), func(line string) bool {
			return strings.HasPrefix(line, "Date:") || strings.HasPrefix(line, "Expires:")
		})
	}
	ageMatters := s.Lifetime+old.Lifetime+s.WhileRevalidating > 0 || s.IfError > 0 && !s.IsKeptForOutage()
	sameTerms := s.Status == old.Status && s.IsKeptForOutage() == old.IsKeptForOutage()
	return !ageMatters && sameTerms && slices.Equal(undated(s.Fields), undated(old.Fields))
}

// NotModified evaluates a client's preconditions against s (§4.3.2).
func (s *Stored) NotModified(r *Request, now time.Time) bool {
	if !r.Conditional || s.Status/100 != 2 {
		return false
	}
	if tags := r.Header["If-None-Match"]; tags != nil {
		stored := opaqueTag(s.Fields.Get("Etag"))
		for tag := range Elements(tags...) {
			if tag == "*" || stored != "" && opaqueTag(tag) == stored {
				return true
			}
		}
		return false
	}
	since, ok := dateOf(r.Header["If-Modified-Since"], now)
	modified, known := ParseDate(s.Fields.Get("Last-Modified"), now)
	if !known {
		modified, known = ParseDate(s.Fields.Get("Date"), now)
	}
	return ok && known && !modified.After(since)
}

// IsExpectedBy reports whether s is the very version that a request's If-Match or If-Unmodified-Since asks for, or it has neither.
// An earlier date would pass at the origin, but here it could mean that the client has part of a newer version.
func (s *Stored) IsExpectedBy(r *Request, now time.Time) bool {
	switch {
	case !r.ForOrigin:
		return true
	case s.Status != http.StatusOK:
		return false
	case r.Header["If-Match"] != nil:
		return s.HasExactTag() && slices.Contains(slices.Collect(Elements(r.Header["If-Match"]...)), s.Fields.Get("Etag"))
	}
	date := s.strongDate(now)
	return date != "" && slices.Equal(r.Header["If-Unmodified-Since"], []string{date})
}

// RemoveContentFields turns the fields of a 200 into those of its 304 (RFC 9110 §15.4.5).
func RemoveContentFields(h http.Header) {
	for _, name := range [...]string{"Content-Type", "Content-Length", "Content-Encoding", "Content-Language", "Content-Range", "Content-Md5", "Content-Digest"} {
		delete(h, name)
	}
}
