// Package ifrontend is the origin's side of dcc. It sends requests as they are
// given, verifies every origin, and says what failed in words for the user.
//
// It reads no proxy variables: on a workstation they name dcc itself.
package ifrontend

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"

	"golang.org/x/net/http/httpguts"

	"github.com/dcc-cache/dcc/ifrontend/internal/http1"
	"github.com/dcc-cache/dcc/internal/clientconn"
)

// Config sets up a Client.
type Config struct {
	// Roots verify origins. Nil means the system's.
	Roots  *x509.CertPool
	Parent *Parent
	// Dial replaces the network, in tests and simulations.
	Dial func(ctx context.Context, addr string) (net.Conn, error)
	// OnObstacle, if set, hears of an origin that asks for a client certificate, or with which TLS fails although it answers.
	OnObstacle func(addr string, cause error)
}

// A Client is safe for concurrent use.
type Client struct {
	config Config
	// http1 and http2 keep the open connections, and http1Only the origins that are not to be asked for HTTP/2.
	http1     http1.Pool
	http2     *http.Transport
	http1Only recentOrigins
	sessions  tls.ClientSessionCache
	issuers   issuerCache
	parent    route
	hosts     hostCache
	spares    spares
	// certificateAskers are the origins that have asked for a client certificate.
	certificateAskers recentOrigins
	// caller stands for the client connection of the requests that did not come through a front end.
	caller clientconn.Conn
}

// New returns a Client.
func New(config Config) *Client {
	c := &Client{config: config, sessions: tls.NewLRUClientSessionCache(256)}
	c.parent.Parent = config.Parent
	c.http2 = c.newHTTP2()
	return c
}

// Close closes the idle connections.
func (c *Client) Close() {
	c.http1.CloseIdle()
	c.http2.CloseIdleConnections()
}

// A Response is the origin's reply.
type Response struct {
	*http.Response
	// Local says that the origin is a different server for every machine: loopback or link-local.
	Local bool
	// Arrived says that the whole body came with the head, so reading it will not wait.
	Arrived bool
	// Doubtful says that the reply was malformed, and has been read as a browser would, or that
	// the client could have got another with a certificate of its own. It must not be stored.
	Doubtful bool
	// Addr is where the reply came from. It is the parent's address if the request went through that.
	Addr netip.Addr
	// ViaParent says that it may have.
	ViaParent bool
}

// A fetch is one request on its way, which may take several attempts.
type fetch struct {
	*Client
	request *http.Request
	client  *clientconn.Conn
	// login is the client if it has signed in to this origin, and otherwise nil.
	login  *clientconn.Conn
	addr   string
	upload *upload // nil if there is no body
}

// Fetch sends a request, and follows no redirect. Its error is a *Failure.
//
// Once a request has signed in by NTLM or Negotiate, the requests that come to the
// front end on the same connection have their own connection to that origin.
func (c *Client) Fetch(request *http.Request) (*Response, error) {
	f := &fetch{Client: c, request: request, client: cmp.Or(clientconn.From(request.Context()), &c.caller), addr: addrOf(request.URL)}
	if f.client.IsLogin(request) {
		f.login = f.client
	}
	if request.Header["User-Agent"] == nil {
		request.Header["User-Agent"] = nil // or net/http adds its own
	}
	if request.Body != nil && request.Body != http.NoBody {
		f.upload = newUpload(request.Body)
		defer f.upload.settle()
	}
	response, err := f.send()
	if err != nil {
		return nil, failure(request.URL.Host, cmp.Or(context.Cause(request.Context()), err))
	}
	f.adaptToInterception(response)
	return response, nil
}

// send chooses the way to the origin.
func (f *fetch) send() (*Response, error) {
	err := checkRequest(f.request)
	if err != nil {
		return nil, err
	}
	secure := f.request.URL.Scheme == "https"
	// Only HTTP/1.1 can switch protocols or sign in a connection.
	upgrades := f.request.Header["Upgrade"] != nil
	if secure && !upgrades && f.login == nil && !f.http1Only.has(f.addr) {
		response, err := f.sendHTTP2()
		if !errors.Is(err, errNoHTTP2) {
			return response, err
		}
	}
	if !secure && !upgrades && f.viaParent(f.request.URL.Hostname()) {
		response, err := f.sendToParent()
		if !f.fallsBack(err) {
			return response, err
		}
	}
	response, err := f.sendHTTP1(http1.Key{Addr: f.addr, TLS: secure, Login: f.login})
	if err == nil && !secure && asksForLogin(response.Response) {
		// Without this, a client that knows that it uses a proxy does not try (RFC 4559 §6).
		response.Header["Proxy-Support"] = []string{sessionBased}
	}
	return response, err
}

const sessionBased = "Session-Based-Authentication"

func asksForLogin(response *http.Response) bool {
	return response.StatusCode == http.StatusUnauthorized && clientconn.NamesLogin(response.Header["Www-Authenticate"])
}

func checkRequest(request *http.Request) error {
	if scheme := request.URL.Scheme; scheme != "http" && scheme != "https" {
		return fmt.Errorf("the scheme %q is not HTTP", scheme)
	}
	if request.Method != "" && !httpguts.ValidHeaderFieldName(request.Method) {
		return fmt.Errorf("the method %q is malformed", request.Method)
	}
	return nil
}

// attempt returns the request for one try, with its body from the start.
func (f *fetch) attempt(ctx context.Context) (*http.Request, error) {
	request := f.request.WithContext(ctx)
	request.Body = nil
	if f.upload == nil {
		return request, nil
	}
	var err error
	request.GetBody = f.upload.restart
	request.Body, err = f.upload.restart()
	return request, err
}

// sendHTTP1 uses an open connection if there is one. If the origin has given that up, a repeatable request gets a new one.
func (f *fetch) sendHTTP1(key http1.Key) (*Response, error) {
	repeatable := http1.IsRepeatable(f.request)
	if conn := f.http1.Take(key, f.client, repeatable); conn != nil {
		response, err := f.exchange(conn, key)
		if !errors.Is(err, http1.ErrStale) || !repeatable || !f.upload.canRestart() {
			return response, err
		}
	}
	conn, err := f.dialHTTP1(f.request.Context(), key)
	if err != nil {
		return nil, err
	}
	return f.exchange(f.http1.NewConn(key, conn), key)
}

func (f *fetch) exchange(conn *http1.Conn, key http1.Key) (*Response, error) {
	response := &Response{}
	request, err := f.attempt(f.request.Context())
	if err == nil {
		err = f.locate(response, conn.RemoteAddr())
	}
	if err != nil {
		conn.Close()
		return nil, err
	}
	if f.upload != nil && !http1.IsRepeatable(request) {
		f.upload.stopKeeping()
	}
	if key.ViaParent {
		f.addressToParent(request)
	}
	if request.Body != nil && request.ContentLength <= 0 {
		request.TransferEncoding = []string{"chunked"} // or net/http would wait to see if the body is empty
	}
	reply, err := conn.Exchange(request, f.client)
	if err != nil {
		return nil, err
	}
	response.Response, response.Arrived, response.Doubtful = reply.Response, reply.Arrived, reply.Doubtful
	return response, nil
}

// locate notes where a connection leads. It refuses a local origin to a client on
// another machine, for whom a client on this one may have left the connection open.
func (f *fetch) locate(response *Response, remote net.Addr) error {
	addr, _ := remote.(*net.TCPAddr)
	response.Addr = addr.AddrPort().Addr().Unmap()
	response.Local = isLocal(response.Addr)
	if f.parent.Parent != nil { // the connection may be to that
		response.ViaParent = true
		response.Local = f.IsLocal(f.request.URL.Hostname())
	}
	if response.Local && isRemote(f.request.Context()) {
		return errLocalOnly
	}
	return nil
}
