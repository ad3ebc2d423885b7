// Package ifrontend is the origin's side of dcc. It sends requests as they are
// given, verifies every origin, and says what failed in words for the user.
//
// It reads no proxy variables: on a workstation they name dcc itself.
package ifrontend

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/netip"
	"syscall"
	"time"

	"github.com/dcc-cache/dcc/internal/net/rawio"
)

const (
	connectTimeout = 10 * time.Second
	// replyTimeout outlasts the long polls that sites use.
	replyTimeout = 5 * time.Minute
	headTimeout  = 10 * time.Second
	maxReplyHead = 128 << 10
	// readBuffer takes most replies in one read.
	readBuffer = 16 << 10
)

// Config sets up a Client.
type Config struct {
	// Roots verify origins. Nil means the system's.
	Roots  *x509.CertPool
	Parent *Parent
	// Dial replaces the network, in tests and simulations.
	Dial func(ctx context.Context, addr string) (net.Conn, error)
}

// A Client is safe for concurrent use.
type Client struct {
	config   Config
	any      *http.Transport
	upgrades *http.Transport // HTTP/1.1 alone can switch protocols
	proxied  *http.Transport // to the parent
	parent   route
	hosts    hostCache
}

// New returns a Client.
func New(config Config) *Client {
	c := &Client{config: config}
	c.any, c.upgrades = c.transport("h2", "http/1.1"), c.transport("http/1.1")
	if c.parent.Parent = config.Parent; config.Parent != nil {
		c.proxied = c.parentTransport()
	}
	return c
}

func (c *Client) transport(protocols ...string) *http.Transport {
	sessions := tls.NewLRUClientSessionCache(256)
	return &http.Transport{
		DialContext: func(ctx context.Context, _, addr string) (net.Conn, error) {
			conn, err := c.dial(ctx, addr)
			if err != nil {
				return nil, err
			}
			return &tap{Conn: rawio.Wrap(conn)}, nil
		},
		DialTLSContext: func(ctx context.Context, _, addr string) (net.Conn, error) {
			return c.dialTLS(ctx, addr, &tls.Config{RootCAs: c.config.Roots, NextProtos: protocols, ClientSessionCache: sessions, MinVersion: tls.VersionTLS12})
		},
		ForceAttemptHTTP2: true, DisableCompression: true,
		MaxIdleConns: 256, MaxIdleConnsPerHost: 64, IdleConnTimeout: time.Minute,
		ResponseHeaderTimeout: replyTimeout, ExpectContinueTimeout: time.Second, MaxResponseHeaderBytes: maxReplyHead,
		ReadBufferSize: readBuffer,
		// After a sleep, one dead connection would otherwise hold up every request to its origin.
		HTTP2: &http.HTTP2Config{SendPingTimeout: 15 * time.Second, PingTimeout: 5 * time.Second},
	}
}

// Close closes the idle connections.
func (c *Client) Close() {
	c.any.CloseIdleConnections()
	if c.upgrades.CloseIdleConnections(); c.proxied != nil {
		c.proxied.CloseIdleConnections()
	}
}

// A Response is the origin's reply.
type Response struct {
	*http.Response
	// Local says that the origin is a different server for every machine: loopback or link-local.
	Local bool
	// Arrived says that the whole body came with the head, so reading it will not wait.
	Arrived bool
}

// Fetch sends a request, and follows no redirect. Its error is a *Failure.
func (c *Client) Fetch(request *http.Request) (*Response, error) {
	response, head := &Response{}, &rawHead{}
	ctx, cancel := context.WithCancelCause(request.Context())
	request = request.WithContext(httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(info httptrace.GotConnInfo) {
		if response.Local = isLocal(remoteIP(info.Conn)); c.parent.Parent != nil { // the connection may be to that
			response.Local = c.IsLocal(request.URL.Hostname())
		}
		if response.Local && isRemote(ctx) {
			_ = info.Conn.Close() // another client left it in the pool
			cancel(errLocalOnly)
		}
		if t, ok := info.Conn.(*tap); ok {
			t.record(head)
		}
	}}))
	if request.Header["User-Agent"] == nil {
		request.Header["User-Agent"] = nil // or net/http adds its own
	}
	transport := c.any
	if request.Header["Upgrade"] != nil {
		transport = c.upgrades
	}
	var err error
	direct := transport == c.upgrades || request.URL.Scheme != "http" || !c.viaParent(request.URL.Hostname())
	if !direct {
		if response.Response, err = c.proxied.RoundTrip(absolute(request)); err == nil {
			if err = refusalIn(response.Response); err != nil {
				_ = response.Body.Close()
			}
		}
	}
	if direct || c.fallsBack(err) {
		response.Response, err = transport.RoundTrip(request)
	}
	if err != nil {
		if cause := context.Cause(ctx); cause != nil {
			err = cause
		}
		return nil, failure(request.URL.Host, err)
	}
	if status := response.StatusCode; status < http.StatusOK && (status != http.StatusSwitchingProtocols || transport != c.upgrades) {
		_ = response.Body.Close()
		return nil, failure(request.URL.Host, fmt.Errorf("its status is %d", status))
	}
	head.restore(response)
	return response, nil
}

// Dial opens a connection for a tunnel. Its error is a *Failure.
func (c *Client) Dial(ctx context.Context, addr string) (net.Conn, error) {
	conn, err := c.dial(ctx, addr)
	if err != nil {
		return nil, failure(addr, err)
	}
	return conn, nil
}

type remoteKey struct{}

// ForRemoteClient marks requests from another machine, which may not reach this one's loopback and link-local origins.
func ForRemoteClient(ctx context.Context) context.Context {
	return context.WithValue(ctx, remoteKey{}, true)
}

// ForOwner undoes ForRemoteClient, for a server that the node's own settings name.
func ForOwner(ctx context.Context) context.Context { return context.WithValue(ctx, remoteKey{}, false) }

func isRemote(ctx context.Context) bool {
	remote, _ := ctx.Value(remoteKey{}).(bool)
	return remote
}

func (c *Client) dial(ctx context.Context, addr string) (net.Conn, error) {
	if host, _, _ := net.SplitHostPort(addr); c.viaParent(host) {
		if conn, err := c.tunnel(ctx, addr); !c.fallsBack(err) {
			return conn, err
		}
	}
	return c.dialDirectly(ctx, addr)
}

func (c *Client) dialDirectly(ctx context.Context, addr string) (net.Conn, error) {
	if c.config.Dial != nil {
		return c.config.Dial(ctx, addr)
	}
	dialer := net.Dialer{Timeout: connectTimeout, Control: func(_, address string, _ syscall.RawConn) error {
		if target, _ := netip.ParseAddrPort(address); isLocal(target.Addr()) && isRemote(ctx) {
			return errLocalOnly
		}
		return nil
	}}
	host, port, _ := net.SplitHostPort(addr)
	if isLocalName(host) { // RFC 6761: never a question for DNS
		addr = net.JoinHostPort("localhost", port)
	}
	return dialer.DialContext(ctx, "tcp", addr)
}

func (c *Client) dialTLS(ctx context.Context, addr string, config *tls.Config) (net.Conn, error) {
	raw, err := c.dial(ctx, addr)
	if err != nil {
		return nil, err
	}
	config.ServerName, _, _ = net.SplitHostPort(addr)
	conn := tls.Client(rawio.Wrap(raw), config)
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	if err := conn.HandshakeContext(ctx); err != nil {
		_ = raw.Close()
		return nil, handshakeError{err}
	}
	if conn.ConnectionState().NegotiatedProtocol == "h2" {
		return conn, nil
	}
	return &tap{Conn: conn}, nil
}
