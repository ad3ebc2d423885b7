package manager

import (
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/dcc-cache/dcc/ifrontend"
	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/policy"
)

// An originReply is a reply whose body has yet to be read.
type originReply struct {
	httpcache.Reply
	route
	asking
	response *http.Response
	upgrade  []string
	size     int64 // -1 if unknown
	arrived  bool  // the whole body, with the head
	checked  bool  // against a hash
	proven   bool  // to be what a request with no cookie gets

	// interrupt ends the request, from any goroutine, whoever has the body.
	interrupt func()
	// body and cancel pass to whoever takes the reply.
	body   io.Reader
	cancel func()
}

// A route is how a reply came.
type route struct {
	addr netip.Addr
	// local says that it is from this machine, and unencrypted that it came over plain HTTP.
	local, unencrypted bool
	// doubtful says that it was malformed.
	doubtful           bool
	mirrored, fromSite bool
	// viaParent says that addr may not be the origin's.
	viaParent bool
}

// An asking is how a reply's request differed from the client's.
type asking struct {
	// widened asked for the whole, in place of "bytes=0-".
	widened bool
	// validating asked whether the candidate has changed.
	validating bool
	// early was sent before the candidate was found.
	early bool
	// describesCandidate was a HEAD in place of a validation, and has shown the candidate's file.
	describesCandidate bool
}

func newOriginReply(response *ifrontend.Response, requested time.Time, cancel func()) *originReply {
	r := &originReply{
		Reply:    httpcache.Reply{Status: response.StatusCode, Header: response.Header, Requested: requested, Received: time.Now()},
		route:    route{addr: response.Addr, local: response.Local, doubtful: response.Doubtful, viaParent: response.ViaParent},
		response: response.Response, upgrade: response.Header["Upgrade"], size: response.ContentLength, arrived: response.Arrived, body: response.Body,
		interrupt: cancel,
		cancel: func() {
			cancel()
			_ = response.Body.Close()
		},
	}
	r.unencrypted = response.Request != nil && response.Request.URL.Scheme == "http"
	httpcache.RemoveHopByHop(r.Header)
	return r
}

func (r *originReply) close() {
	_, cancel := r.take()
	if cancel != nil {
		cancel()
	}
}

// take moves the body to a new owner.
func (r *originReply) take() (body io.Reader, cancel func()) {
	cancel = r.cancel
	r.cancel = nil
	return r.body, cancel
}

func (r *originReply) contentType() string { return r.Header.Get("Content-Type") }

// cacheStatus returns the Cache-Status of a reply that is passed on.
func (r *originReply) cacheStatus(forward httpcache.Forward) httpcache.Status {
	if r.mirrored {
		return httpcache.Status{Forward: forward, Detail: "mirror"}
	}
	return httpcache.Status{Forward: forward}
}

// confirms recognises a 304 for the candidate, a part of the same version, and a whole reply that says no more than a 304 would:
// to a HEAD (RFC 9111 §4.3.5), to an early request, or to a signed URL for the same hash.
func (r *originReply) confirms(c *candidate, method string) bool {
	if r.describesCandidate {
		return true
	}
	if r.Status == http.StatusNotModified {
		return r.validating
	}
	if r.Status == http.StatusPartialContent { // from an origin that looks at the range before the precondition
		whole, _ := r.asWhole()
		return whole != nil && !c.needsRefetch && whole.size == c.Body.Size() && c.Status == http.StatusOK && c.SameBytes(r.Header, r.Received)
	}
	sameSize := r.size < 0 || r.size == c.Body.Size()
	if c.needsRefetch || r.Status != http.StatusOK || c.Status != http.StatusOK || c.Contradicts(r.Header) || !sameSize {
		return false
	}
	if c.Guarded && c.Immutable {
		return true
	}
	return (method == http.MethodHead || r.early || c.Guarded || c.Signature != 0 && c.Fields.Get("Etag") != "") && c.SameBytes(r.Header, r.Received)
}

// updating returns the reply that a candidate becomes with this confirmation. It has no body to read.
func (r *originReply) updating(c *candidate) *originReply {
	return &originReply{Reply: c.Updated(r.Reply), route: r.route, size: c.Body.Size()}
}

// isKeepable reports whether a stored copy would be sure to say all that the reply does, and no secret.
func (r *originReply) isKeepable() bool {
	// A body that ends when the connection does looks the same when it is cut short.
	framed := r.size >= 0 || r.checked || r.response.ProtoMajor > 1 || slices.Contains(r.response.TransferEncoding, "chunked")
	return framed && !r.hasSecretLocation() && !r.isStream() && len(r.response.Trailer) == 0
}

// hasSecretLocation reports whether the reply names a URL that may grant access.
func (r *originReply) hasSecretLocation() bool {
	location, err := url.Parse(r.Header.Get("Location"))
	return err != nil || location.User != nil || policy.IsSigned(location.RawQuery)
}

// isStream reports whether the body is live, such as events, a camera or a radio. A copy would start at the wrong moment, and might never end.
func (r *originReply) isStream() bool {
	contentType := strings.ToLower(r.contentType())
	if strings.HasPrefix(contentType, "text/event-stream") || strings.HasPrefix(contentType, "multipart/x-mixed-replace") {
		return true
	}
	isMedia := strings.HasPrefix(contentType, "audio/") || strings.HasPrefix(contentType, "video/")
	return isMedia && r.size < 0 && r.Header["Etag"] == nil && r.Header["Last-Modified"] == nil
}

// checkHash makes the body fail unless it has the hash in the request's URL. It reports
// false if there is a hash, but the body is encoded and cannot be checked.
func (r *originReply) checkHash(asked *request) bool {
	hash := asked.hashFor(r.Status, r.contentType())
	if hash == nil {
		return true
	}
	if encoding := r.Header.Get("Content-Encoding"); encoding != "" && encoding != "identity" {
		return false
	}
	r.body = hash.Check(r.body)
	r.checked = true
	return true
}

// peek returns the first bytes of the body, if they come within a second, and leaves them to be read.
func (r *originReply) peek() []byte {
	if r.body == nil {
		return nil
	}
	p := r.readAhead(1)
	select {
	case <-p.peeked:
		return p.start
	case <-time.After(time.Second):
		return nil
	}
}

// readAhead starts to read at least that many bytes of the body, and leaves them to be read again.
func (r *originReply) readAhead(least int) *peekedBody {
	p := &peekedBody{rest: r.body, peeked: make(chan struct{})}
	r.body = p
	go p.readStart(least)
	return p
}

// A peekedBody is a body whose start is read ahead of its reader.
type peekedBody struct {
	rest io.Reader
	// peeked closes when start and err are set.
	peeked chan struct{}
	start  []byte
	err    error
}

func (p *peekedBody) readStart(least int) {
	defer close(p.peeked)
	buf := make([]byte, max(least, 512))
	for len(p.start) < least && p.err == nil {
		var n int
		n, p.err = p.rest.Read(buf[len(p.start):])
		p.start = buf[:len(p.start)+n]
	}
}

func (p *peekedBody) Read(buf []byte) (int, error) {
	<-p.peeked
	if len(p.start) > 0 {
		n := copy(buf, p.start)
		p.start = p.start[n:]
		return n, nil
	}
	if p.err != nil {
		return 0, p.err
	}
	return p.rest.Read(buf)
}
