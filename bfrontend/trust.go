package bfrontend

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/dcc-cache/dcc/bfrontend/internal/gate"
)

// askTrust shows Config.Trusts the client's hello, which stays in the tunnel for whoever answers it.
func (s *Server) askTrust(connect *http.Request, tunnel *gate.Conn) (trusts bool, learn func(error)) {
	if s.config.Trusts == nil {
		return true, nil
	}
	_ = tunnel.SetReadDeadline(time.Now().Add(gate.HeadTimeout))
	defer func() { _ = tunnel.SetReadDeadline(time.Time{}) }()
	// A hello that crypto/tls cannot read is left for the origin to answer.
	onlooker := tls.Server(previewConn{tunnel, tunnel.Preview()}, &tls.Config{
		MinVersion: tls.VersionTLS12,
		GetConfigForClient: func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
			certificate, err := s.certificate(connect.URL.Hostname(), tunnel.LocalAddr())
			if err == nil && canAnswer(hello, connect.URL.Hostname(), certificate) {
				trusts, learn = s.config.Trusts(connect, hello)
			}
			return nil, errors.ErrUnsupported
		},
	})
	_ = onlooker.Handshake() // It ends at the hello.
	return trusts, learn
}

// A previewConn takes nothing from its connection, and sends nothing.
type previewConn struct {
	net.Conn
	preview io.Reader
}

func (c previewConn) Read(p []byte) (int, error)  { return c.preview.Read(p) }
func (c previewConn) Write(p []byte) (int, error) { return len(p), nil }

// isAlert reports whether a client broke the handshake off with an alert. OpenSSL sends its alert unencrypted, which
// crypto/tls reports as an error of its own.
func isAlert(err error) bool {
	failure, ok := errors.AsType[*net.OpError](err)
	return ok && (failure.Op == "remote error" || failure.Op == "local error")
}

// hangUpWithin tells a client that dislikes a certificate from one that opened a connection in advance.
const hangUpWithin = 2 * time.Second

// A trial lasts from when a client is sent a certificate until it shows whether it accepts that.
type trial struct {
	open atomic.Pointer[openTrial]
}

type openTrial struct {
	began time.Time
	learn func(error)
}

func (t *trial) begin(learn func(error)) {
	if learn != nil {
		t.open.Store(&openTrial{time.Now(), learn})
	}
}

func (t *trial) end(outcome error) {
	open := t.open.Load()
	if open != nil && t.open.CompareAndSwap(open, nil) {
		open.learn(outcome)
	}
}

// abandon is for a connection that dcc itself closes.
func (t *trial) abandon() { t.open.Store(nil) }

func (t *trial) endByClosing() {
	open := t.open.Load()
	if open != nil && time.Since(open.began) < hangUpWithin {
		t.end(io.EOF)
	}
}
