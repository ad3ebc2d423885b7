package manager

import (
	"io"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/dcc-cache/dcc/internal/manager/deliver"
	"github.com/dcc-cache/dcc/internal/traffic"
)

// A meter is the client's ResponseWriter. It notes what was sent, and adds the session's token.
type meter struct {
	http.ResponseWriter
	request *request
	origin  *originCall
	status  int
	bytes   atomic.Int64
}

func (m *meter) WriteHeader(status int) {
	if status >= http.StatusOK {
		m.status = status
		if session := m.request.session; session != nil {
			m.Header().Set(sessionField, m.request.m.secret.seal(session.Token()))
		}
		if m.origin.leavesBodyUnread() {
			m.Header().Set("Connection", "close")
		}
	}
	m.ResponseWriter.WriteHeader(status)
}

func (m *meter) Flush() { deliver.Flush(m.ResponseWriter) }

func (m *meter) Write(p []byte) (int, error) {
	n, err := m.ResponseWriter.Write(p)
	m.bytes.Add(int64(n))
	return n, err
}

// ReadFrom lets sendfile reach the socket.
func (m *meter) ReadFrom(r io.Reader) (int64, error) {
	n, err := io.Copy(m.ResponseWriter, r)
	m.bytes.Add(n)
	return n, err
}

func (m *meter) Unwrap() http.ResponseWriter { return m.ResponseWriter }

// record adds a client's request to the node's traffic.
func (x *exchange) record(started time.Time) {
	now := time.Now()
	x.m.config.Traffic.Add(traffic.Request{
		Client: clientOf(x.request.raw), Ended: now, Took: now.Sub(started), Method: x.request.Method, URL: x.request.key.text,
		Status: x.client.status, Type: x.client.Header().Get("Content-Type"),
		Bytes: x.client.bytes.Load(), Source: x.outcome.source, Validated: x.outcome.validated, Refusal: x.outcome.refusal, Miss: x.miss(),
	})
}

// A tunnel is the origin's end of a CONNECT. It counts what it receives in the node's traffic.
type tunnel struct {
	net.Conn
	counted *traffic.OpenTunnel
}

func (m *Manager) meterTunnel(r *http.Request, addr string, conn net.Conn) net.Conn {
	request := traffic.Request{Client: clientOf(r), Method: http.MethodConnect, URL: addr, Status: http.StatusOK}
	return &tunnel{Conn: conn, counted: m.config.Traffic.OpenTunnel(request)}
}

func (t *tunnel) Read(p []byte) (int, error) {
	n, err := t.Conn.Read(p)
	t.counted.Received(p[:n])
	return n, err
}

func (t *tunnel) CloseWrite() error {
	if half, ok := t.Conn.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return t.Close()
}

// CloseRead is there because goproxy passes a half-close on only if both halves can close.
func (t *tunnel) CloseRead() error { return nil }

func (t *tunnel) Close() error {
	t.counted.Close()
	return t.Conn.Close()
}

func clientOf(r *http.Request) string {
	if isRemote(r) {
		return r.RemoteAddr
	}
	return ""
}
