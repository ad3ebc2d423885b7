// Package deliver moves bodies: from an origin into the shared memory, and from there to a client.
// It cuts ranges, checks hashes, and goes on from the origin when a body's source dies.
// It knows nothing of the directory, nor of how a document was chosen.
//
//	deliver.go  which status and which parts a stored document answers with
//	head.go     the fields of that answer
//	body.go     one part on its way
//	resume.go   going on from the origin
//	hash.go     checking a body against the hash in its URL
//	fill.go     copying an origin's body into an extent
//	stream.go   copying to the client
package deliver

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/internal/httpcache"
)

// ErrUnavailable says that the part of a document that a request wants cannot be had soon.
var ErrUnavailable = errors.New("no node can supply that part of the body soon")

// ErrOtherVersion is how Delivery.Gaps says that the origin's bytes are not provably those of the stored body.
var ErrOtherVersion = errors.New("the origin has another version than the stored parts")

// A Delivery is a stored document, and the request that it is to answer.
type Delivery struct {
	Request *httpcache.Request
	Stored  *httpcache.Stored
	Body    *dsm.Extent
	Head    Head
	// HeadOnly leaves the body out.
	HeadOnly bool
	// Fill is set if the body is this request's own fetch, and Followed if it is another request's, which may still be under way.
	Fill     *Fill
	Followed bool
	// Hash is set if the URL names the body's. Passed remembers the bodies that have been checked.
	Hash   *Hash
	Passed *Passed
	Origin Origin
	// Gaps, if set, supplies what no node has of a body that is held in parts.
	Gaps dsm.Outside
	// Resumable says that the body has gaps, and that a strong validator vouches for its parts. Gaps may still be nil, as when offline.
	Resumable bool
	// Confirmed says that the origin has just vouched for the stored version, or cannot be asked.
	Confirmed bool
}

// An Origin is where a body goes on from when no node can supply the rest.
type Origin interface {
	// Refetch repeats the client's request without its range and its preconditions, and with these fields.
	// cause is what went wrong. Refetch returns that if the request cannot be repeated.
	Refetch(cause error, fields http.Header) (*http.Response, error)
}

// A Response is a Delivery that is ready to be sent. It must be closed.
type Response struct {
	*Delivery
	ctx    context.Context
	status int
	size   int64 // of the whole body, or -1 while that is unknown
	parts  []httpcache.Range
	first  *body // nil if there are no parts
}

// Open decides on the answer, and opens its first part. Nothing has been sent if it fails,
// with ErrUnavailable, ErrUnconfirmed or ErrWrongHash, so the caller can still turn elsewhere.
func (d *Delivery) Open(ctx context.Context) (*Response, error) {
	r := &Response{Delivery: d, ctx: ctx, status: d.Stored.Status, size: d.Body.Size()}
	err := r.chooseParts()
	if err != nil {
		return nil, err
	}
	if len(r.parts) == 0 {
		return r, nil
	}
	err = r.checkAhead()
	if err != nil {
		return nil, err
	}
	err = r.findLaterParts()
	if err != nil {
		return nil, err
	}
	if r.Gaps != nil && len(r.parts) == 1 { // only now, since the check is not worth a download
		r.Body.SetOutside(r.Gaps)
	}
	r.first = r.newBody(r.parts[0])
	err = r.first.open()
	if err != nil {
		return nil, err
	}
	return r, nil
}

// findLaterParts fails unless the cluster has all parts after the first. Once the
// answer has begun, a gap that met another version at the origin would cut it off.
func (r *Response) findLaterParts() error {
	if len(r.parts) == 1 {
		return nil
	}
	if _, sparse := r.Body.Held(); !sparse {
		return nil
	}
	for _, part := range r.parts[1:] {
		b := r.newBody(part)
		err := b.open()
		b.close()
		if err != nil {
			return err
		}
	}
	return nil
}

// chooseParts applies the request's preconditions and its range.
func (r *Response) chooseParts() error {
	now := time.Now()
	switch {
	case r.Head.Part.Length > 0:
		r.status, r.parts = http.StatusPartialContent, []httpcache.Range{r.Head.Part}
		return nil
	case r.Stored.NotModified(r.Request, now):
		r.status = http.StatusNotModified
		return nil
	case r.HeadOnly:
		return nil
	}
	r.parts = []httpcache.Range{{Length: r.size}}
	if r.Head.Whole || !r.Stored.WantsPart(r.Request, now) {
		return nil
	}
	if r.size < 0 && r.Request.WantsLaterPart() && r.Fill == nil {
		return ErrUnavailable // a range cannot be cut until the size is known
	}
	if r.size < 0 {
		return nil
	}
	ranges, understood := r.Stored.RangesOf(r.Request, r.size, now)
	if !understood {
		return nil
	}
	r.status, r.parts = http.StatusPartialContent, ranges
	if len(ranges) == 0 {
		r.status = http.StatusRequestedRangeNotSatisfiable
	}
	return nil
}

// HasBody reports whether the answer has any part of the body.
func (r *Response) HasBody() bool { return r.first != nil }

// Whence says where the bytes of the first part come from that this node lacks. After Send it says where most of them did.
func (r *Response) Whence() (fromPeers, fromOrigin bool) {
	if r.first == nil || r.first.sparse == nil {
		return false, false
	}
	return r.first.sparse.Whence()
}

// Close lets go of the body's source.
func (r *Response) Close() {
	if r.first != nil {
		r.first.close()
	}
}

// Send writes the answer. After an error the client has only part of it, and the caller must cut the connection.
func (r *Response) Send(w http.ResponseWriter) error {
	h := w.Header()
	r.Head.addTo(h, r.Stored)
	switch {
	case r.status == http.StatusNotModified:
		httpcache.RemoveContentFields(h)
	case r.status == http.StatusRequestedRangeNotSatisfiable:
		httpcache.RemoveContentFields(h)
		h["Content-Range"] = []string{"bytes */" + strconv.FormatInt(r.size, 10)}
		h["Cache-Control"] = []string{"no-store"}
	case len(r.parts) > 1:
		return r.sendParts(w)
	case r.status == http.StatusPartialContent:
		h["Content-Range"] = []string{r.parts[0].ContentRange(r.size)}
		if r.Head.Part.Length > 0 {
			h["Content-Range"] = r.Head.Firsthand["Content-Range"]
		}
		setLength(h, r.parts[0].Length)
	case r.status != http.StatusNoContent:
		setLength(h, r.size)
	}
	w.WriteHeader(r.status)
	if r.first == nil {
		return nil
	}
	return r.first.send(w)
}

func setLength(h http.Header, size int64) {
	if size >= 0 {
		h["Content-Length"] = []string{strconv.FormatInt(size, 10)}
	}
}

// sendParts sends several ranges as multipart/byteranges (RFC 9110 §14.6).
func (r *Response) sendParts(w http.ResponseWriter) error {
	h, boundary := w.Header(), rand.Text()
	typeLine := ""
	if contentType := h.Get("Content-Type"); contentType != "" {
		typeLine = "Content-Type: " + contentType + "\r\n"
	}
	end := "\r\n--" + boundary + "--\r\n"
	heads, length := make([]string, len(r.parts)), int64(len(end))
	for i, part := range r.parts {
		heads[i] = fmt.Sprintf("\r\n--%s\r\n%sContent-Range: %s\r\n\r\n", boundary, typeLine, part.ContentRange(r.size))
		length += int64(len(heads[i])) + part.Length
	}
	h["Content-Type"] = []string{"multipart/byteranges; boundary=" + boundary}
	setLength(h, length)
	w.WriteHeader(http.StatusPartialContent)
	for i, part := range r.parts {
		b := r.first
		if i > 0 {
			b = r.newBody(part)
			_ = b.open() // a part with no source comes from the origin
		}
		b.undigested = true // the client has the other parts too
		_, _ = io.WriteString(w, heads[i])
		err := b.send(w)
		b.close()
		if err != nil {
			return err
		}
	}
	_, _ = io.WriteString(w, end)
	return nil
}
