package manager

import (
	"github.com/dcc-cache/dcc/gdo"
	"github.com/dcc-cache/dcc/internal/httpcache"
)

// A memo is a document with a head and no body, which the cluster keeps about a URL under a key of its own.
// No request's key is a memo's, and no linked site is offered one.

// memoQuery finds the memos under a key. It can outlive the request.
func (r *request) memoQuery(k key) *gdo.Query {
	secret, h := r.m.secret, r.Header.Clone()
	variant := func(selector string) uint64 { return secret.variant(selector, h) }
	return &gdo.Query{URL: k.text, Variant: variant, Reload: true, Alone: true, Local: r.isLocalOrigin()}
}

// keepMemo replaces the memos that a query finds with head. It shows each of them to suffices, which may leave all as it is.
func (m *Manager) keepMemo(query *gdo.Query, head httpcache.Stored, suffices func(old *httpcache.Stored) bool) {
	if m.ctx.Err() != nil {
		return
	}
	search := m.config.Directory.Search(query, nil)
	defer search.Close()
	for doc := search.Next(m.ctx); doc != nil; doc = search.Next(m.ctx) {
		var old httpcache.Stored
		isEnough := old.Decode(doc.Head) == nil && suffices(&old) && !doc.Doubted
		doc.Close()
		if isEnough {
			return
		}
	}
	head.Hidden, head.Refresh = true, false
	label := gdo.Label{Selector: head.Selector, Variant: query.Variant(head.Selector), Coherence: gdo.Coherence{Model: gdo.Eventual}}
	doc, writer, err := search.Publish(label, head.Encode(), 0)
	if err != nil {
		return
	}
	defer doc.Close()
	_ = writer.Seal() // A memo that is lost costs only a hit.
}
