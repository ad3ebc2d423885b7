// Package trust tells whether a client of the proxy has the node's CA, so that one without it can be tunnelled.
//
// A TLS client cannot be asked, and one that is sent a certificate that it does not trust fails. So the judge goes by the
// client's process if it can see that, and otherwise by its User-Agent. It also remembers who has refused.
package trust

import (
	"crypto/sha256"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/dcc-cache/dcc/internal/clientconn"
)

// A Judge is safe for concurrent use.
type Judge struct {
	authority func() []byte
	logger    *slog.Logger
	finder    finder
	memory    memory
}

// NewJudge takes a function that returns the CA as PEM.
func NewJudge(authority func() []byte, logger *slog.Logger) *Judge {
	return &Judge{authority: authority, logger: logger}
}

// Trusts is for bfrontend.Config.
func (j *Judge) Trusts(connect *http.Request, hello *tls.ClientHelloInfo) (trusts bool, learn func(error)) {
	c := j.identify(connect)
	s := subject{c.kind(hello), strings.TrimSuffix(strings.ToLower(connect.URL.Hostname()), ".")}
	reason, isNews := j.reasonToTunnel(c, s)
	if isNews {
		j.logger.Info("a client's HTTPS passes uncached, because "+reason, "client", c.name(), "host", s.host,
			"remedy", "if it lacks the CA, run it under `dcc exec`, or run `sudo dcc setup`")
	}
	if reason != "" {
		return false, nil
	}
	a := attempt{subject: s, client: c.name(), began: time.Now(), isSeen: c.process != nil, isBrowser: c.isBrowser(hello)}
	conn := clientconn.From(connect.Context())
	return true, func(outcome error) { j.learn(a, conn, outcome) }
}

// Tunnels returns the kinds of client that are tunnelled now.
func (j *Judge) Tunnels() []Tunnel { return j.memory.tunnels() }

// reasonToTunnel returns "" if there is none.
func (j *Judge) reasonToTunnel(c *client, s subject) (reason string, isNews bool) {
	reason, isNews = j.memory.refusal(s)
	switch {
	case reason != "":
		return reason, isNews
	case c.process != nil && c.process.needsOwnTLS():
		return ownTLSReason, j.memory.foresee(s, c.name(), ownTLSReason)
	case !c.isExpectedToTrust():
		return lacksReason, j.memory.foresee(s, c.name(), lacksReason)
	}
	return "", false
}

func (j *Judge) learn(a attempt, conn *clientconn.Conn, outcome error) {
	if outcome != nil {
		j.memory.refuse(a, outcome)
		return
	}
	onClose := j.memory.accept(a)
	if conn == nil {
		onClose()
		return
	}
	conn.OnClose(onClose)
}

func (j *Judge) identify(connect *http.Request) *client {
	remote, _ := netip.ParseAddrPort(connect.RemoteAddr)
	c := &client{address: remote.Addr().Unmap(), agent: connect.UserAgent(), authority: newAuthority(j.authority())}
	socket, ok := connect.Context().Value(http.LocalAddrContextKey).(*net.TCPAddr)
	if !ok {
		return c
	}
	local := socket.AddrPort()
	c.proxyPort = local.Port()
	c.isLocal = c.address.IsLoopback() || c.address == local.Addr().Unmap()
	if c.isLocal {
		c.process = j.finder.find(remote, local)
	}
	return c
}

// kind has the cipher suites because many programs send no User-Agent, and those tell their TLS libraries apart.
func (c *client) kind(hello *tls.ClientHelloInfo) kind {
	suites := slices.DeleteFunc(slices.Clone(hello.CipherSuites), isGrease)
	text := fmt.Appendf(nil, "%s %q %x %q", c.address, c.agent, suites, hello.SupportedProtos)
	if c.process != nil {
		// Its user may be trying one setting after another.
		text = fmt.Appendf(text, "%q %q %q %q", c.process.executable, c.process.script(), c.process.tlsOptions(), c.process.tlsVariables())
	}
	return sha256.Sum256(text)
}

// isGrease is true of the values that a client picks at random (RFC 8701).
func isGrease(value uint16) bool { return value&0x0f0f == 0x0a0a }
