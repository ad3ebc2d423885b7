package manager

import (
	"bufio"
	"bytes"
	"errors"
	"hash"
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
	response *http.Response
	upgrade  []string
	size     int64 // -1 if unknown
	local    bool
	arrived  bool // the whole body, with the head
	checked  bool // against a hash
	doubtful bool // it was malformed
	standIn  bool // it is a portal's page or the like, in place of the file
	early    bool // its request was sent while the search went on
	addr     netip.Addr

	// body and cancel pass to whoever takes the reply.
	body   io.Reader
	cancel func()
}

func newOriginReply(response *ifrontend.Response, requested time.Time, cancel func()) *originReply {
	r := &originReply{
		Reply:    httpcache.Reply{Status: response.StatusCode, Header: response.Header, Requested: requested, Received: time.Now()},
		response: response.Response, upgrade: response.Header["Upgrade"], size: response.ContentLength, local: response.Local, arrived: response.Arrived, doubtful: response.Doubtful, addr: response.Addr,
		body: response.Body,
		cancel: func() {
			cancel()
			_ = response.Body.Close()
		},
	}
	httpcache.RemoveHopByHop(r.Header)
	return r
}

func (r *originReply) close() {
	if r.cancel != nil {
		r.cancel()
	}
}

// peek returns the first bytes of the body, as many as come at once, and leaves them to be read.
func (r *originReply) peek() []byte {
	if r.body == nil {
		return nil
	}
	const most = 512
	buffered := bufio.NewReaderSize(r.body, most)
	r.body = buffered
	_, _ = buffered.Peek(1) // the source repeats its error for the next reader
	start, _ := buffered.Peek(buffered.Buffered())
	return start
}

// take moves the body to a new owner.
func (r *originReply) take() (body io.Reader, cancel func()) {
	body, cancel, r.cancel = r.body, r.cancel, nil
	return body, cancel
}

// isKeepable reports whether a stored copy would be sure to say all that the reply does, and no secret.
func (r *originReply) isKeepable() bool {
	// A body that ends when the connection does looks the same when it is cut short.
	framed := r.size >= 0 || r.checked || r.response.ProtoMajor > 1 || slices.Contains(r.response.TransferEncoding, "chunked")
	location, err := url.Parse(r.Header.Get("Location"))
	signed := err != nil || location.User != nil || policy.IsSigned(location.RawQuery)
	return framed && !signed && !r.isStream() && len(r.response.Trailer) == 0
}

// isStream reports whether the body is live, such as events, a camera or a radio. A copy would start at the wrong moment, and might never end.
func (r *originReply) isStream() bool {
	contentType := strings.ToLower(r.Header.Get("Content-Type"))
	if strings.HasPrefix(contentType, "text/event-stream") || strings.HasPrefix(contentType, "multipart/x-mixed-replace") {
		return true
	}
	isMedia := strings.HasPrefix(contentType, "audio/") || strings.HasPrefix(contentType, "video/")
	return isMedia && r.size < 0 && r.Header["Etag"] == nil && r.Header["Last-Modified"] == nil
}

// checkHash makes the body fail unless it has the hash in its URL. It reports
// false if there is a hash, but the body is encoded and cannot be checked.
func (r *originReply) checkHash(verdict policy.Verdict) bool {
	if verdict.NewHash == nil || r.Status != http.StatusOK {
		return true
	}
	if encoding := r.Header.Get("Content-Encoding"); encoding != "" && encoding != "identity" {
		return false
	}
	r.body, r.checked = newHashReader(r.body, verdict), true
	return true
}

// lacksBody reports whether an empty reply belies the hash in its URL. It has no last byte for checkHash to hold back.
func (r *originReply) lacksBody(verdict policy.Verdict) bool {
	return verdict.NewHash != nil && r.Status == http.StatusOK && !bytes.Equal(verdict.NewHash().Sum(nil), verdict.Sum)
}

var (
	errWrongHash = errors.New("the body does not have the hash in its URL")
	errEmptyBody = errors.New("the origin sent an empty body, which does not have the hash in its URL: try again later, or another mirror")
)

// A hashReader stays one byte behind its source, until the end has shown the hash to be right.
type hashReader struct {
	source io.Reader
	hash   hash.Hash
	want   []byte
	held   []byte
	err    error
}

func newHashReader(source io.Reader, verdict policy.Verdict) *hashReader {
	return &hashReader{source: source, hash: verdict.NewHash(), want: verdict.Sum, held: make([]byte, 0, 1)}
}

func (h *hashReader) Read(p []byte) (n int, err error) {
	if len(p) < 2 {
		return 0, io.ErrShortBuffer
	}
	for n == 0 && h.err == nil {
		kept := copy(p, h.held)
		n, h.err = h.source.Read(p[kept:])
		h.hash.Write(p[kept : kept+n])
		if n += kept; h.err == io.EOF && !bytes.Equal(h.hash.Sum(nil), h.want) { //nolint:errorlint // a wrapped EOF is a failure
			h.err = errWrongHash
		}
		if n > 0 && h.err != io.EOF { //nolint:errorlint // likewise
			n--
			h.held = append(h.held[:0], p[n])
		}
	}
	return n, h.err
}
