package httpcache

import (
	"net/http"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"
)

// MaxSelector is the longest list of Vary names with which a reply is stored.
const MaxSelector = 512

// selectorOf returns the names in Vary, canonical and sorted, and false if no request can match them.
func selectorOf(lines []string) (string, bool) {
	var names []string
	for name := range Elements(lines...) {
		if name == "*" || !httpguts.ValidHeaderFieldName(name) {
			return "", false
		}
		names = append(names, http.CanonicalHeaderKey(name))
	}
	slices.Sort(names)
	selector := strings.Join(slices.Compact(names), ",")
	return selector, len(selector) <= MaxSelector
}

// varyOf returns the names of the request fields that choose a reply.
func varyOf(request *Request, reply http.Header, hints Hints) []string {
	names := slices.Collect(Elements(slices.Concat(reply["Vary"], hints.Vary, impliedVary(request, reply))...))
	return slices.DeleteFunc(names, func(name string) bool {
		if strings.EqualFold(name, "Authorization") {
			return hints.Login
		}
		return hints.Packed && !isEncoded(reply) && strings.EqualFold(name, "Accept-Encoding")
	})
}

func isEncoded(reply http.Header) bool {
	coding := reply.Get("Content-Encoding")
	return coding != "" && !strings.EqualFold(coding, "identity")
}

// impliedVary returns the request fields that a reply evidently depends on, although its Vary field may not say so.
func impliedVary(request *Request, reply http.Header) []string {
	var names []string
	if request.Header["Origin"] != nil && (reply.Get("Access-Control-Allow-Origin") != "*" || request.isCredentialed()) {
		names = append(names, "Origin")
	}
	if request.Header["Accept-Encoding"] != nil && isEncoded(reply) {
		names = append(names, "Accept-Encoding")
	}
	return names
}

// SuitsOrigin reports whether s is known to have the CORS fields that a request would get. Servers
// such as S3 send those, and "Vary: Origin", only when the request has an Origin field.
func (s *Stored) SuitsOrigin(r *Request) bool {
	origin := r.Header["Origin"]
	if origin == nil || HasToken([]string{s.Selector}, "Origin") {
		return true
	}
	allowed := s.Fields.Get("Access-Control-Allow-Origin")
	return allowed == "*" && !r.isCredentialed() || allowed == origin[0]
}

// isCredentialed reports whether a browser would refuse "Access-Control-Allow-Origin: *" for a request.
// It sends Sec-Fetch-Storage-Access with such a request to another site, even if it has no cookie for that.
func (r *Request) isCredentialed() bool {
	return r.Personal || r.Header["Sec-Fetch-Storage-Access"] != nil
}

// AppendVariant appends the request fields that selector names, in a form that
// is equal for two requests exactly when they match (§4.1), or when both accept the coding of a wide selector.
func AppendVariant(buf []byte, selector string, h http.Header) []byte {
	offer, hasStandIn := standInOffer(selector, h)
	for name := range strings.SplitSeq(selector, ",") {
		lines := h[name]
		buf = append(buf, name...)
		if hasStandIn && name == "Accept-Encoding" {
			buf = append(buf, ':')
			for word := range strings.SplitSeq(offer, " ") {
				buf = append(append(buf, word...), '\r')
			}
			buf = append(buf, '\n')
			continue
		}
		if lines != nil {
			buf = append(buf, ':')
		}
		switch name {
		case "Accept-Encoding", "Accept-Language", "Accept-Charset":
			buf = appendPreferences(buf, lines)
		case "Cookie", "Authorization", "User-Agent", "Referer", "Origin": // not lists: a space may matter
			for _, line := range lines {
				buf = append(append(buf, line...), '\r')
			}
		default:
			for element := range Elements(lines...) {
				buf = append(append(buf, element...), '\r')
			}
		}
		buf = append(buf, '\n')
	}
	return buf
}

// appendPreferences is for lists in which case, space and order mean nothing: weights rank them.
func appendPreferences(buf []byte, lines []string) []byte {
	elements := make([]string, 0, 8)
	for element := range Elements(lines...) {
		elements = append(elements, strings.ReplaceAll(strings.ToLower(element), " ", ""))
	}
	slices.Sort(elements)
	for _, element := range elements {
		buf = append(append(buf, element...), '\r')
	}
	return buf
}
