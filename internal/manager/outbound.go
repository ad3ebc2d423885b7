package manager

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/dcc-cache/dcc/ifrontend"
	"github.com/dcc-cache/dcc/internal/clientconn"
	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/proxyreply"
)

// loopField is how a node recognises a request that it has sent itself (RFC 8586).
// Via would do that too, but servers such as nginx stop compressing when they see it.
const loopField = "Cdn-Loop"

var errLoop = proxyreply.Error{
	Status: http.StatusLoopDetected,
	Text:   "this request has already passed through this proxy: check --parent, and the proxy settings of the servers behind it",
}

func (m *Manager) isLoop(h http.Header) bool {
	namesThisNode := func(line string) bool { return strings.Contains(line, m.pseudonym) }
	return slices.ContainsFunc(h[loopField], namesThisNode) || slices.ContainsFunc(h["Via"], namesThisNode)
}

// outbound returns the client's request as the origin is to see it.
func (o *originCall) outbound() *http.Request {
	r, m := o.request.raw, o.request.m
	out := &http.Request{Method: r.Method, URL: exactTarget(r), Host: r.Host, Header: r.Header.Clone(), ContentLength: r.ContentLength, Trailer: r.Trailer}
	if r.ContentLength != 0 {
		o.upload = newUpload(r)
		out.Body = o.upload
	}
	httpcache.RemoveHopByHop(out.Header)
	if httpcache.HasToken(r.Header["Te"], "trailers") {
		out.Header["Te"] = []string{"trailers"}
	}
	if httpcache.HasToken(r.Header["Connection"], "upgrade") && r.Header["Upgrade"] != nil {
		out.Header["Connection"], out.Header["Upgrade"] = []string{"Upgrade"}, r.Header["Upgrade"]
	}
	out.Header[loopField] = append(out.Header[loopField], m.pseudonym)
	if m.config.Via {
		out.Header["Via"] = m.via(r)
	}
	return out
}

// outboundForWhole is outbound, but asks for the whole document in place of "bytes=0-", and reports whether it did.
func (o *originCall) outboundForWhole() (out *http.Request, widened bool) {
	r := o.request
	out = o.outbound()
	widened = r.Range != "" && !r.WantsLaterPart() && out.Header["If-Range"] == nil
	if widened {
		delete(out.Header, "Range")
	}
	return out, widened
}

// spendHop counts Max-Forwards down, and reports false if it has run out (RFC 9110 §7.6.2).
func spendHop(out *http.Request) bool {
	hops, err := strconv.ParseUint(out.Header.Get("Max-Forwards"), 10, 31)
	if err != nil || out.Method != http.MethodOptions && out.Method != http.MethodTrace {
		return true
	}
	if hops == 0 {
		return false
	}
	out.Header.Set("Max-Forwards", strconv.FormatUint(hops-1, 10))
	return true
}

// exactTarget returns a URL for which net/http writes the very path and query that the client sent.
func exactTarget(r *http.Request) *url.URL {
	path, query, hasQuery := strings.Cut(r.RequestURI, "?")
	target := &url.URL{Scheme: r.URL.Scheme, Host: r.URL.Host, RawQuery: query, ForceQuery: hasQuery}
	if !strings.HasPrefix(path, "//") { // as Opaque that would be taken for a host
		target.Opaque = path
		return target
	}
	target.Path, target.RawPath = r.URL.Path, path
	if target.EscapedPath() != path {
		target.Opaque = "//" + r.Host + path // only the absolute form can say it exactly
	}
	return target
}

// via returns a request's Via field with this node added.
func (m *Manager) via(r *http.Request) []string {
	version := "1.1"
	if r.ProtoMajor > 1 {
		version = fmt.Sprint(r.ProtoMajor)
	} else if r.ProtoMinor == 0 {
		version = "1.0"
	}
	return append(slices.Clone(r.Header["Via"]), version+" "+m.pseudonym)
}

// originContext adds to ctx what the origin's side must know of a client.
func (m *Manager) originContext(ctx context.Context, r *http.Request) context.Context {
	ctx = ifrontend.WithVia(ctx, m.via(r))
	if isRemote(r) {
		return ifrontend.ForRemoteClient(ctx)
	}
	return ctx
}

func (o *originCall) context(ctx context.Context) context.Context {
	r := o.request
	return clientconn.With(r.m.originContext(ctx, r.raw), r.client)
}
