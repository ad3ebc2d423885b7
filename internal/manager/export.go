package manager

import (
	"context"
	"fmt"
	"time"

	"github.com/dcc-cache/dcc/gdo"
	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/link"
	"github.com/dcc-cache/dcc/internal/policy"
)

// This file is link.Library: what this cluster offers to linked sites.

// Offer is part of link.Library.
func (m *Manager) Offer(c gdo.Copy) (slot, likeness uint32, exported bool) {
	var s httpcache.Stored
	err := s.Decode(c.Head)
	if err != nil {
		return 0, 0, false
	}
	if s.StrongValidator(time.Now()) == "" && c.Size >= 0 {
		likeness = uint32(gdo.Name(fmt.Sprint(s.Status, s.Fields.Get("Etag"), " ", s.Fields.Get("Last-Modified"), " ", s.Fields.Get("Location"), " ", c.Size, c.Sum))) | 1
	}
	return s.Slot, likeness, !c.Local && !c.Partial && m.exports(keyFromText(c.URL), &s)
}

func (m *Manager) exports(k key, s *httpcache.Stored) bool {
	target := k.url()
	unconfirmable := len(s.Witnesses) > 0 && s.Fields.Get("Etag") == ""
	if target == nil || s.Hidden || s.Fragment.Exists() || unconfirmable || s.Selector != "" && s.Slot == 0 {
		return false
	}
	if !m.shares(target.Host, target.EscapedPath()) {
		return false
	}
	verdict := m.policy.Load().Match(policy.Subject{
		Scheme: target.Scheme, Authority: target.Host, Host: target.Hostname(), Path: target.EscapedPath(), ContentType: s.Fields.Get("Content-Type"),
	})
	return !verdict.Hidden && staysInOrder(verdict)
}

// Find is part of link.Library.
func (m *Manager) Find(ctx context.Context, order link.Order) *gdo.Document {
	query := gdo.Query{URL: order.URL, Reload: true, Alone: true, Sparse: true, Variant: func(selector string) uint64 { return m.secret.variant(selector, order.Header) }}
	held := m.config.Directory.Held(&query)
	if held != nil && m.fillsOrder(held, order) {
		return held
	}
	search := m.config.Directory.Search(&query, held)
	defer search.Close()
	if held != nil {
		held.Close()
	}
	for {
		doc := search.Next(ctx)
		if doc == nil || m.fillsOrder(doc, order) {
			return doc
		}
		doc.Close()
	}
}

func (m *Manager) fillsOrder(doc *gdo.Document, order link.Order) bool {
	var s httpcache.Stored
	err := s.Decode(doc.Head)
	if err != nil || doc.Doubted || doc.Outdated || doc.Local() || !m.exports(keyFromText(order.URL), &s) {
		return false
	}
	return order.Stale || s.Age(doc.Resident()) < s.Lifetime
}
