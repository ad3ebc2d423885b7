package node

import (
	"net"
	"net/http"
	"net/netip"

	"github.com/dcc-cache/dcc/bfrontend"
	"github.com/dcc-cache/dcc/internal/dashboard"
)

// serve answers on the proxy's port. Each request goes to the core that the node has when it arrives.
func (n *Node) serve() {
	var allow []netip.Prefix
	for _, network := range n.settings.Allow {
		allow = append(allow, network.Prefix)
	}
	registries := n.newRegistryService()
	pages := dashboard.New(dashboard.Config{
		Status: n.Status, Homes: n.homes, List: n.list, Purge: n.purge, Admits: n.admin.Admits, Traffic: n.traffic, Addr: n.Addr(),
		Members: n.countedMembers, Names: n.memberNames, Advise: n.adviseOn, Bypasses: n.listBypasses,
		Setbacks: &n.setbacks, Mirror: http.HandlerFunc(registries.ServeMirror),
	})
	n.proxy = bfrontend.Serve(n.listener, bfrontend.Config{
		Proxy: n.withRevocationList(pages.Before(http.HandlerFunc(registries.ServeProxy))), Hit: n.appendHit,
		Direct: n.withRevocationList(n.withGoModules(pages)), Dial: n.dial,
		Intercept: n.intercepts, CertificateAt: n.certificate, Trusts: n.trusts, Bypasses: n.tunnelsAll, Secure: n.secure, Allow: allow,
	})
}

func (n *Node) serveRequest(w http.ResponseWriter, r *http.Request) {
	c := n.hold()
	defer c.release()
	c.cache.Manager.ServeHTTP(w, r)
}

func (n *Node) appendHit(buf []byte, scheme, host, target string, h http.Header) (head, body []byte) {
	c := n.hold()
	defer c.release()
	return c.cache.Manager.AppendHit(buf, scheme, host, target, h)
}

func (n *Node) dial(connect *http.Request, addr string) (net.Conn, error) {
	c := n.hold()
	defer c.release()
	return c.cache.Manager.Dial(connect, addr)
}

// intercepts reports whether to decrypt a host's tunnels. Without a CA that clients can trust, they pass unread.
func (n *Node) intercepts(host string) bool {
	return n.current.Load().intercepted.Match(host) && n.signerError() == nil
}
