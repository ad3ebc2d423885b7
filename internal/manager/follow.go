package manager

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"io"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/dcc-cache/dcc/ifrontend"
	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/policy"
)

// A rule can have the node follow a URL's redirects to its storage hosts. The steps then see
// one reply, as if the first URL had sent the file itself, so no signature is ever part of a key.

const (
	maxRedirects = 5
	// maxRedirectBody is how much of a redirect is put aside, in case the client must get it after all.
	maxRedirectBody = 16 << 10
)

// hopFields are all that another origin is told of a request. None of them can be a credential.
var hopFields = []string{
	"Accept", "Accept-Encoding", "Accept-Language", "Cache-Control", "If-Modified-Since", "If-None-Match", "If-Range", "Pragma", "Range",
	"User-Agent", "Via", loopField,
}

// askOrigin sends a request to the origin, and follows the redirects that a rule names.
func (o *originCall) askOrigin(out *http.Request) (*ifrontend.Response, error) {
	r := o.request
	response, err := r.m.config.Origin.Fetch(out)
	if err != nil || !httpcache.IsRedirect(response.StatusCode) || !r.mayFollow() {
		return response, err
	}
	c := redirectChain{request: r, verdict: r.match(""), first: out}
	return c.follow(response)
}

// mayFollow is false where the file could not be stored anyway, so that the client loses nothing by following for itself.
func (r *request) mayFollow() bool {
	return r.bypassReason() == "" && !r.ForOrigin && (!r.Personal || r.key.kind == behindLogin)
}

// A redirectChain is the redirects of one request.
type redirectChain struct {
	request *request
	verdict policy.Verdict
	first   *http.Request
	// redirects are those that have been followed.
	redirects []*ifrontend.Response
	// hasLeft says that one of them has led to another origin.
	hasLeft bool
}

// follow returns the reply at the end of the chain, in the first URL's name. If that is out of its
// reach, it returns the first URL's redirect, so that the client can follow it as without a rule.
func (c *redirectChain) follow(redirect *ifrontend.Response) (*ifrontend.Response, error) {
	target := c.targetOf(c.request.raw.URL, redirect)
	if target == nil || !putBodyAside(redirect) {
		return redirect, nil
	}
	c.redirects = append(c.redirects, redirect)
	for target != nil && len(c.redirects) <= maxRedirects {
		response, err := c.request.m.config.Origin.Fetch(c.requestFor(target))
		if isUnreachable(err) {
			return nil, err
		}
		if err != nil {
			break // The client may trust a certificate that this node does not.
		}
		if c.mayEndWith(response) {
			return c.inFirstName(response, target), nil
		}
		_ = response.Body.Close()
		c.redirects = append(c.redirects, response)
		target = c.targetOf(target, response)
	}
	return c.unusedRedirect(), nil //nolint:nilerr // The target's failure is for the client to meet.
}

// mayEndWith reports whether a target's reply is as good to the client as what it would get by following for itself.
func (c *redirectChain) mayEndWith(response *ifrontend.Response) bool {
	return !httpcache.IsRedirect(response.StatusCode) && !isPage(response) && !isRefusal(response.StatusCode) && !c.givesCookie(response)
}

// isRefusal reports whether a target may want what only the client has, such as a cookie, a Referer or a password.
func isRefusal(status int) bool {
	return status >= http.StatusBadRequest && status <= http.StatusNotAcceptable
}

// givesCookie reports whether the first origin sets a cookie with a reply. The client must get that, and bring it along.
func (c *redirectChain) givesCookie(response *ifrontend.Response) bool {
	return !c.hasLeft && httpcache.SetsCookie(response.Header)
}

// unusedRedirect asks the first URL again, since the target that the node has tried may have been good for one request only.
func (c *redirectChain) unusedRedirect() *ifrontend.Response {
	again, err := c.request.m.config.Origin.Fetch(c.first.Clone(c.first.Context()))
	if err != nil {
		return c.redirects[0]
	}
	if !httpcache.IsRedirect(again.StatusCode) {
		_ = again.Body.Close()
		return c.redirects[0]
	}
	return again
}

// targetOf returns where a reply from a URL redirects to, or nil if the node may not go there.
func (c *redirectChain) targetOf(from *url.URL, response *ifrontend.Response) *url.URL {
	location := response.Header["Location"]
	if !httpcache.IsRedirect(response.StatusCode) || len(location) != 1 || response.Doubtful {
		return nil
	}
	if httpcache.IsPrivate(response.Header) || c.givesCookie(response) {
		return nil
	}
	target, err := from.Parse(location[0])
	if err != nil || target.User != nil || strings.Contains(target.RawQuery, " ") || !c.verdict.Follow.Match(target.Hostname()) {
		return nil
	}
	isAsSecure := target.Scheme == "https" || target.Scheme == "http" && from.Scheme == "http"
	turnsToThisMachine := !response.Local && c.request.m.config.Origin.IsLocal(target.Hostname())
	if !isAsSecure || turnsToThisMachine {
		return nil
	}
	return target
}

// requestFor returns the first request for another URL. Once the chain has left the first origin, that has no credentials.
func (c *redirectChain) requestFor(target *url.URL) *http.Request {
	origin := c.request.raw.URL
	c.hasLeft = c.hasLeft || target.Scheme != origin.Scheme || !sameAuthority(target, origin)
	out := &http.Request{Method: c.first.Method, URL: target, Host: target.Host, Header: c.first.Header.Clone()}
	if c.hasLeft {
		maps.DeleteFunc(out.Header, func(name string, _ []string) bool { return !slices.Contains(hopFields, name) })
	}
	return out.WithContext(c.first.Context())
}

// isPage reports whether a reply is a web page, whose links and scripts must stay with the host that sent it.
func isPage(response *ifrontend.Response) bool {
	return response.StatusCode == http.StatusOK && strings.Contains(strings.ToLower(response.Header.Get("Content-Type")), "html")
}

// putBodyAside reads a small body into memory, and reports whether that was all of it. The body can still be read.
func putBodyAside(response *ifrontend.Response) bool {
	body := response.Body
	start, err := io.ReadAll(io.LimitReader(body, maxRedirectBody))
	if err == nil && len(start) < maxRedirectBody {
		_ = body.Close()
		response.Body = io.NopCloser(bytes.NewReader(start))
		return true
	}
	response.Body = struct {
		io.Reader
		io.Closer
	}{io.MultiReader(bytes.NewReader(start), body), body}
	return false
}

// inFirstName turns the reply at the end of the chain into the first URL's own.
func (c *redirectChain) inFirstName(last *ifrontend.Response, target *url.URL) *ifrontend.Response {
	following := httpcache.Following{Ruled: c.verdict.Immutable || c.verdict.Lifetime != nil, Signed: policy.IsSigned(target.RawQuery)}
	last.Header.Set(httpcache.TargetField, identityOf(target))
	for _, redirect := range slices.Backward(c.redirects) {
		reply := httpcache.Reply{Status: last.StatusCode, Header: last.Header, Received: time.Now()}
		last.Header = httpcache.Through(redirect.Header, reply, following)
		joinRoutes(last, redirect)
	}
	last.Request = c.first
	// Ollama expects a redirect, and takes the URL for its ranges from this field even after a 200.
	if r := c.request; last.StatusCode/100 == 2 && r.key.kind != sharedURL && !strings.Contains(r.raw.RequestURI, "?") {
		last.Header.Set("Location", r.raw.URL.Scheme+"://"+r.raw.URL.Host+r.path())
	}
	return last
}

// identityOf returns a hash of what chooses the file in a target. The host is left out, since a file is often on several.
func identityOf(target *url.URL) string {
	query, _ := withoutKnownSignature(target.RawQuery)
	if slices.ContainsFunc(strings.Split(query, "&"), isShortLived) { // Any part of it may be new each time.
		query = ""
	}
	sum := sha256.Sum256([]byte(target.EscapedPath() + "?" + query))
	return hex.EncodeToString(sum[:8])
}

// joinRoutes makes a reply no more widely trusted than a redirect that led to it.
func joinRoutes(last, redirect *ifrontend.Response) {
	isInside := route{addr: last.Addr}.isFromIntranet()
	cameFromInside := route{addr: redirect.Addr}.isFromIntranet()
	if cameFromInside {
		last.Addr = redirect.Addr
	}
	last.Local = last.Local || redirect.Local
	// With one end on the intranet and one outside, the address no longer says where the file is from.
	last.ViaParent = last.ViaParent || redirect.ViaParent || isInside != cameFromInside
}
