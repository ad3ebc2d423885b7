package http1

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptrace"
	"net/textproto"
	"os"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dcc-cache/dcc/internal/clientconn"
	"github.com/dcc-cache/dcc/internal/httpcache"
)

const (
	// ReplyTimeout is how long an origin may think, once it has the whole request. It outlasts the long polls that sites use.
	ReplyTimeout = 5 * time.Minute
	// headTimeout is how long a head may take once it has begun.
	headTimeout = 10 * time.Second
	maxInterim  = 32
	// uploadGrace is how long a refusal that has ended waits to hear that its request has too.
	uploadGrace = 50 * time.Millisecond
)

// ErrStale reports a connection that the origin had given up before it was used again. The origin sent no reply.
var ErrStale = errors.New("the origin closed a connection that it had kept open")

var errEndlessInterim = errors.New("it has too many 1xx replies")

// A Reply is a final response.
type Reply struct {
	*http.Response
	// Doubtful says that the head was malformed in a way that leaves its meaning or its body's end to a guess.
	Doubtful bool
	// Arrived says that the whole body came with the head.
	Arrived bool
}

// An exchange is one request and its reply. It owns the connection until finish.
type exchange struct {
	conn    *Conn
	request *http.Request
	client  *clientconn.Conn
	started time.Time
	// untie stops the request's context from closing the connection, and reports whether it had yet to.
	untie func() bool
	// written is closed when the request has been sent, or has failed with writeErr.
	written  chan struct{}
	writeErr error
	finished atomic.Bool

	// mu orders the changes to the read deadline, which the upload and the reply both make.
	mu       sync.Mutex
	replying bool
}

// Exchange sends a request, and returns when the reply's head has come. The request's body is sent
// as it arrives, also while the reply is read. Interim replies go to the request's httptrace.ClientTrace.
// The connection returns to its pool or is closed when the reply's body ends or is closed. If the origin has
// accepted a request that it is still reading, closing the reply's body waits for that, or for the context to end.
func (c *Conn) Exchange(request *http.Request, client *clientconn.Conn) (*Reply, error) {
	ctx := request.Context()
	x := &exchange{conn: c, request: request, client: client, started: time.Now(), written: make(chan struct{})}
	x.untie = context.AfterFunc(ctx, c.Close)
	if request.Body == nil {
		x.write()
	} else {
		_ = c.net.SetReadDeadline(time.Time{})
		go x.write()
	}
	reply, err := x.read()
	if err != nil {
		x.finish(reuse{})
		return nil, x.explain(err)
	}
	return reply, nil
}

// explain prefers the reason for which the context ended, since that is what closed the connection.
func (x *exchange) explain(err error) error {
	if cause := context.Cause(x.request.Context()); cause != nil {
		return cause
	}
	return err
}

// write sends the request. A failure to send is left for read to find: the origin may have
// refused the request and stopped reading, and then its reply says more than the failure does.
func (x *exchange) write() {
	c := x.conn
	if c.key.ViaParent {
		x.writeErr = x.request.WriteProxy(c.out)
	} else {
		x.writeErr = x.request.Write(c.out)
	}
	if x.writeErr == nil {
		x.writeErr = c.out.Flush()
	}
	timeout := ReplyTimeout
	if x.writeErr != nil {
		timeout = time.Second // for a reply that is on its way already
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	if !x.replying {
		_ = c.net.SetReadDeadline(time.Now().Add(timeout))
	}
	close(x.written)
}

func (x *exchange) isWritten() bool {
	select {
	case <-x.written:
		return true
	default:
		return false
	}
}

// setReplying moves between waiting for a head and reading one.
func (x *exchange) setReplying(replying bool) {
	x.mu.Lock()
	defer x.mu.Unlock()
	x.replying = replying
	var deadline time.Time
	if replying {
		deadline = time.Now().Add(headTimeout)
	} else if x.isWritten() {
		deadline = time.Now().Add(ReplyTimeout)
	}
	_ = x.conn.net.SetReadDeadline(deadline)
}

func (x *exchange) read() (*Reply, error) {
	c := x.conn
	err := c.awaitReply()
	timedOut := errors.Is(err, os.ErrDeadlineExceeded)
	if timedOut && x.isWritten() && x.writeErr != nil {
		return nil, fmt.Errorf("the request could not be sent: %w", x.writeErr)
	}
	if err != nil && !timedOut && c.firstByte != nil {
		return nil, fmt.Errorf("%w: %w", ErrStale, err)
	}
	if err != nil {
		return nil, err
	}
	h, err := x.readFinalHead()
	if err != nil {
		return nil, err
	}
	if x.isFarewell(h) {
		return nil, ErrStale
	}
	return x.replyOf(h)
}

// isFarewell recognises the 408 with which some origins close an unused connection. It was on its way before the request was.
func (x *exchange) isFarewell(h *head) bool {
	return h.status == http.StatusRequestTimeout && !h.keepsAlive() && x.conn.reused && IsRepeatable(x.request) && time.Since(x.started) < time.Second
}

// IsRepeatable reports whether a request may be sent twice (RFC 9110 §9.2.2).
// PUT and DELETE may be too, but their bodies can be too large to keep.
func IsRepeatable(request *http.Request) bool {
	switch request.Method {
	case "", http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodTrace:
		return true
	}
	return false
}

// readFinalHead passes on the interim replies before it.
func (x *exchange) readFinalHead() (*head, error) {
	trace := httptrace.ContextClientTrace(x.request.Context())
	doubtful := false
	for range maxInterim + 1 {
		x.setReplying(true)
		h, err := readHead(x.conn.in)
		if err != nil {
			return nil, err
		}
		doubtful = doubtful || h.doubtful
		if h.status >= http.StatusOK || h.status == http.StatusSwitchingProtocols {
			h.doubtful = doubtful
			return h, nil
		}
		if trace != nil && trace.Got1xxResponse != nil {
			err = trace.Got1xxResponse(h.status, textproto.MIMEHeader(h.fields))
		}
		if err != nil {
			return nil, err
		}
		x.setReplying(false)
		_, err = x.conn.in.Peek(1)
		if err != nil {
			return nil, err
		}
	}
	return nil, errEndlessInterim
}

func (x *exchange) replyOf(h *head) (*Reply, error) {
	c := x.conn
	response := x.responseOf(h)
	if h.status == http.StatusSwitchingProtocols {
		return x.upgrade(response)
	}
	f, err := h.frame(x.request.Method, c.in)
	if err != nil {
		return nil, err
	}
	// Small servers often end a redirect or an error by closing. Elsewhere that could pass a cut reply off as an empty document.
	if h.cut && (c.key.TLS || f.endsWithConnection() && h.status < http.StatusMultipleChoices) {
		return nil, io.ErrUnexpectedEOF
	}
	_ = c.net.SetReadDeadline(time.Time{})
	response.ContentLength = f.length
	if f.bodiless && x.request.Method != http.MethodHead {
		response.ContentLength = 0
	}
	if f.chunked {
		response.TransferEncoding = []string{"chunked"}
		declareTrailers(response)
	}
	// A login's connection serves one user and nothing from it is stored, so a doubtful reply need not end the login.
	isLogin := c.key.Login != nil
	response.Close = h.doubtful && !isLogin || f.endsWithConnection() || !h.keepsAlive()
	b := &body{x: x, source: f.reader(c.in, response), next: reuse{allowed: !response.Close}}
	b.next.timeout, b.next.promised = h.keepAliveTimeout()
	b.wantsUpload = h.status < http.StatusMultipleChoices || isLogin && h.status == http.StatusUnauthorized
	response.Body = b
	reply := &Reply{Response: response, Doubtful: h.doubtful}
	reply.Arrived = f.bodiless || f.length >= 0 && f.length <= int64(c.in.Buffered())
	if f.bodiless || f.length == 0 {
		b.end()
	}
	return reply, nil
}

func (x *exchange) responseOf(h *head) *http.Response {
	response := &http.Response{
		Status: strconv.Itoa(h.status) + " " + http.StatusText(h.status), StatusCode: h.status,
		Proto: "HTTP/1." + strconv.Itoa(h.minor), ProtoMajor: 1, ProtoMinor: h.minor,
		Header: h.fields, Request: x.request,
	}
	if secure, ok := x.conn.net.(*tls.Conn); ok {
		response.TLS = new(secure.ConnectionState())
	}
	return response
}

// declareTrailers moves the names in the Trailer field to the response's Trailer, as net/http does.
func declareTrailers(response *http.Response) {
	for name := range httpcache.Elements(response.Header["Trailer"]...) {
		if response.Trailer == nil {
			response.Trailer = http.Header{}
		}
		response.Trailer[http.CanonicalHeaderKey(name)] = nil
	}
	delete(response.Header, "Trailer")
}

// upgrade hands the connection over, as the response's body.
func (x *exchange) upgrade(response *http.Response) (*Reply, error) {
	if x.request.Header["Upgrade"] == nil {
		return nil, errors.New("its status is 101, but no upgrade was asked for")
	}
	if !x.untie() {
		return nil, context.Cause(x.request.Context())
	}
	_ = x.conn.net.SetReadDeadline(time.Time{})
	response.Body = upgraded{x.conn}
	return &Reply{Response: response}, nil
}

// finish gives the connection up. It is kept if the reply allows that, and nothing of either message is left on it.
func (x *exchange) finish(next reuse) {
	if x.finished.Swap(true) {
		return
	}
	if !next.allowed {
		x.untie()
		x.conn.Close()
		return
	}
	if !x.isWritten() {
		select {
		case <-x.written:
		case <-time.After(uploadGrace):
		}
	}
	open := x.untie()
	clean := x.conn.in.Buffered() == 0 || x.conn.key.Login != nil // for which the pool skips stray line ends
	if open && x.isWritten() && x.writeErr == nil && clean {
		x.conn.pool.putBack(x.conn, x.client, next)
	} else {
		x.conn.Close()
	}
}
