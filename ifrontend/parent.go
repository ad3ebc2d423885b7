package ifrontend

import (
	"bufio"
	"context"
	"crypto/tls"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/dcc-cache/dcc/ifrontend/internal/http1"
	"github.com/dcc-cache/dcc/internal/httpcache"
)

// A Parent is an upstream proxy.
type Parent struct {
	// URL is http or https, with any credentials.
	URL *url.URL
	// Skips, if set, reports whether a host is reached directly.
	Skips func(host string) bool
	// Fallback goes directly to origins while the parent cannot be reached.
	Fallback bool
}

const (
	// With a way round it, a parent gets this long to accept, and after a failure is left alone for parentRest.
	fallbackTimeout = time.Second
	parentRest      = 15 * time.Second
)

// A parentError is a failure to reach the parent, which has therefore seen nothing of the request.
type parentError struct{ error }

func (e parentError) Unwrap() error { return e.error }

// A refusal is the parent's own answer, in place of an origin's.
type refusal struct{ status int }

func (r refusal) Error() string { return fmt.Sprint(r.status, " ", http.StatusText(r.status)) }

// route says when to use the parent.
type route struct {
	*Parent
	failed atomic.Int64 // when, in Unix nanoseconds
}

// viaParent reports whether to ask the parent for a host. To a parent on another machine, localhost would be that machine.
func (c *Client) viaParent(host string) bool {
	p := &c.parent
	return p.Parent != nil && (p.Skips == nil || !p.Skips(host)) && (!c.IsLocal(host) || c.IsLocal(p.URL.Hostname())) &&
		(!p.Fallback || time.Since(time.Unix(0, p.failed.Load())) > parentRest)
}

func (c *Client) fallsBack(err error) bool {
	_, unreachable := errors.AsType[parentError](err)
	return unreachable && c.parent.Fallback
}

func (c *Client) dialParent(ctx context.Context) (net.Conn, error) {
	p, timeout := &c.parent, connectTimeout
	if p.Fallback {
		timeout = fallbackTimeout
	}
	dialCtx, cancel := context.WithTimeout(ForOwner(ctx), timeout)
	defer cancel()
	conn, err := c.dialDirectly(dialCtx, addrOf(p.URL))
	if err == nil && p.URL.Scheme == "https" {
		secure := tls.Client(conn, &tls.Config{RootCAs: c.config.Roots, ServerName: p.URL.Hostname(), MinVersion: tls.VersionTLS12})
		err = secure.HandshakeContext(dialCtx)
		if err != nil {
			_ = conn.Close()
		}
		conn = secure
	}
	if err != nil {
		if ctx.Err() == nil {
			p.failed.Store(time.Now().UnixNano())
		}
		return nil, parentError{err}
	}
	return conn, nil
}

// sendToParent has the parent fetch a plain HTTP request.
func (f *fetch) sendToParent() (*Response, error) {
	key := http1.Key{ViaParent: true, Login: f.login}
	if f.login != nil {
		key.Addr = f.addr // the parent in turn ties its connection to one origin's
	}
	response, err := f.sendHTTP1(key)
	if err != nil {
		return nil, err
	}
	err = refusalIn(response.Response)
	if err != nil {
		_ = response.Body.Close()
		return nil, err
	}
	if response.Header.Get("Proxy-Support") != "" {
		// The parent means this for dcc alone, but dcc keeps logins apart too, so it holds for the client.
		response.Header["Connection"] = slices.DeleteFunc(slices.Collect(httpcache.Elements(response.Header["Connection"]...)), func(name string) bool {
			return strings.EqualFold(name, "Proxy-Support")
		})
	}
	return response, nil
}

// addressToParent gives a request the target and the fields that a proxy takes.
func (c *Client) addressToParent(request *http.Request) {
	target := *request.URL
	if strings.HasPrefix(target.Opaque, "/") && !strings.HasPrefix(target.Opaque, "//") {
		target.Opaque = "//" + target.Host + target.Opaque
	}
	request.URL = &target
	request.Header = maps.Clone(request.Header)
	c.addParentFields(request.Context(), request.Header)
}

func (c *Client) addParentFields(ctx context.Context, h http.Header) {
	if via, _ := ctx.Value(viaKey{}).([]string); via != nil {
		h["Via"] = via
	}
	if user := c.parent.URL.User; user != nil {
		password, _ := user.Password()
		h.Set("Proxy-Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(user.Username()+":"+password)))
	}
}

// refusalIn recognises a reply that the parent made up, because of this node's credentials or an origin that it cannot reach.
func refusalIn(response *http.Response) error {
	h, status := response.Header, response.StatusCode
	own := h["X-Squid-Error"] != nil || strings.Contains(h.Get("Proxy-Status"), "error=") || strings.HasSuffix(h.Get("Cache-Status"), "detail=error")
	if status == http.StatusProxyAuthRequired || own && status >= http.StatusBadGateway && status <= http.StatusGatewayTimeout {
		return refusal{status}
	}
	return nil
}

type viaKey struct{}

// WithVia gives the requests and tunnels that go to a parent a Via field, by which a loop shows.
func WithVia(ctx context.Context, via []string) context.Context {
	return context.WithValue(ctx, viaKey{}, via)
}

// tunnel connects to addr through the parent.
func (c *Client) tunnel(ctx context.Context, addr string) (net.Conn, error) {
	conn, err := c.dialParent(ctx)
	if err != nil {
		return nil, err
	}
	request := &http.Request{Method: http.MethodConnect, URL: &url.URL{Opaque: addr}, Host: addr, Header: http.Header{"User-Agent": nil}}
	c.addParentFields(ctx, request.Header)
	ctx, cancel := context.WithTimeout(ctx, 2*connectTimeout)
	defer cancel()
	untie := context.AfterFunc(ctx, func() { _ = conn.Close() })
	var response *http.Response
	err = request.Write(conn)
	if err == nil {
		// A byte at a time, since what follows the head is the origin's.
		response, err = http.ReadResponse(bufio.NewReader(oneByte{io.LimitReader(conn, http1.MaxHead)}), request) //nolint:bodyclose // its body is the tunnel
	}
	if !untie() {
		err = ctx.Err()
	} else if err == nil && response.StatusCode/100 != 2 {
		err = refusal{response.StatusCode}
	}
	if err != nil {
		_ = conn.Close()
		return nil, err
	}
	return conn, nil
}

type oneByte struct{ io.Reader }

func (o oneByte) Read(p []byte) (int, error) { return o.Reader.Read(p[:min(len(p), 1)]) }
