package ifrontend

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net"

	"github.com/dcc-cache/dcc/internal/net/rawio"
)

// cipherSuites are Go's defaults for TLS 1.2, and those that Chromium or curl accept besides.
// Go offers them in its own order, with these last.
var cipherSuites = func() []uint16 {
	suites := []uint16{
		tls.TLS_ECDHE_ECDSA_WITH_AES_128_CBC_SHA256, tls.TLS_ECDHE_RSA_WITH_AES_128_CBC_SHA256,
		tls.TLS_RSA_WITH_AES_128_GCM_SHA256, tls.TLS_RSA_WITH_AES_256_GCM_SHA384,
		tls.TLS_RSA_WITH_AES_128_CBC_SHA, tls.TLS_RSA_WITH_AES_256_CBC_SHA, tls.TLS_RSA_WITH_AES_128_CBC_SHA256,
	}
	for _, suite := range tls.CipherSuites() {
		suites = append(suites, suite.ID)
	}
	return suites
}()

// dialTLS connects to an origin and verifies it.
func (c *Client) dialTLS(ctx context.Context, addr string, protocols ...string) (net.Conn, error) {
	raw, err := c.dial(ctx, addr)
	if err != nil {
		return nil, err
	}
	conn, err := c.handshake(ctx, rawio.Wrap(raw), addr, protocols)
	if err != nil {
		return nil, err
	}
	return conn, nil
}

// handshake closes raw if it fails.
func (c *Client) handshake(ctx context.Context, raw net.Conn, addr string, protocols []string) (*tls.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	host, _, _ := net.SplitHostPort(addr)
	conn := tls.Client(raw, &tls.Config{
		ServerName: host, NextProtos: protocols, ClientSessionCache: originSessions{c, addr},
		MinVersion: tls.VersionTLS12, CipherSuites: cipherSuites,
		// Some servers renegotiate to ask for an optional client certificate. Go requires them to keep their own.
		Renegotiation:        tls.RenegotiateFreelyAsClient,
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return c.noCertificate(addr), nil },
		// Go's own verification cannot be given the intermediates that a server leaves out.
		InsecureSkipVerify: true, //nolint:gosec // VerifyConnection verifies
		VerifyConnection: func(state tls.ConnectionState) error {
			return c.verify(ctx, host, state.PeerCertificates)
		},
	})
	err := conn.HandshakeContext(ctx)
	if err != nil {
		_ = raw.Close()
		if ctx.Err() == nil {
			c.reportHandshake(addr, handshakeError{err})
		}
		return nil, handshakeError{err}
	}
	return conn, nil
}

// verify checks a server's certificates against the roots and its name. If the chain stops
// short, it fetches the issuers that the certificates point to. Those are no more trusted than the server's own.
func (c *Client) verify(ctx context.Context, host string, sent []*x509.Certificate) error {
	if len(sent) == 0 {
		return errors.New("it sent no certificate")
	}
	options := x509.VerifyOptions{DNSName: host, Roots: c.config.Roots, Intermediates: x509.NewCertPool()}
	for _, certificate := range sent[1:] {
		options.Intermediates.AddCert(certificate)
	}
	_, err := sent[0].Verify(options)
	if lacksIssuer(err) {
		for issuer := range c.issuersOf(ctx, host, sent) {
			options.Intermediates.AddCert(issuer)
			_, err = sent[0].Verify(options)
			if !lacksIssuer(err) {
				break
			}
		}
	}
	if err != nil {
		return &tls.CertificateVerificationError{UnverifiedCertificates: sent, Err: err}
	}
	return nil
}

func lacksIssuer(err error) bool {
	_, unknown := errors.AsType[x509.UnknownAuthorityError](err)
	return unknown
}
