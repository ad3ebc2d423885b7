package manager

import (
	"net/http"
	"strconv"

	"github.com/dcc-cache/dcc/gdo"
	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/manager/deliver"
)

// Some clients open with a HEAD for a URL that nobody ever gets, and give up if that fails. The reply
// to such a probe is kept as a memo, under a key of its own. It only ever stands in for an origin that is down.

func (k key) ofProbe() key { return key{k.text + probeMark, memo} }

// keepProbe keeps the origin's reply to a HEAD, if a rule keeps the URL for outages and no stored document could answer.
func keepProbe(x *exchange) {
	r, reply := &x.request, x.reply
	if r.Method != http.MethodHead || x.lookup.candidate != nil || !r.key.isURL() || !r.match(reply.contentType()).Offline {
		return
	}
	a := r.admit(reply, 0)
	if a.refusal != "" || !a.stored.IsKeptForOutage() || reply.hasSecretLocation() {
		return
	}
	head := a.stored
	head.Lifetime, head.Basis, head.Immutable = 0, httpcache.NoBasis, false
	if reply.size >= 0 {
		head.Fields += httpcache.Fields("Content-Length: " + strconv.FormatInt(reply.size, 10) + "\r\n")
	}
	query := r.memoQuery(r.key.ofProbe())
	query.Local = query.Local || a.label.Local
	m := x.m
	m.spawn(func() {
		m.keepMemo(query, head, func(old *httpcache.Stored) bool { return head.SaysNoMore(old) && len(old.Witnesses) == 0 })
	})
}

// standInForProbe answers a HEAD with what an earlier one was told, and reports whether it has.
// originStatus is the origin's error, if it sent one.
func standInForProbe(x *exchange, originStatus int) bool {
	r := &x.request
	if r.Method != http.MethodHead || x.lookup.candidate != nil || !r.key.isURL() || !r.match("").Offline {
		return false
	}
	search := x.m.config.Directory.Search(r.memoQuery(r.key.ofProbe()), nil)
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
	c := &candidate{Document: doc}
	defer c.Close()
	err := c.Decode(c.Head)
	if err != nil || c.Behind || !x.m.mayServeUnconfirmed(&c.Stored) || x.request.misleadsInOutage(c) {
		return false
	}
	head := unconfirmedHead(c, x.lookup.forward, originStatus)
	x.outcome = outcome{source: c.source()}
	deliver.SendHead(&x.client, &c.Stored, head)
	return true
}
