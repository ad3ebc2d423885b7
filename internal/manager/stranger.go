package manager

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/dcc-cache/dcc/internal/httpcache"
)

// proofSample is how many bytes are compared at each end of a file.
const proofSample = 512

// A strangerCheck finds out whether a request with no cookie gets the file that a user was sent, without fetching that again.
// The heads must agree, and so must the sizes and the first bytes, where the origin gives those. A page needs
// the bytes and a strong ETag. Another file needs the tag, or else its date and the bytes at both ends.
type strangerCheck struct {
	origin *originCall
	// users and body are the user's reply.
	users  *httpcache.Stored
	body   *heldBody
	isPage bool
}

// run returns the fields that the stranger was sent, and whether they are of the same file.
func (c *strangerCheck) run(ctx context.Context) (http.Header, bool) {
	r := c.origin.request
	host := r.raw.URL.Host
	offersRanges := httpcache.HasToken([]string{c.users.Fields.Get("Accept-Ranges")}, "bytes")
	if offersRanges || c.wantsNoCoding() && r.m.rangeOrigins.has(host) {
		return c.compareBytes(ctx)
	}
	head := c.ask(ctx, http.MethodHead, "")
	if head == nil {
		return nil, false
	}
	head.close()
	if head.Status != http.StatusOK || !c.users.IsSameFile(head.Header) {
		return nil, false
	}
	if httpcache.HasToken(head.Header["Accept-Ranges"], "bytes") {
		return c.compareBytes(ctx)
	}
	if c.isPage || !httpcache.IsExactTag(head.Header.Get("Etag")) {
		return nil, false
	}
	return head.Header, head.size < 0 || c.body.sizeAs(ctx, head.Header) == head.size
}

// wantsNoCoding reports whether the user's body was compressed on its way. nginx then
// gives no size, no ranges and a weak tag, but has all three for the file itself.
func (c *strangerCheck) wantsNoCoding() bool {
	return !c.users.HasCodingOf(nil) && (c.body.declared < 0 || !c.users.HasExactTag())
}

func (c *strangerCheck) compareBytes(ctx context.Context) (http.Header, bool) {
	first := c.compareFrom(ctx, 0)
	switch {
	case first == nil:
		return nil, false
	case httpcache.IsExactTag(first.Header.Get("Etag")):
		return first.Header, true
	case c.isPage || first.Status != http.StatusOK || first.size < proofSample || c.users.Unchanged == 0:
		return nil, false
	}
	return first.Header, !first.sentWhole && c.compareFrom(ctx, first.size-proofSample) != nil
}

// A sampledReply is the head of a stranger's reply, as that of the whole file.
type sampledReply struct {
	*originReply
	// sentWhole says that the origin has ignored the range.
	sentWhole bool
}

// compareFrom asks for a sample, and returns nil unless all about it agrees with the user's reply.
func (c *strangerCheck) compareFrom(ctx context.Context, offset int64) *sampledReply {
	r := c.origin.request
	reply := c.ask(ctx, http.MethodGet, fmt.Sprintf("bytes=%d-%d", offset, offset+proofSample-1))
	if reply == nil {
		return nil
	}
	defer reply.close()
	sampled := &sampledReply{originReply: reply, sentWhole: true}
	switch reply.Status {
	case http.StatusPartialContent:
		whole, part := reply.asWhole()
		if whole == nil || part.Start != offset {
			return nil
		}
		sampled = &sampledReply{originReply: whole}
		r.m.rangeOrigins.add(r.raw.URL.Host)
	case http.StatusOK:
		r.m.rangeOrigins.remove(r.raw.URL.Host)
	default:
		return nil
	}
	if sampled.sentWhole && offset > 0 || !c.users.IsSameFile(sampled.Header) {
		return nil
	}
	sample := make([]byte, proofSample)
	_, err := io.ReadFull(reply.body, sample)
	if err != nil || sampled.size >= 0 && c.body.sizeAs(ctx, sampled.Header) != sampled.size {
		return nil
	}
	if !bytes.Equal(sample, c.body.sampleAs(ctx, sampled.Header, offset)) {
		return nil
	}
	return sampled
}

// ask sends a request with nothing in it that could identify the user. It returns nil if no sound reply comes.
func (c *strangerCheck) ask(ctx context.Context, method, byteRange string) *originReply {
	r, out := c.origin.request, c.origin.outbound()
	h := anonymous(out.Header)
	for _, name := range [...]string{"Origin", "Via", loopField} {
		if out.Header[name] != nil {
			h[name] = out.Header[name]
		}
	}
	if c.wantsNoCoding() {
		h.Set("Accept-Encoding", "identity")
	}
	if byteRange != "" {
		h.Set("Range", byteRange)
	}
	out.Method, out.Header = method, h
	response, err := r.m.config.Origin.Fetch(out.WithContext(c.origin.context(ctx)))
	if err != nil {
		return nil
	}
	reply := newOriginReply(response, time.Now(), func() {})
	if reply.doubtful {
		reply.close()
		return nil
	}
	return reply
}
