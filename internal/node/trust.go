package node

import (
	"cmp"
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"net/netip"
	"slices"

	"github.com/dcc-cache/dcc/ifrontend"
	"github.com/dcc-cache/dcc/internal/admin"
	"github.com/dcc-cache/dcc/internal/machine/trust"
	"github.com/dcc-cache/dcc/internal/obstacle"
)

// newTrustJudge is asked only after intercepts, so the node has a CA.
func (n *Node) newTrustJudge() *trust.Judge {
	return trust.NewJudge(func() []byte { return n.signer.Load().authority.PEM() }, n.logger)
}

// trusts reports whether both ends of a tunnel can bear its interception.
func (n *Node) trusts(connect *http.Request, hello *tls.ClientHelloInfo) (trusts bool, learn func(error)) {
	isIncidental := n.current.Load().intercepted.IsIncidental(connect.URL.Hostname())
	// Without a name in the hello, the origin may show another certificate and site than dcc would get.
	if isIncidental && hello.ServerName == "" {
		return false, nil
	}
	trusts, learn = n.judge.Trusts(connect, hello)
	if trusts && isIncidental && !n.settings.Offline {
		n.obstacles.Survey(surveyContext(connect), connect.URL.Host, n.origin.Prepare)
	}
	return trusts && !n.bypasses(connect.URL.Host), learn
}

func surveyContext(connect *http.Request) context.Context {
	client, _ := netip.ParseAddrPort(connect.RemoteAddr)
	if client.Addr().Unmap().IsLoopback() {
		return connect.Context()
	}
	return ifrontend.ForRemoteClient(connect.Context())
}

// bypasses reports whether an origin needs a tunnel. A host that the user has named gets
// an error for its certificate instead, since that user wants it cached and can give --origin-ca.
func (n *Node) bypasses(addr string) bool {
	kind := n.obstacles.At(addr)
	if kind == obstacle.None {
		return false
	}
	host, _, _ := net.SplitHostPort(addr)
	intercepted := n.current.Load().intercepted
	return intercepted.Match(host) && (kind == obstacle.ClientCertificate || intercepted.IsIncidental(host))
}

// tunnelsAll is also true of a host that a reload has ceased to intercept.
func (n *Node) tunnelsAll(addr string) bool {
	host, _, _ := net.SplitHostPort(addr)
	return !n.intercepts(host) || n.bypasses(addr)
}

func (n *Node) noteObstacle(addr string, cause error) {
	o, isNew := n.obstacles.Note(addr, cause)
	if isNew && n.bypasses(addr) {
		n.logger.Info("an origin's HTTPS passes uncached, because "+o.Kind.String(), "origin", o.Addr, "until", o.Until)
	}
}

func (n *Node) secure(origin net.Conn, addr string) (*tls.Conn, error) {
	return n.origin.Secure(context.Background(), origin, addr)
}

// listBypasses puts first those that last longest.
func (n *Node) listBypasses() []admin.Bypass {
	list := []admin.Bypass{}
	for _, o := range n.obstacles.List() {
		if n.bypasses(o.Addr) {
			list = append(list, admin.Bypass{Host: o.Addr, Reason: o.Kind.String(), Until: o.Until})
		}
	}
	for _, t := range n.judge.Tunnels() {
		list = append(list, admin.Bypass{Host: t.Host, Client: t.Client, Reason: t.Reason, Until: t.Until})
	}
	slices.SortFunc(list, func(a, b admin.Bypass) int { return cmp.Or(b.Until.Compare(a.Until), cmp.Compare(a.Host, b.Host)) })
	return list
}

func (n *Node) handleBypasses() {
	admin.ListBypasses.Handle(&n.admin, func(context.Context, none) ([]admin.Bypass, error) { return n.listBypasses(), nil })
	admin.ListBypasses.HandleGuests(&n.admin, func(context.Context, none) ([]admin.Bypass, error) {
		return admin.WithoutNames(n.listBypasses()), nil
	})
}
