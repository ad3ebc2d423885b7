package manager

import (
	"io"
	"net/http"
	"time"

	"github.com/dcc-cache/dcc/internal/traffic"
)

// A meter is the client's ResponseWriter. It notes what was sent, and adds the session's token.
type meter struct {
	http.ResponseWriter
	x      *exchange
	status int
	bytes  int64
}

func (m *meter) WriteHeader(status int) {
	if status >= http.StatusOK {
		if m.status = status; m.x.session != nil {
			m.Header().Set(sessionField, m.x.m.seal(m.x.session.Token()))
		}
	}
	m.ResponseWriter.WriteHeader(status)
}

func (m *meter) Write(p []byte) (int, error) {
	n, err := m.ResponseWriter.Write(p)
	m.bytes += int64(n)
	return n, err
}

// ReadFrom lets sendfile reach the socket.
func (m *meter) ReadFrom(r io.Reader) (int64, error) {
	n, err := io.Copy(m.ResponseWriter, r)
	m.bytes += n
	return n, err
}

func (m *meter) Unwrap() http.ResponseWriter { return m.ResponseWriter }

// record adds a client's request to the node's traffic.
func (x *exchange) record(started time.Time) {
	now := time.Now()
	r := traffic.Request{
		Ended: now, Took: now.Sub(started), Method: x.r.Method, URL: x.query.URL, Status: x.w.status, Type: x.w.Header().Get("Content-Type"),
		Bytes: x.w.bytes, Source: x.source, Validated: x.validated, Refusal: x.refusal,
	}
	if isRemote(x.r) {
		r.Client = x.r.RemoteAddr
	}
	x.m.config.Traffic.Add(r)
}
