package manager

import (
	"context"
	"net/http"
	"net/netip"
	"strings"

	"github.com/dcc-cache/dcc/gdo"
	"github.com/dcc-cache/dcc/internal/clientconn"
	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/manager/deliver"
	"github.com/dcc-cache/dcc/internal/mirror"
	"github.com/dcc-cache/dcc/internal/policy"
	"github.com/dcc-cache/dcc/internal/proxyreply"
)

// A purpose is why a request is made.
type purpose uint8

const (
	forClient purpose = iota
	// toRefresh brings a fresh copy into the cache, and reads no stored body.
	toRefresh
	// toWarm does that, and reads the body.
	toWarm
	// toReadCopy reads whatever copy is stored, even a stale one.
	toReadCopy
)

// A request is what is known of a request before anything is looked up. After the first step, only adoptFormerKey changes it.
type request struct {
	httpcache.Request
	m       *Manager
	raw     *http.Request
	key     key
	purpose purpose
	// unshared says that the cache has nothing to do with its path.
	unshared bool
	// client is the connection that it came on.
	client *clientconn.Conn
	// source, if set, plays the origin.
	source *Source

	// accuracy and session are what the client has asked for, if anything.
	accuracy float64
	session  *gdo.Session
	// sessionUnsure says that the session has lost count of this URL.
	sessionUnsure bool
}

func (m *Manager) newRequest(raw *http.Request, why purpose) request {
	for name := range httpcache.Elements(raw.Header["Connection"]...) {
		// The origin will not see these, so they must not choose a variant or keep a reply private.
		if !strings.EqualFold(name, "upgrade") && !strings.EqualFold(name, "te") && raw.Header["Upgrade"] == nil {
			raw.Header.Del(name)
		}
	}
	r := request{
		Request: httpcache.ParseRequest(raw.Method, raw.Header), m: m, raw: raw, purpose: why,
		key: m.keyOf(raw.URL.Scheme, raw.URL.Host, raw.RequestURI), client: clientconn.From(raw.Context()),
	}
	if r.client == nil {
		r.client = &clientconn.Conn{}
	}
	if r.client.IsLogin(raw) {
		r.SignIn()
	}
	r.unshared = !m.shares(raw.URL.Host, raw.RequestURI)
	r.overlookHabits()
	if r.usesLoginKey() {
		r.key = r.key.ofLogin()
	}
	return r
}

// close ends any login of a request that came on no connection.
func (r *request) close() {
	if clientconn.From(r.context()) == nil {
		r.client.Close()
	}
}

func (r *request) context() context.Context { return r.raw.Context() }

func (r *request) isBackground() bool { return r.purpose != forClient }

func (r *request) path() string {
	path, _, _ := strings.Cut(r.raw.RequestURI, "?")
	return path
}

// bypassReason says why no stored reply can answer the request, or is empty if one can.
func (r *request) bypassReason() httpcache.Forward {
	switch {
	case r.Method != http.MethodGet && r.Method != http.MethodHead:
		return httpcache.ByMethod
	case r.raw.ContentLength != 0 || r.Header["Upgrade"] != nil || r.SignedIn || r.unshared:
		return httpcache.Bypass
	case r.NoStore && r.mayReachOrigin():
		return httpcache.ByRequest
	}
	return ""
}

func (r *request) mayReachOrigin() bool { return !r.m.config.Offline && !r.OnlyIfCached }

// match returns what the rules say of the request, and of a reply of that type.
func (r *request) match(contentType string) policy.Verdict {
	target := r.raw.URL
	verdict := r.m.policy.Load().Match(policy.Subject{
		Scheme: target.Scheme, Authority: target.Host, Host: target.Hostname(), Path: r.path(), Agent: r.raw.UserAgent(), ContentType: contentType,
	})
	verdict.Login = r.key.kind == behindLogin
	verdict.Guarded = r.key.kind == withoutSignature || verdict.Login
	verdict.Hidden = verdict.Hidden || verdict.Login
	verdict.Hints.Offline = verdict.Offline
	return r.source.amend(verdict)
}

// hashFor returns the hash that the body of a reply must have, or nil.
func (r *request) hashFor(status int, contentType string) *deliver.Hash {
	if status != http.StatusOK || r.source == nil && !r.m.policy.Load().MayNameHash(r.raw.RequestURI) {
		return nil
	}
	verdict := r.match(contentType)
	if verdict.NewHash == nil {
		return nil
	}
	return &deliver.Hash{New: verdict.NewHash, Sum: verdict.Sum}
}

// isIndex reports whether a rule takes the URL for a package index.
func (r *request) isIndex() bool {
	lifetime := r.match("").Lifetime
	return lifetime != nil && *lifetime == 0
}

// mirrors returns the URL's mirrors, and what follows their prefix.
func (r *request) mirrors() (providers []*mirror.Provider, rest string) {
	return r.m.policy.Load().Providers(r.raw.URL.Scheme, r.raw.URL.Host, r.raw.RequestURI)
}

func (r *request) isMirroredIndex() bool {
	providers, _ := r.mirrors()
	return providers != nil && r.isIndex()
}

// isLocalOrigin reports whether the origin is another server for each node.
func (r *request) isLocalOrigin() bool {
	return !r.m.config.OneMachine && r.m.config.Origin.IsLocal(r.raw.URL.Hostname())
}

// keyOfReference resolves a field of a reply that names a URL. It reports false for a URL of another origin.
func (r *request) keyOfReference(reference string) (key, bool) {
	target, err := r.raw.URL.Parse(reference)
	if err != nil || reference == "" {
		return key{}, false
	}
	named := r.m.keyOf(target.Scheme, target.Host, target.RequestURI())
	root := r.m.keyOf(r.raw.URL.Scheme, r.raw.URL.Host, "/")
	return named, strings.HasPrefix(named.text, root.text)
}

// refusalOf turns away a loop, and another machine's request for this one's own servers.
// name is how the refusal calls the host.
func (m *Manager) refusalOf(r *http.Request, host, name string) *proxyreply.Error {
	if m.isLoop(r.Header) {
		return &errLoop
	}
	if isRemote(r) && m.config.Origin.IsLocal(host) {
		return &proxyreply.Error{Status: http.StatusForbidden, Text: name + " is local to the proxy's machine, and closed to clients on others"}
	}
	return nil
}

// isRemote reports whether the client is on another machine.
func isRemote(r *http.Request) bool {
	if strings.HasPrefix(r.RemoteAddr, "127.") {
		return false
	}
	addr, err := netip.ParseAddrPort(r.RemoteAddr)
	return err == nil && !addr.Addr().IsLoopback()
}
