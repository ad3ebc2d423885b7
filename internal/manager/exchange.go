package manager

import (
	"context"
	"net/http"
	"strings"
	"time"

	"github.com/dcc-cache/dcc/gdo"
	"github.com/dcc-cache/dcc/internal/clientconn"
	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/policy"
	"github.com/dcc-cache/dcc/internal/proxyreply"
	"github.com/dcc-cache/dcc/internal/traffic"
)

// An exchange is one request and its reply.
type exchange struct {
	m       *Manager
	w       *meter
	r       *http.Request
	request httpcache.Request
	query   gdo.Query
	// client is the connection that the request came on, and upload its body once that is on its way.
	client *clientconn.Conn
	upload *upload
	// guarded says that the key leaves out a signature, and folded that other mirrors share it.
	guarded, folded bool
	// accuracy and session are what the client has asked for, if anything.
	// unsure says that the session has lost count of this URL.
	accuracy float64
	session  *gdo.Session
	unsure   bool
	// background marks an errand. It reads no stored body unless wantsBody, and with anyCopy takes even a stale one.
	background, wantsBody, anyCopy bool
	// budget is set for a prefetch. unmetered says that its body has yet to be charged.
	budget    *prefetcher
	unmetered bool

	forward   httpcache.Forward // why the origin must be asked
	widened   bool              // the origin was asked for the whole, in place of "bytes=0-"
	search    *gdo.Search
	restarted bool // the search, after a wrong copy
	// stopSearching ends the wait for the next document, from any goroutine.
	stopSearching func()
	early         *earlyRequest // to the origin, while the search follows another's fetch
	stale         *document     // the best that was found but could not be served

	// These say what came of it.
	source    traffic.Source
	mirrored  bool
	validated bool
	refusal   string
	broken    error
}

// A document is a stored reply.
type document struct {
	*gdo.Document
	httpcache.Stored
	imported bool
	// needsRefetch says that no 304 can make it the right answer.
	needsRefetch bool
	// unwitnessed says that it came over a network that this node has no reason to trust.
	unwitnessed bool
}

func (d *document) age() time.Duration { return d.Age(d.Resident()) }

func (d *document) source() traffic.Source {
	if d.imported {
		return traffic.Site
	} else if d.FromPeer {
		return traffic.Peer
	}
	return traffic.Local
}

func (m *Manager) newExchange(w http.ResponseWriter, r *http.Request) *exchange {
	for name := range httpcache.Elements(r.Header["Connection"]...) {
		// The origin will not see these, so they must not choose a variant or keep a reply private.
		if !strings.EqualFold(name, "upgrade") && !strings.EqualFold(name, "te") && r.Header["Upgrade"] == nil {
			r.Header.Del(name)
		}
	}
	x := &exchange{m: m, r: r, source: traffic.None, request: httpcache.ParseRequest(r.Method, r.Header), forward: httpcache.URIMiss}
	x.client = clientconn.From(r.Context())
	if x.client == nil { // an errand
		x.client = &clientconn.Conn{}
	}
	if x.client.IsLogin(r) {
		x.request.SignIn()
	}
	x.w = &meter{ResponseWriter: w, x: x}
	x.query.URL, x.guarded = m.cacheKey(r.URL.Scheme, r.URL.Host, r.RequestURI)
	x.folded = m.policy.Load().Fold(r.URL.Scheme, policy.NormalHost(r.URL.Scheme, r.URL.Host), r.RequestURI) != ""
	x.query.Variant = func(selector string) uint64 {
		if x.forward == httpcache.URIMiss {
			x.forward = httpcache.VaryMiss
		}
		return m.variant(selector, r.Header)
	}
	return x
}

// run is the request's path. Each step that reports true has answered.
func (x *exchange) run() {
	if x.refuse() || x.readWishes() || x.bypass() || x.tryHeld() || x.tryCluster() || x.trySites(x.m.config.Offline && x.stale == nil) || x.stayOffline() {
		return
	}
	x.fetch()
}

func (x *exchange) close() {
	x.dropEarlyRequest()
	x.endSearch()
	x.setStale(nil)
	if clientconn.From(x.r.Context()) == nil {
		x.client.Close()
	}
}

// refuse turns away a loop, and another machine's request for this one's own servers.
func (x *exchange) refuse() bool {
	switch {
	case x.m.isLoop(x.r.Header):
		errLoop.Send(x.w)
	case isRemote(x.r) && x.m.config.Origin.IsLocal(x.r.URL.Hostname()):
		closedToRemote(x.r.URL.Host).Send(x.w)
	default:
		return false
	}
	return true
}

// bypass passes on a request that no stored reply can answer.
func (x *exchange) bypass() bool {
	switch r := x.r; {
	case r.Method != http.MethodGet && r.Method != http.MethodHead:
		x.forward = httpcache.ByMethod
	case r.ContentLength != 0 || r.Header["Upgrade"] != nil || x.request.ForOrigin || x.request.SignedIn:
		x.forward = httpcache.Bypass
	case x.request.NoStore && !x.m.config.Offline && !x.request.OnlyIfCached:
		x.forward = httpcache.ByRequest
	default:
		return false
	}
	if x.refusal = "the request bypasses the cache"; !x.stayOffline() {
		x.precede()
		x.pass()
	}
	return true
}

// tryHeld is the fast path: this node's own copy, with no lock and no message.
func (x *exchange) tryHeld() bool {
	held := x.m.config.Directory.Held(&x.query)
	return held != nil && x.offer(held)
}

// tryCluster looks at what the peers have, or are fetching. If nothing will do, it leaves a claim.
func (x *exchange) tryCluster() bool {
	x.query.Reload = x.request.Reload() && !x.m.config.Offline
	x.query.Lazy = x.r.Method == http.MethodHead || x.wantsLaterPart()
	x.query.Alone = x.query.Lazy || x.request.OnlyIfCached || x.m.config.Offline ||
		httpcache.HasToken(x.r.Header["Accept"], "text/event-stream")
	x.query.Local = x.isLocalOrigin()
	x.query.OnFollow = x.prepareEarlyRequest
	var held *gdo.Document
	if x.stale != nil {
		held = x.stale.Document
	}
	x.search = x.m.config.Directory.Search(&x.query, held)
	if x.wantsLaterPart() && !x.request.Personal && !x.query.Reload && x.match("").WholeAccess {
		defer x.m.later(x.again(anonymous(x.r.Header)), "")
	}
	return x.offerFound()
}

func (x *exchange) offerFound() bool {
	ctx, stop := context.WithCancel(x.r.Context())
	defer stop()
	x.stopSearching = stop
	for doc := x.search.Next(ctx); doc != nil; doc = x.search.Next(ctx) {
		if x.offer(doc) {
			return true
		}
	}
	return x.clientGone()
}

// clientGone ends the exchange if the client has hung up, so that no empty 200 goes out by default.
func (x *exchange) clientGone() bool {
	err := x.r.Context().Err()
	if err != nil && !x.background {
		panic(http.ErrAbortHandler)
	}
	return err != nil
}

// wantsLaterPart is false for "bytes=0-", with which media players ask for the whole.
func (x *exchange) wantsLaterPart() bool {
	return x.request.Range != "" && x.request.Range != "bytes=0-"
}

func (x *exchange) isLocalOrigin() bool {
	return !x.m.config.OneMachine && x.m.config.Origin.IsLocal(x.r.URL.Hostname())
}

// offer answers from a document if the rules allow, and otherwise keeps it to validate. It owns found.
func (x *exchange) offer(found *gdo.Document) bool {
	doc := &document{Document: found}
	err := doc.Decode(doc.Head)
	x.doubtIfUnwitnessed(doc)
	if err != nil || doc.Behind && x.stale != nil {
		doc.Close()
		return false
	}
	if x.setStale(doc); x.accuracy > 0 && doc.Basis == httpcache.Estimated {
		doc.Lifetime = x.m.lifetime(&doc.Stored, x.accuracy)
	}
	// An eventual document leaves no threshold for a session to go by.
	if x.unsure || x.session != nil && doc.Coherence().Model == gdo.Eventual && doc.Basis != httpcache.Unchanging {
		doc.Behind, doc.Doubted = true, true
	}
	age := doc.age()
	verdict := doc.Judge(&x.request, age, doc.Merged)
	if verdict == httpcache.Serve && doc.Outdated {
		verdict = httpcache.ServeAndRefresh
	}
	switch {
	case x.anyCopy:
		return x.respond(answer{})
	case !doc.SuitsOrigin(&x.request):
		// A 304 need not repeat the CORS fields, so their absence from one would prove nothing.
		doc.needsRefetch = true
		x.forward = httpcache.VaryMiss
		return false
	case verdict == httpcache.Refused:
		x.forward = httpcache.ByRequest
		return false
	case verdict == httpcache.Stale || doc.Doubted || verdict == httpcache.ServeAndRefresh && x.background:
		x.forward = httpcache.BecauseStale
		return false
	}
	how := answer{status: httpcache.Status{Hit: true, Detail: doc.source().String(), StaleFor: age - doc.Lifetime}}
	if doc.Merged {
		how.status = httpcache.Status{Forward: x.forward, Collapsed: true, Detail: doc.source().String()}
	} else if age >= doc.Lifetime {
		how.warnings = staleWarnings[:1]
	}
	if verdict == httpcache.ServeAndRefresh {
		x.refreshLater()
	}
	x.countHit(doc)
	return x.respond(how)
}

func (x *exchange) setStale(doc *document) {
	if x.stale != nil {
		x.stale.Close()
	}
	x.stale = doc
}

func (x *exchange) endSearch() {
	if x.search != nil {
		x.search.Close()
		x.search = nil
	}
}

// stayOffline answers a request that must not reach the origin.
func (x *exchange) stayOffline() bool {
	switch {
	case x.m.config.Offline:
		if x.stale == nil || x.stale.Guarded || !x.respondStale(0) {
			errOffline.Send(x.w)
		}
	case x.request.OnlyIfCached:
		proxyreply.Error{Status: http.StatusGatewayTimeout, Text: "the request says only-if-cached, and nothing fresh is stored for it"}.Send(x.w)
	default:
		return false
	}
	return true
}
