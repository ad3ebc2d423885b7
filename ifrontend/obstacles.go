package ifrontend

import (
	"crypto/tls"

	"github.com/dcc-cache/dcc/internal/clientconn"
)

// noCertificate answers an origin that asks for a client certificate, in a handshake or by renegotiation.
func (c *Client) noCertificate(addr string) *tls.Certificate {
	c.certificateAskers.add(addr)
	c.report(addr, clientconn.ErrClientCertificate)
	return &tls.Certificate{}
}

// reportHandshake takes the error of one. An origin that is merely down is no obstacle.
func (c *Client) reportHandshake(addr string, err error) {
	if !failure(addr, err).Unreachable {
		c.report(addr, err)
	}
}

func (c *Client) report(addr string, cause error) {
	if c.config.OnObstacle != nil {
		c.config.OnObstacle(addr, cause)
	}
}

// originSessions resumes no session with an origin that asks for a client certificate, since that would not ask again.
type originSessions struct {
	client *Client
	addr   string
}

func (s originSessions) Get(string) (*tls.ClientSessionState, bool) {
	return s.client.sessions.Get(s.addr)
}

func (s originSessions) Put(_ string, session *tls.ClientSessionState) {
	if s.client.certificateAskers.has(s.addr) {
		session = nil
	}
	s.client.sessions.Put(s.addr, session)
}

// adaptToInterception is for a reply that a client gets in place of one over its own TLS with the origin.
func (f *fetch) adaptToInterception(response *Response) {
	if f.request.URL.Scheme != "https" {
		return
	}
	// It would lead the client around the cache.
	delete(response.Header, "Alt-Svc")
	// A hit would hide from the next client, which may have a certificate, that the origin takes one.
	if f.client.Intercepted.Load() && f.certificateAskers.has(f.addr) {
		response.Doubtful = true
	}
}
