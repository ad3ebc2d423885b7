package manager

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/dcc-cache/dcc/dsm"
)

// Purge drops a URL, or all that start with it, at every node. It returns the nodes that have heard.
func (m *Manager) Purge(ctx context.Context, text string, byPrefix bool) (heard []dsm.NodeID, err error) {
	if text == "" && byPrefix {
		return m.config.Directory.Purge(ctx, "", true)
	}
	target, err := parseText(text)
	if err != nil {
		return nil, err
	}
	r := m.newRequest(newGet(ctx, target, http.Header{}), toRefresh)
	defer r.close()
	keys := []string{r.key.text}
	for _, related := range r.relatedKeys() {
		// It may also be there by another node's rules, or by a rule for some clients only.
		if !byPrefix && (r.expects(related) || m.isListed(ctx, related, headPatience)) {
			keys = append(keys, related.text)
		}
	}
	if shared := m.policy.Load().FoldPrefix(target.Scheme, target.Host, target.RequestURI()); byPrefix && shared != "" {
		keys = append(keys, shared)
	}
	// The text may be a key from a listing, with what no browser would send unescaped.
	if strings.ContainsFunc(text, func(r rune) bool { return r <= ' ' || r > '~' || r == '#' }) {
		keys = append(keys, text)
	}
	for _, key := range slices.Compact(keys) {
		heard, err = m.config.Directory.Purge(ctx, key, byPrefix)
		if err != nil {
			break
		}
	}
	return heard, err
}

// parseText reads a URL as a person gives it. Its RequestURI is what a browser would send.
func parseText(text string) (*url.URL, error) {
	text, _, _ = strings.Cut(strings.TrimSpace(text), "#")
	scheme, rest, _ := strings.Cut(text, "://")
	end := strings.IndexAny(rest+"/", "/?")
	target, err := url.Parse(scheme + "://" + rest[:end])
	if err != nil || target.Scheme != "http" && target.Scheme != "https" || target.Hostname() == "" {
		return nil, fmt.Errorf("%q is not a whole URL: start it with http:// or https:// and the host", text)
	}
	// An address bar shows these unescaped, but the browser sends them escaped.
	var escaped strings.Builder
	for _, c := range []byte("/" + strings.TrimPrefix(rest[end:], "/")) {
		if c <= ' ' || c > '~' {
			fmt.Fprintf(&escaped, "%%%02X", c)
		} else {
			escaped.WriteByte(c)
		}
	}
	target.User = nil
	target.RawPath, target.RawQuery, target.ForceQuery = strings.Cut(escaped.String(), "?")
	target.Path, _ = url.PathUnescape(target.RawPath)
	if target.EscapedPath() != target.RawPath {
		target.Opaque = target.RawPath
	}
	return target, nil
}
