// Package manager takes one request through its steps. It is the thesis's DSM-M.
//
//	exchange.go  the steps, top to bottom
//	hit.go       the first of them alone, ahead of net/http
//	origin.go    asking the origin, and what to do with each kind of reply
//	outbound.go  the request as the origin sees it
//	upload.go    its body
//	site.go      linked sites, before the origin
//	provider.go  mirrors, in its place
//	fill.go      copying a reply into the shared memory
//	respond.go   answering from a stored document
//	resume.go    going on when a body's source dies
//	hash.go      checking a copy against the hash in its URL
//	early.go     asking the origin while another's fetch is still silent
//	away.go      what was fetched away from the cluster
//	reply.go     an origin's reply, and the check of its hash
//	relay.go     passing through what is not stored
//	lifetime.go  estimating lifetimes, and learning from validations
//	session.go   the fields with which a client speaks to dcc itself
//	errand.go    requests for no client, on which prefetch.go and warm.go build
package manager

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dcc-cache/dcc/gdo"
	"github.com/dcc-cache/dcc/ifrontend"
	"github.com/dcc-cache/dcc/internal/accuracy"
	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/link"
	"github.com/dcc-cache/dcc/internal/policy"
	"github.com/dcc-cache/dcc/internal/proxyreply"
	"github.com/dcc-cache/dcc/internal/traffic"
)

// Config is what a Manager works with.
type Config struct {
	Directory *gdo.Directory
	Links     *link.Links
	Origin    *ifrontend.Client
	// Policy is the first, which SetPolicy replaces.
	Policy    *policy.Policy
	Lifetimes *accuracy.Model
	Traffic   *traffic.Log
	// PrefetchRate is the bytes a second that prefetching may take from origins.
	PrefetchRate int64
	// Secret keys the hashes of Vary values and signatures. All members have the same.
	Secret []byte
	// OneMachine says that all peers share this machine's loopback origins.
	OneMachine bool
	// Offline serves whatever is stored, and never contacts an origin.
	Offline bool
	// Via names the node in the Via field of the requests that origins get. A parent gets that anyway.
	Via bool
}

// A Manager is an http.Handler for proxy requests. A request's URL has its
// scheme and host, and its RequestURI the path and query as the client sent them.
type Manager struct {
	config Config
	// pseudonym names this process in CDN-Loop and Via, so that it can see a loop.
	pseudonym  string
	policy     atomic.Pointer[policy.Policy]
	prefetcher prefetcher
	hashed     hashedBodies

	ctx     context.Context
	stop    context.CancelFunc
	workers sync.WaitGroup

	mu         sync.Mutex
	refreshing map[string]bool
}

// New returns a Manager.
func New(config Config) *Manager {
	m := &Manager{config: config, pseudonym: "dcc-" + strings.ToLower(rand.Text()[:8]), refreshing: map[string]bool{}}
	m.ctx, m.stop = context.WithCancel(context.Background())
	m.prefetcher.rate, m.prefetcher.pages, m.prefetcher.popular = config.PrefetchRate, make(chan struct{}, maxPages), map[popularKey]*popularity{}
	m.prefetcher.fetches = make(chan struct{}, maxFetches)
	m.SetPolicy(config.Policy)
	m.spawn(m.keepLearning)
	return m
}

// SetPolicy replaces the rules. What is stored keeps the terms that it was stored on.
func (m *Manager) SetPolicy(p *policy.Policy) { m.policy.Store(p) }

// Close ends the fills and refreshes, and waits for them.
func (m *Manager) Close() {
	m.mu.Lock()
	m.stop()
	m.mu.Unlock()
	m.workers.Wait()
}

// spawn runs work in a goroutine that Close waits for, if it has not yet.
func (m *Manager) spawn(work func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.ctx.Err() == nil {
		m.workers.Go(work)
	} else {
		go work()
	}
}

func (m *Manager) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	x := m.newExchange(w, r)
	defer x.record(time.Now())
	defer x.close()
	x.run()
}

// Dial opens the origin's end of a tunnel. Its error is a proxyreply.Error.
func (m *Manager) Dial(r *http.Request, addr string) (net.Conn, error) {
	if m.config.Offline {
		return nil, errOffline
	}
	if m.isLoop(r.Header) {
		return nil, errLoop
	}
	if host, _, _ := net.SplitHostPort(addr); isRemote(r) && m.config.Origin.IsLocal(host) {
		return nil, closedToRemote(addr)
	}
	conn, err := m.config.Origin.Dial(m.originContext(r.Context(), r), addr)
	if err != nil {
		return nil, explain(err)
	}
	return m.meterTunnel(r, addr, conn), nil
}

var errOffline = proxyreply.Error{Status: http.StatusGatewayTimeout, Text: "dcc runs with --offline, and has nothing stored for this request"}

func closedToRemote(host string) proxyreply.Error {
	return proxyreply.Error{Status: http.StatusForbidden, Text: host + " is local to the proxy's machine, and closed to clients on others"}
}

// isRemote reports whether the client is on another machine.
func isRemote(r *http.Request) bool {
	if strings.HasPrefix(r.RemoteAddr, "127.") {
		return false
	}
	addr, err := netip.ParseAddrPort(r.RemoteAddr)
	return err == nil && !addr.Addr().IsLoopback()
}

// cacheKey returns the normalised URL that a document is kept under. guarded
// says that the key leaves out a signature. Any other is kept only as a hash.
func (m *Manager) cacheKey(scheme, host, target string) (key string, guarded bool) {
	host = policy.NormalHost(scheme, host)
	if key = m.policy.Load().Fold(scheme, host, target); key != "" {
		return key, false
	}
	if path, query, _ := strings.Cut(target, "?"); query != "" {
		name := host
		if bare, _, err := net.SplitHostPort(host); err == nil {
			name = bare
		}
		// No request target has a space, so these keys are no other URL's.
		if query, guarded = m.policy.Load().Unsigned(name, path, query); policy.IsSigned(query) {
			sum := m.keyedHash([]byte(query))
			target = path + "? " + hex.EncodeToString(sum[:16])
		} else if guarded {
			target = path + "?" + query
		}
		if guarded {
			target += " signed"
		}
	}
	return scheme + "://" + host + target, guarded
}

func (m *Manager) keyedNumber(data []byte) uint64 {
	sum := m.keyedHash(data)
	return binary.LittleEndian.Uint64(sum[:])
}

func (m *Manager) keyedHash(data []byte) [sha256.Size]byte {
	var buf [256]byte
	return sha256.Sum256(append(append(buf[:0], m.config.Secret...), data...))
}

// variant is a keyed hash of the request fields that selector names.
func (m *Manager) variant(selector string, h http.Header) uint64 {
	if selector == "" {
		return 0
	}
	var buf [192]byte
	return m.keyedNumber(httpcache.AppendVariant(buf[:0], selector, h))
}
