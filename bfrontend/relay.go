package bfrontend

import (
	"bytes"
	"io"
	"net/http"
	"regexp"
	"time"

	"github.com/dcc-cache/dcc/bfrontend/internal/gate"
	"github.com/dcc-cache/dcc/internal/clientconn"
	"github.com/dcc-cache/dcc/internal/net/duplex"
	"github.com/dcc-cache/dcc/internal/net/neterr"
)

var (
	// requestLine matches a whole one, and requestStart what may become one.
	requestLine  = regexp.MustCompile(`^[\r\n]*[!-~]+ [^\r\n]+ HTTP/1\.\d\r?\n`)
	requestStart = regexp.MustCompile(`^[\r\n]*([A-Z-]*|[A-Z-]+ [/*h][^\r\n]*\r?)$`)
)

// speaksHTTP looks at how a client begins that has named no protocol in its hello. If that is another
// protocol, or the client waits for the server, then it reports false. The bytes stay in conn.
func speaksHTTP(conn *gate.Conn) bool {
	_, err := conn.Peek()
	if err != nil {
		return !neterr.IsTimeout(err)
	}
	_ = conn.SetReadDeadline(time.Now().Add(gate.HeadTimeout))
	defer func() { _ = conn.SetReadDeadline(time.Time{}) }()
	return startsWithRequest(conn.Preview())
}

func startsWithRequest(r io.Reader) bool {
	var start []byte
	piece := make([]byte, 4096)
	for {
		n, err := r.Read(piece)
		start = append(start, piece[:n]...)
		if requestLine.Match(start) {
			return true
		}
		if !requestStart.Match(start) {
			return false
		}
		if err != nil {
			// The gate says what is wrong with a request that is cut short or too long.
			return bytes.Contains(start, []byte(" "))
		}
	}
}

// relay joins a client whose TLS dcc has ended to a TLS connection of dcc's own, for a protocol other than HTTP.
func (s *Server) relay(connect *http.Request, c *connection, inner *gate.Conn) {
	defer func() { _ = inner.Close() }()
	raw, err := s.dial(connect, connect.URL.Host)
	if err != nil {
		return
	}
	origin, err := s.config.Secure(raw, connect.URL.Host)
	if err != nil {
		return
	}
	inner.SetState(http.StateHijacked)
	duplex.Join(inner, &relayedClient{Reader: inner, trial: &c.trial}, origin)
}

// A relayedClient ends its trial by its first bytes. Those are HTTP after all if it opened its connection in advance.
type relayedClient struct {
	io.Reader
	trial     *trial
	hasSpoken bool
}

func (c *relayedClient) Read(p []byte) (int, error) {
	n, err := c.Reader.Read(p)
	if n > 0 && !c.hasSpoken {
		c.hasSpoken = true
		if !requestLine.Match(p[:n]) {
			c.trial.end(clientconn.ErrNotHTTP)
		}
	}
	return n, err
}
