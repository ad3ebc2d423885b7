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

const (
	// proofSample is how many bytes are compared at each end of a file.
	proofSample = 512
	// maxCompared is the largest body that waits for its end, or all of it, to be compared.
	maxCompared = 1 << 20
)

// A strangerCheck finds out whether a request with no cookie gets the file that a user was sent. The heads must agree.
// A strong ETag with a size is the origin's word for all the bytes, which samples then only test. Anything less is
// no proof, since a template's pages can share a date, a weak tag, a size and both ends. All the bytes are then compared,
// as they are for text that a login has drawn: nginx gives one tag to all files of the same date and size.
type strangerCheck struct {
	origin *originCall
	// users and body are the user's reply.
	users  *httpcache.Stored
	body   *heldBody
	isPage bool
	// isMedia says that it is no text, into which a server could have written a name.
	isMedia bool
	// isLoggedIn says that one of the user's cookies seems to be a login.
	isLoggedIn bool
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
	switch {
	case c.isPage || !httpcache.IsExactTag(head.Header.Get("Etag")):
		return nil, false
	case head.size < 0 || c.mayBeWrittenForUser():
		return c.compareWhole(ctx)
	}
	return head.Header, c.body.sizeAs(ctx, head.Header) == head.size
}

func (c *strangerCheck) mayBeWrittenForUser() bool { return c.isLoggedIn && !c.isMedia }

// wantsNoCoding reports whether the user's body was compressed on its way. nginx then
// gives no size, no ranges and a weak tag, but has all three for the file itself.
func (c *strangerCheck) wantsNoCoding() bool {
	return !c.users.HasCodingOf(nil) && (c.body.declared < 0 || !c.users.HasExactTag())
}

func (c *strangerCheck) compareBytes(ctx context.Context) (http.Header, bool) {
	first := c.compareFrom(ctx, 0)
	if first == nil {
		return nil, false
	}
	isVouchedFor := httpcache.IsExactTag(first.Header.Get("Etag")) && first.size >= 0
	switch {
	case !isVouchedFor && c.isPage:
		return nil, false
	case !isVouchedFor || c.mayBeWrittenForUser():
		return c.compareWhole(ctx)
	case c.isMedia || first.sentWhole || first.size > maxCompared:
		return first.Header, true
	}
	return first.Header, c.compareFrom(ctx, first.size-proofSample) != nil
}

// compareWhole fetches the body a second time, in the user's coding.
func (c *strangerCheck) compareWhole(ctx context.Context) (http.Header, bool) {
	if !c.body.readAll(ctx, maxCompared) {
		return nil, false
	}
	reply := c.send(ctx, c.strangersRequest())
	if reply == nil {
		return nil, false
	}
	defer reply.close()
	isSame := reply.Status == http.StatusOK && c.users.IsSameFile(reply.Header) && c.body.equals(reply.body)
	return reply.Header, isSame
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

// ask asks for the head or a range, in a coding that has a size. It returns nil if no sound reply comes.
func (c *strangerCheck) ask(ctx context.Context, method, byteRange string) *originReply {
	out := c.strangersRequest()
	out.Method = method
	if c.wantsNoCoding() {
		out.Header.Set("Accept-Encoding", "identity")
	}
	if byteRange != "" {
		out.Header.Set("Range", byteRange)
	}
	return c.send(ctx, out)
}

// strangersRequest returns the user's request with nothing in it that could identify the user.
func (c *strangerCheck) strangersRequest() *http.Request {
	out := c.origin.outbound()
	h := anonymous(out.Header)
	for _, name := range [...]string{"Origin", "Via", loopField} {
		if out.Header[name] != nil {
			h[name] = out.Header[name]
		}
	}
	c.users.AskForSameCoding(h)
	out.Header = h
	return out
}

func (c *strangerCheck) send(ctx context.Context, out *http.Request) *originReply {
	response, err := c.origin.request.m.config.Origin.Fetch(out.WithContext(c.origin.context(ctx)))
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
