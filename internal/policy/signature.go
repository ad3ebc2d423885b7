package policy

import (
	"slices"
	"strings"
)

// secrets are query parameters that grant access, on any host.
var secrets = []string{
	"*signature", "*token", "*credential", "*secret", "*password", "*apikey", "*api_key", "*api-key",
	"sig", "hmac", "verify", "jwt", "key", "auth", "__token__", "hdnts",
}

func matchesParameter(patterns []string, pair string) bool {
	name := parameterName(pair)
	return slices.ContainsFunc(patterns, func(pattern string) bool {
		if prefix, ok := strings.CutSuffix(pattern, "*"); ok {
			return strings.EqualFold(prefix, name[:min(len(name), len(prefix))])
		}
		if suffix, ok := strings.CutPrefix(pattern, "*"); ok {
			return strings.EqualFold(suffix, name[max(len(name)-len(suffix), 0):])
		}
		return strings.EqualFold(pattern, name)
	})
}

// IsSigned reports whether a query holds something that grants access.
func IsSigned(query string) bool {
	for pair := range strings.SplitSeq(query, "&") {
		if matchesParameter(secrets, pair) {
			return true
		}
	}
	return false
}

// Unsigned returns a query without the signature parameters that a rule names for this URL, and reports whether
// it had any. If it had, the rest are sorted by name, since some services sign them in a new order each time.
func (p *Policy) Unsigned(host, path, query string) (string, bool) {
	host = plainHost(host)
	for _, r := range p.signed {
		if !r.hostIndex.has(host) || !r.path.matches(path) {
			continue
		}
		all := strings.Split(query, "&")
		rest := slices.DeleteFunc(all, func(pair string) bool { return matchesParameter(r.Signature, pair) })
		if len(rest) == len(all) {
			return query, false
		}
		slices.SortStableFunc(rest, func(a, b string) int { return strings.Compare(parameterName(a), parameterName(b)) })
		return strings.Join(rest, "&"), true
	}
	return query, false
}

func parameterName(pair string) string {
	name, _, _ := strings.Cut(pair, "=")
	return name
}
