package node

import (
	"net/http"
	"net/netip"
	"net/url"
	"regexp"
	"strings"

	"github.com/dcc-cache/dcc/internal/proxyreply"
)

const publicGoProxy = "proxy.golang.org"

// goModuleTarget matches /go/HOST/PATH, where PATH is one that the go command asks a module proxy for.
var goModuleTarget = regexp.MustCompile(`^/go/([\w.-]+(?::\d+)?)((?:/[^?#]*)?/(?:@v/[^/?#]+|@latest|sumdb/[^?#]+))$`)

// withGoModules lets GOPROXY name the node, since the go command has no setting for an HTTP proxy.
// A request for /go/HOST/PATH is answered as one for https://HOST/PATH, so it shares with those that come through the proxy.
func (n *Node) withGoModules(pages http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		target := goModuleTarget.FindStringSubmatch(r.RequestURI)
		if target == nil {
			pages.ServeHTTP(w, r)
			return
		}
		origin, err := url.Parse("https://" + target[1] + target[2])
		switch {
		case !isFromGoCommand(r):
			proxyreply.Error{Status: http.StatusForbidden, Text: "only the go command may ask for modules here"}.Send(w)
		case err != nil || origin.Host != publicGoProxy && !n.current.Load().intercepted.Match(origin.Hostname()):
			proxyreply.Error{Status: http.StatusNotFound, Text: "this node does not cache " + target[1] + ": add it with --intercept"}.Send(w)
		default:
			proxied := r.Clone(r.Context())
			proxied.URL, proxied.Host, proxied.RequestURI = origin, origin.Host, target[2]
			// They would be meant for this address, and not for the origin.
			proxied.Header.Del("Authorization")
			proxied.Header.Del("Cookie")
			n.serveRequest(w, proxied)
		}
	})
}

// isFromGoCommand keeps web pages out, for which an origin's reply would have the rights of the dashboard.
func isFromGoCommand(r *http.Request) bool {
	host := (&url.URL{Host: r.Host}).Hostname()
	_, notAnAddress := netip.ParseAddr(host)
	isFromPage := r.Header.Get("Origin") != "" || r.Header.Get("Sec-Fetch-Mode") != "" || notAnAddress != nil && host != "localhost"
	return r.Method == http.MethodGet && strings.HasPrefix(r.UserAgent(), "Go-http-client/") && !isFromPage
}
