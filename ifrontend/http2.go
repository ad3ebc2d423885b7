package ifrontend

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptrace"
	"strings"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/ifrontend/internal/http1"
	"github.com/dcc-cache/dcc/internal/net/descriptors"
)

// errNoHTTP2 says that an origin has not acted on a request, and wants it over HTTP/1.1.
var errNoHTTP2 = errors.New("the origin does not speak HTTP/2")

func (c *Client) newHTTP2() *http.Transport {
	return &http.Transport{
		DialTLSContext:    func(ctx context.Context, _, addr string) (net.Conn, error) { return c.dialHTTP2(ctx, addr) },
		ForceAttemptHTTP2: true, DisableCompression: true,
		MaxIdleConns: descriptors.ForIdleOrigins(), IdleConnTimeout: time.Minute,
		ResponseHeaderTimeout: http1.ReplyTimeout, MaxResponseHeaderBytes: http1.MaxHead,
		// After a sleep, one dead connection would otherwise hold up every request to its origin.
		HTTP2: &http.HTTP2Config{SendPingTimeout: 15 * time.Second, PingTimeout: 5 * time.Second},
	}
}

// dialHTTP2 offers both versions. If the origin chooses HTTP/1.1, the connection goes to that pool.
func (c *Client) dialHTTP2(ctx context.Context, addr string) (net.Conn, error) {
	conn := c.spares.take(addr)
	if conn == nil {
		var err error
		conn, err = c.dialTLS(ctx, addr, "h2", "http/1.1")
		if err != nil {
			return nil, err
		}
	}
	if secure, ok := conn.(*tls.Conn); ok && secure.ConnectionState().NegotiatedProtocol == "h2" {
		return conn, nil
	}
	c.http1Only.add(addr)
	c.http1.Add(c.http1.NewConn(http1.Key{Addr: addr, TLS: true}, conn))
	return nil, errNoHTTP2
}

func (f *fetch) sendHTTP2() (*Response, error) {
	response := &Response{}
	ctx, cancel := context.WithCancelCause(f.request.Context())
	request, err := f.attempt(httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(info httptrace.GotConnInfo) {
		if refusal := f.locate(response, info.Conn.RemoteAddr()); refusal != nil {
			_ = info.Conn.Close() // which is sure to stop the request before it is sent
			cancel(refusal)
		}
	}}))
	if err != nil {
		return nil, err
	}
	response.Response, err = f.http2.RoundTrip(request)
	if err != nil {
		return nil, f.explainHTTP2(context.Cause(ctx), err)
	}
	if response.StatusCode < http.StatusOK {
		_ = response.Body.Close()
		return nil, fmt.Errorf("its status is %d", response.StatusCode)
	}
	if lengths := response.Header["Content-Length"]; len(lengths) > 1 || lengths != nil && response.ContentLength < 0 {
		delete(response.Header, "Content-Length")
		response.Doubtful = true
	}
	return response, nil
}

func (f *fetch) explainHTTP2(cause, err error) error {
	if cause != nil {
		return cause
	}
	// The code comes in a reset or a GOAWAY, and net/http exports the type of neither.
	if strings.Contains(err.Error(), "HTTP_1_1_REQUIRED") {
		f.http1Only.add(f.addr)
		return errNoHTTP2
	}
	return err
}

// recentOrigins remembers addresses for an hour, in bounded memory.
type recentOrigins struct {
	mu    sync.Mutex
	added map[string]time.Time
}

func (r *recentOrigins) add(addr string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.added == nil || len(r.added) >= maxHosts {
		r.added = map[string]time.Time{}
	}
	r.added[addr] = time.Now()
}

func (r *recentOrigins) has(addr string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	added, known := r.added[addr]
	return known && time.Since(added) < time.Hour
}
