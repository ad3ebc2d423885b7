package manager

import (
	"net/http"
	"strconv"
	"time"

	"github.com/dcc-cache/dcc/gdo"
	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/manager/deliver"
	"github.com/dcc-cache/dcc/internal/policy"
)

// A probe is a request whose reply a client needs in order to go on, and which cannot be stored as its URL's document:
// a HEAD for a URL that nobody gets, a client's validation of a copy that only it has, or a request that draws a 404 or a
// redirect from one of the hosts that share a file's key. The head of such a reply is kept as a memo, under a key of
// its own. It only ever stands in for an origin that is down.

// probeKey is this very host's, whatever aliases it has.
func (r *request) probeKey() key {
	target := r.raw.URL
	return key{target.Scheme + "://" + policy.NormalHost(target.Scheme, target.Host) + r.raw.RequestURI + probeMark, memo}
}

// mayBeProbe reports whether a memo could answer the request in an outage.
func (r *request) mayBeProbe() bool {
	hasNoDocument := (r.Method == http.MethodHead || r.Conditional) && r.key.isURL() || r.key.kind == sharedURL
	return hasNoDocument && r.match("").Offline
}

// keepProbe keeps the head of an origin's reply that is not stored, if that is the answer to a probe.
func keepProbe(x *exchange) {
	r, reply := &x.request, x.reply
	isFile := reply.Status/100 == 2
	if x.lookup.candidate != nil || isFile && r.Method != http.MethodHead || !r.mayBeProbe() {
		return
	}
	if reply.Status == http.StatusNotModified {
		reply = reply.asUnchanged(r.Header)
	}
	asOwn := *r
	asOwn.key.kind = plainURL
	a := asOwn.admit(reply, 0)
	if a.refusal != "" || !a.stored.IsKeptForOutage() || reply.hasSecretLocation() {
		return
	}
	head := a.stored
	head.Lifetime, head.Basis, head.Immutable = 0, httpcache.NoBasis, false
	if isFile && reply.size >= 0 {
		head.Fields += httpcache.Fields("Content-Length: " + strconv.FormatInt(reply.size, 10) + "\r\n")
	}
	query := r.memoQuery(r.probeKey())
	query.Local = query.Local || a.label.Local
	m := x.m
	m.spawn(func() {
		m.keepMemo(query, head, func(old *httpcache.Stored) bool { return head.SaysNoMore(old) && len(old.Witnesses) == 0 })
	})
}

// asUnchanged returns the head of the 200 that a 304 stands for, as far as that and its request's fields show it.
func (r *originReply) asUnchanged(asked http.Header) *originReply {
	whole := &originReply{Reply: r.Reply, route: r.route, size: -1}
	whole.Status, whole.Header = http.StatusOK, r.Header.Clone()
	if whole.Header["Last-Modified"] == nil && asked["If-None-Match"] == nil {
		whole.Header["Last-Modified"] = asked["If-Modified-Since"]
	}
	return whole
}

// standInForProbe answers a probe with what an earlier one was told, and reports whether it has.
// originStatus is the origin's error, if it sent one.
func standInForProbe(x *exchange, originStatus int) bool {
	r := &x.request
	if x.lookup.candidate != nil || !r.mayBeProbe() {
		return false
	}
	search := x.m.config.Directory.Search(r.memoQuery(r.probeKey()), nil)
	defer search.Close()
	for doc := search.Next(r.context()); doc != nil; doc = search.Next(r.context()) {
		if serveProbe(x, doc, originStatus) {
			return true
		}
	}
	return false
}

// serveProbe owns doc.
func serveProbe(x *exchange, doc *gdo.Document, originStatus int) bool {
	r, c := &x.request, &candidate{Document: doc}
	defer c.Close()
	err := c.Decode(c.Head)
	if err != nil || c.Behind || !x.m.mayServeUnconfirmed(&c.Stored) || r.misleadsInOutage(c) {
		return false
	}
	if c.NotModified(&r.Request, time.Now()) {
		c.Status = http.StatusNotModified
	}
	if c.Status/100 == 2 && r.Method != http.MethodHead { // It has no body.
		return false
	}
	x.outcome = outcome{source: c.source()}
	deliver.SendHead(&x.client, &c.Stored, unconfirmedHead(c, x.lookup.forward, originStatus))
	return true
}
