package manager

import (
	"context"
	"fmt"
	"net/url"
	"strings"

	"github.com/dcc-cache/dcc/dsm"
)

// Purge drops a URL, or all that start with it, at every node. It returns the nodes that have heard.
func (m *Manager) Purge(ctx context.Context, text string, byPrefix bool) ([]dsm.NodeID, error) {
	if text == "" && byPrefix {
		return m.config.Directory.Purge(ctx, "", true)
	}
	key, err := m.keyOfText(text)
	if err != nil {
		return nil, err
	}
	return m.config.Directory.Purge(ctx, key, byPrefix)
}

// keyOfText returns the key of a URL as a person gives it.
func (m *Manager) keyOfText(text string) (string, error) {
	text, _, _ = strings.Cut(strings.TrimSpace(text), "#")
	scheme, rest, _ := strings.Cut(text, "://")
	end := strings.IndexAny(rest+"/", "/?")
	origin, err := url.Parse(scheme + "://" + rest[:end])
	if err != nil || origin.Scheme != "http" && origin.Scheme != "https" || origin.Hostname() == "" {
		return "", fmt.Errorf("%q is not a whole URL: start it with http:// or https:// and the host", text)
	}
	// An address bar shows these unescaped, but the browser sends them escaped.
	var target strings.Builder
	for _, c := range []byte("/" + strings.TrimPrefix(rest[end:], "/")) {
		if c <= ' ' || c > '~' {
			fmt.Fprintf(&target, "%%%02X", c)
		} else {
			target.WriteByte(c)
		}
	}
	key, _ := m.cacheKey(origin.Scheme, origin.Host, target.String())
	return key, nil
}
