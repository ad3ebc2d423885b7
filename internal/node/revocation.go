package node

import (
	"crypto/tls"
	"net"
	"net/http"
	"net/netip"
	"strings"

	"github.com/dcc-cache/dcc/internal/ca"
)

// certificate is called only after intercepts, so the node has a CA.
func (n *Node) certificate(host string, local net.Addr) (*tls.Certificate, error) {
	return n.signer.Load().authority.CertificateAt(host, hostInURL(local))
}

// hostInURL leaves out the zone of an address, which means nothing on another machine.
func hostInURL(local net.Addr) string {
	addr, _ := netip.ParseAddrPort(local.String())
	return netip.AddrPortFrom(addr.Addr().Unmap().WithZone(""), addr.Port()).String()
}

// withRevocationList answers at the URL that the node's certificates point to, whether that is asked directly or through the proxy.
func (n *Node) withRevocationList(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		authority := n.signer.Load().authority
		if authority == nil || !asksForList(r, authority) {
			next.ServeHTTP(w, r)
			return
		}
		list, err := authority.RevocationList()
		if err != nil {
			http.Error(w, "dcc cannot sign its revocation list: "+err.Error(), http.StatusInternalServerError)
			return
		}
		w.Header().Set("Content-Type", "application/pkix-crl")
		_, _ = w.Write(list) // the client has gone
	})
}

func asksForList(r *http.Request, authority *ca.Authority) bool {
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		return false
	}
	if !strings.HasPrefix(r.URL.Path, ca.RevocationFolder) || r.URL.Path != authority.RevocationPath() {
		return false
	}
	if !r.URL.IsAbs() {
		return true
	}
	local, ok := r.Context().Value(http.LocalAddrContextKey).(net.Addr)
	return ok && r.URL.Scheme == "http" && r.URL.Host == hostInURL(local)
}
