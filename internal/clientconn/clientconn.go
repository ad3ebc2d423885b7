// Package clientconn lets the origin's side of dcc know which client connection a request came on.
//
// NTLM and Negotiate sign in a connection, not a request (RFC 4559 §6). The origin then takes
// every later request on that connection to be the same user's, although none has credentials.
package clientconn

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
)

// These say why an intercepted connection would have been better off in a tunnel.
var (
	ErrNotHTTP           = errors.New("it speaks another protocol than HTTP")
	ErrOtherHost         = errors.New("its requests name another host than its tunnel")
	ErrClientCertificate = errors.New("the origin asks for a client certificate")
)

// A Conn stands for one connection from a client. Its zero value is ready for use.
type Conn struct {
	// Multiplexed says that the client speaks HTTP/2.
	Multiplexed atomic.Bool
	// Intercepted says that dcc has ended the client's TLS in place of the origin.
	Intercepted atomic.Bool

	signedInAnywhere atomic.Bool

	mu      sync.Mutex
	origins []string // those that it has signed in to
	closed  bool
	onClose []func()
}

type contextKey struct{}

// With returns a context for the requests that come on conn.
func With(ctx context.Context, conn *Conn) context.Context {
	return context.WithValue(ctx, contextKey{}, conn)
}

// From returns the connection of a request's context, or nil.
func From(ctx context.Context) *Conn {
	conn, _ := ctx.Value(contextKey{}).(*Conn)
	return conn
}

// NamesLogin reports whether the lines of an Authorization or WWW-Authenticate
// field name a scheme that signs in a connection.
func NamesLogin(lines []string) bool {
	for _, line := range lines {
		for element := range strings.SplitSeq(line, ",") {
			words := strings.Fields(element)
			if len(words) == 0 {
				continue
			}
			switch strings.ToLower(words[0]) {
			case "ntlm", "negotiate", "nego2", "kerberos":
				return true
			}
		}
	}
	return false
}

// IsLogin reports whether a request signs this connection in to its origin, or follows one that did.
// Such a request is one user's, whatever its fields say.
func (c *Conn) IsLogin(r *http.Request) bool {
	signsIn := NamesLogin(r.Header["Authorization"])
	if !signsIn && !c.HasLogin() {
		return false
	}
	origin := originOf(r)
	c.mu.Lock()
	defer c.mu.Unlock()
	if slices.Contains(c.origins, origin) {
		return true
	}
	if signsIn {
		c.origins = append(c.origins, origin)
		c.signedInAnywhere.Store(true)
	}
	return signsIn
}

func originOf(r *http.Request) string {
	port := r.URL.Port()
	if port == "" && r.URL.Scheme == "https" {
		port = "443"
	} else if port == "" {
		port = "80"
	}
	return r.URL.Scheme + "://" + strings.ToLower(r.URL.Hostname()) + ":" + port
}

// HasLogin reports whether the connection has signed in to any origin.
func (c *Conn) HasLogin() bool { return c.signedInAnywhere.Load() }

// OnClose has release called when the connection closes, or at once if it has.
func (c *Conn) OnClose(release func()) {
	c.mu.Lock()
	closed := c.closed
	if !closed {
		c.onClose = append(c.onClose, release)
	}
	c.mu.Unlock()
	if closed {
		release()
	}
}

// Close says that the client has gone. It may be called more than once.
func (c *Conn) Close() {
	c.mu.Lock()
	releases := c.onClose
	c.onClose = nil
	c.closed = true
	c.mu.Unlock()
	for _, release := range releases {
		release()
	}
}
