package manager

import (
	"io"
	"net"
	"net/http"
	"sync"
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
	bytes   int64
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
	x.m.config.Traffic.Add(traffic.Request{
		Client: clientOf(x.request.raw), Ended: now, Took: now.Sub(started), Method: x.request.Method, URL: x.request.key.text,
		Status: x.client.status, Type: x.client.Header().Get("Content-Type"),
		Bytes: x.client.bytes, Source: x.outcome.source, Validated: x.outcome.validated, Refusal: x.outcome.refusal,
	})
}

// A tunnel is the origin's end of a CONNECT. It joins the node's traffic when it closes.
type tunnel struct {
	net.Conn
	received atomic.Int64
	record   func()
}

func (m *Manager) meterTunnel(r *http.Request, addr string, conn net.Conn) net.Conn {
	t, started := &tunnel{Conn: conn}, time.Now()
	request := traffic.Request{Client: clientOf(r), Method: http.MethodConnect, URL: addr, Status: http.StatusOK, Source: traffic.Tunnel}
	t.record = sync.OnceFunc(func() {
		request.Ended, request.Took, request.Bytes = time.Now(), time.Since(started), t.received.Load()
		m.config.Traffic.Add(request)
	})
	return t
}

func (t *tunnel) Read(p []byte) (int, error) {
	n, err := t.Conn.Read(p)
	t.received.Add(int64(n))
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
	t.record()
	return t.Conn.Close()
}

func clientOf(r *http.Request) string {
	if isRemote(r) {
		return r.RemoteAddr
	}
	return ""
}
