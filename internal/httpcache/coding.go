package httpcache

import (
	"cmp"
	"net/http"
	"slices"
	"strconv"
	"strings"
)

// This file lets a copy in one content coding serve every client that accepts that coding.

const identity = "identity"

// codings are those that need nothing of a client but its word, from the oldest on.
var codings = []string{identity, "deflate", "gzip", "br", "zstd"}

// rareCodings are the others that clients offer.
var rareCodings = []string{"*", "dcb", "dcz", "sdch", "compress", "x-compress", "x-gzip", "bzip2", "xz"}

// codingMark is in the first member of a wide selector, such as "gzip for br gzip,Accept-Encoding". No field's name has a space.
const codingMark = " for "

// maxOffer bounds the Accept-Encoding field that a wide selector repeats.
const maxOffer = 100

func codingOf(contentEncoding string) string {
	return cmp.Or(strings.ToLower(contentEncoding), identity)
}

// accepts reports whether an Accept-Encoding field allows a coding (RFC 9110 §12.5.3). A client without one gets no coding.
func accepts(lines []string, coding string) bool {
	unnamed := coding == identity
	for element := range Elements(lines...) {
		name, weight, _ := strings.Cut(element, ";")
		name = trim(name)
		if strings.EqualFold(name, coding) {
			return isAboveZero(weight)
		}
		if name == "*" {
			unnamed = isAboveZero(weight)
		}
	}
	return unnamed
}

// isAboveZero takes a missing weight for 1, and a malformed one for 0.
func isAboveZero(weight string) bool {
	if weight == "" {
		return true
	}
	number, isWeight := strings.CutPrefix(strings.ToLower(trim(weight)), "q=")
	q, err := strconv.ParseFloat(number, 64)
	return isWeight && err == nil && q > 0
}

// WideSelector returns the selector under which the directory lists s, which a request with the fields h has drawn.
// It names the coding of s and that request's offer. AppendVariant gives any request that accepts the coding the variant
// of that offer. An earlier release takes the addition for an absent field, and so still matches the very same offer.
func (s *Stored) WideSelector(h http.Header) string {
	offer, coding := h["Accept-Encoding"], codingOf(s.Fields.Get("Content-Encoding"))
	if !HasToken([]string{s.Selector}, "Accept-Encoding") || !slices.Contains(codings, coding) || !accepts(offer, coding) {
		return s.Selector
	}
	// An origin that was not asked to compress may well do so for the next client, whose validations would then cost whole bodies.
	if coding == identity && !accepts(offer, "gzip") {
		return s.Selector
	}
	words := strings.TrimSuffix(string(appendPreferences(nil, offer)), "\r")
	if len(words) > maxOffer || !isPlainOffer(words) {
		return s.Selector
	}
	return coding + codingMark + strings.ReplaceAll(words, "\r", " ") + "," + s.Selector
}

// isPlainOffer reports whether an offer has only well-known codings and their weights. A selector reaches peers and disks, which no other text of a request may.
func isPlainOffer(words string) bool {
	for word := range strings.SplitSeq(words, "\r") {
		name, weight, _ := strings.Cut(word, ";q=")
		isKnown := slices.Contains(codings, name) || slices.Contains(rareCodings, name)
		if !isKnown || len(weight) > len("0.001") || strings.Trim(weight, ".0123456789") != "" {
			return false
		}
	}
	return true
}

// standInOffer returns the offer in a wide selector, if a request may have that selector's coding.
func standInOffer(selector string, h http.Header) (offer string, ok bool) {
	coding, rest, isWide := strings.Cut(selector, codingMark)
	if !isWide || !accepts(h["Accept-Encoding"], coding) {
		return "", false
	}
	// Such a client may have the other bytes in another coding, and could not tell. All codings have the same date.
	namesTag := strings.HasPrefix(h.Get("If-Range"), `"`) || h["If-Match"] != nil
	isBlindRange := h["Range"] != nil && !namesTag
	if isBlindRange && coding != identity {
		return "", false
	}
	offer, _, _ = strings.Cut(rest, ",")
	return offer, true
}

// AskForSameCoding takes from a request the codings that its origin might prefer to that of s, if the tag of s is for that
// coding alone. The origin would otherwise confirm nothing, and send the same version again.
func (s *Stored) AskForSameCoding(h http.Header) {
	rank := slices.Index(codings, codingOf(s.Fields.Get("Content-Encoding")))
	if rank <= 0 || !s.HasExactTag() && s.uncodedTag() == "" {
		return
	}
	offer := slices.Collect(Elements(h["Accept-Encoding"]...))
	count := len(offer)
	offer = slices.DeleteFunc(offer, func(element string) bool {
		name, _, _ := strings.Cut(element, ";")
		return slices.Index(codings, strings.ToLower(trim(name))) > rank
	})
	if len(offer) < count && accepts(offer, codings[rank]) {
		h.Set("Accept-Encoding", strings.Join(offer, ", "))
	}
}

// uncodedTag returns the ETag of s without the suffix that servers add for its coding, as Apache does "-gzip"
// and Jetty "--gzip". It returns "" if there is no such suffix.
func (s *Stored) uncodedTag() string {
	coding := s.Fields.Get("Content-Encoding")
	tag, found := strings.CutSuffix(s.Fields.Get("Etag"), "-"+coding+`"`)
	if coding == "" || !found {
		return ""
	}
	return strings.TrimSuffix(tag, "-") + `"`
}

func (s *Stored) isUncodedTag(tag string) bool {
	uncoded := s.uncodedTag()
	return uncoded != "" && opaqueTag(uncoded) == opaqueTag(tag)
}

// OfferUncodedTag adds the tag without its coding's suffix to a validation of s. Apache compares only that one.
func (s *Stored) OfferUncodedTag(h http.Header) {
	if tag := s.uncodedTag(); tag != "" {
		h.Set("If-None-Match", s.Fields.Get("Etag")+", "+tag)
	}
}
