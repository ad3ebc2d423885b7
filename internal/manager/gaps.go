package manager

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/manager/deliver"
)

var (
	errUnshareablePart = errors.New("the origin's part may not be stored on the terms of the rest")
	errIgnoresRanges   = errors.New("the origin ignores ranges, so each gap would cost the body up to there")
)

// A gapSource is the origin as the shared memory's outside source for one body. It repeats
// one client's request with other ranges, and may outlive that request by a few seconds.
type gapSource struct {
	call     originCall
	template *http.Request
	stored   httpcache.Stored
	size     int64
	// refusal is why a reply could not be used. The next would be no better, so the origin is not asked again.
	refusal atomic.Pointer[error]
	// answering says that the client has its head, so that the request can no longer be sent on as it is.
	answering atomic.Bool
}

// isResumable reports whether the candidate's body has gaps, and has all come from this origin under one strong validator.
func (r *request) isResumable(c *candidate) bool {
	_, sparse := c.Body.Held()
	return sparse && c.hash == nil && r.mayResume(&c.Stored)
}

// gapSourceOf returns nil unless the candidate's body has gaps that the origin can fill.
func gapSourceOf(x *exchange) *gapSource {
	r, c := &x.request, x.lookup.candidate
	if !r.isResumable(c) || !r.mayReachOrigin() || x.failure != nil || r.m.unsteady.has(r.key.text) {
		return nil
	}
	own := *r
	own.raw = r.raw.Clone(r.m.ctx)
	own.Header = own.raw.Header
	g := &gapSource{call: originCall{request: &own}, stored: c.Stored, size: c.Body.Size()}
	g.template = g.call.outbound()
	removePreconditions(g.template.Header)
	c.AskForSameCoding(g.template.Header)
	g.template.Header.Set("If-Range", c.StrongValidator(time.Now()))
	return g
}

func (g *gapSource) Name() string { return g.template.URL.Host }

// Expires takes any query for a possible signature.
func (g *gapSource) Expires() bool { return g.template.URL.RawQuery != "" }

func (g *gapSource) Open(ctx context.Context, offset, length int64) (io.ReadCloser, error) {
	if refusal := g.refusal.Load(); refusal != nil {
		return nil, *refusal
	}
	out := g.template.Clone(g.call.context(ctx))
	out.Header.Set("Range", fmt.Sprintf("bytes=%d-%d", offset, offset+length-1))
	requested := time.Now()
	response, _, err := g.call.send(out)
	if err != nil {
		return nil, err
	}
	g.call.request.m.config.Links.TimeHead(g.Name(), time.Since(requested))
	reply := newOriginReply(response, requested, func() {})
	start, err := g.check(reply)
	if err == nil && start > offset {
		err = errors.New("the origin sent another range than was asked for")
	}
	if err == nil && reply.Status == http.StatusOK && (offset+length < g.size || offset > 0 && !g.answering.Load()) {
		err = errIgnoresRanges
		g.call.request.noteRangesIgnored()
	}
	if err != nil {
		reply.close()
		if reply.Status/100 == 2 {
			g.refusal.Store(&err)
		}
		return nil, err
	}
	return &gapBody{source: g, reply: reply, skip: offset - start, began: time.Now()}, nil
}

// check returns the offset at which a reply's body starts, if that is provably of the stored version, and may be shared as that is.
func (g *gapSource) check(reply *originReply) (start int64, err error) {
	r, whole := g.call.request, new(*reply)
	whole.body = nil
	switch reply.Status {
	case http.StatusOK: // The origin ignores ranges, or has another version.
	case http.StatusPartialContent:
		var part httpcache.Fragment
		whole, part = reply.asWhole()
		if whole == nil || part.OneShort {
			return 0, errors.New("the origin's 206 does not say which bytes it has")
		}
		start = part.Start
	default:
		return 0, fmt.Errorf("the origin answers a request for a range with %d", reply.Status)
	}
	if whole.size != g.size || !g.stored.SameBytes(whole.Header, reply.Received) || g.stored.Contradicts(whole.Header) {
		return 0, deliver.ErrOtherVersion
	}
	// A 206 that answers If-Range need not repeat the stored fields (RFC 9110 §15.3.7).
	whole.Reply = g.stored.Updated(whole.Reply)
	a := r.admit(whole, 0)
	isAway := len(a.stored.Witnesses) > 0 && len(g.stored.Witnesses) == 0
	if a.refusal != "" || a.stored.Selector != g.stored.Selector || isAway {
		return 0, errUnshareablePart
	}
	return start, nil
}

// A gapBody is the body of a reply from the offset that was asked for.
type gapBody struct {
	source *gapSource
	reply  *originReply
	skip   int64
	read   int64
	began  time.Time
}

func (b *gapBody) Read(p []byte) (int, error) {
	if b.skip > 0 {
		skipped, err := io.CopyN(io.Discard, b.reply.body, b.skip)
		b.skip -= skipped
		if err != nil {
			return 0, err
		}
	}
	n, err := b.reply.body.Read(p)
	b.read += int64(n)
	return n, err
}

func (b *gapBody) Close() error {
	b.reply.close()
	b.source.call.request.m.config.Links.TimeBody(b.source.Name(), b.read, time.Since(b.began))
	return nil
}

// noteOtherVersion follows a request for a gap of a body that has met another version. One such body may be a change, however
// many requests find that out. Two are likelier to be servers with a validator each, whose parts would keep replacing each other.
func (r *request) noteOtherVersion(body dsm.Addr) {
	m, text := r.m, r.key.text
	m.noteSetback(otherVersion, nil)
	if m.outdatedBodies.addIfNew(fmt.Sprint(body)) && !m.changedOnce.addIfNew(text) {
		m.unsteady.add(text)
		m.partless.add(text)
	}
}

// isRangeIgnoredBy reports whether the origin has sent the whole for one plain range.
func (r *request) isRangeIgnoredBy(reply *originReply) bool {
	return reply.Status == http.StatusOK && r.WantsLaterPart() && r.Header["If-Range"] == nil && !strings.Contains(r.Range, ",")
}

// noteRangesIgnored keeps this node from asking for the gaps of a document whose origin has answered a range with the whole.
func (r *request) noteRangesIgnored() { r.m.unsteady.add(r.key.text) }
