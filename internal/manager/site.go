package manager

import (
	"bytes"
	"context"
	"fmt"
	"math"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/dcc-cache/dcc/gdo"
	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/link"
	"github.com/dcc-cache/dcc/internal/policy"
	"github.com/dcc-cache/dcc/internal/traffic"
)

// slotOf returns a hash of a request's variant that every site agrees on. It
// reports false if the variant depends on fields that do not go to other sites.
func slotOf(selector string, h http.Header) (slot uint32, portable bool) {
	if selector == "" {
		return 0, true
	}
	variant := httpcache.AppendVariant(nil, selector, h)
	return uint32(gdo.Name(string(variant))) | 1, bytes.Equal(variant, httpcache.AppendVariant(nil, selector, anonymous(h)))
}

// trySites answers from a linked site. Unless the origin is down, it asks only those whose replicas list the URL.
func (x *exchange) trySites(originDown bool) bool {
	links := x.m.config.Links
	if x.isMirroredIndex() {
		return false // its parts must all be from this site's mirror
	}
	if x.query.Local || x.early.isSent() || x.anyCopy || strings.Contains(x.query.URL, " ") {
		return false
	}
	// Only a copy that some site is known to have makes a user's own request, or a URL that is held back, worth showing to it.
	// Most misses have no lead, and need no rule matched for this.
	discreet := func() bool { return x.request.Personal || x.match("").Hidden || x.m.policy.Load().HidesByType() }
	leads := links.Leads(x.query.URL, x.r.URL.Host, originDown && !discreet())
	deadline, asked := time.Now().Add(x.search.Patience()), 0
	for _, lead := range leads {
		wait := time.Until(deadline)
		if !lead.Worthwhile || x.request.Reload() && !originDown || x.query.Lazy || wait < 10*time.Millisecond || asked == 2 && !originDown ||
			lead.Digest == 0 && discreet() || x.stale != nil && lead.Digest == x.stale.Digest() {
			continue
		}
		asked++
		parcel := links.Fetch(x.r.Context(), lead.Site, link.Order{URL: x.query.URL, Header: anonymous(x.r.Header), Stale: originDown}, wait)
		if parcel != nil && x.unpack(parcel, originDown) {
			return true
		}
	}
	for _, lead := range leads {
		x.search.Knows(lead.Digest)
	}
	return x.clientGone()
}

// unpack stores another site's copy and answers from it, if it will do. It owns the parcel.
func (x *exchange) unpack(parcel *link.Parcel, originDown bool) bool {
	reply := &originReply{size: parcel.Size, body: parcel.Body, cancel: func() { _ = parcel.Body.Close() }}
	defer reply.close()
	var s httpcache.Stored
	if s.Decode(parcel.Head) != nil {
		return false
	}
	s.InitialAge = s.Age(parcel.Resident)
	reply.Status, reply.Header, reply.Received = s.Status, http.Header{}, time.Now()
	s.Fields.AddTo(reply.Header)
	verdict := x.match(s.Fields.Get("Content-Type"))
	judged := s
	if x.accuracy > 0 && s.Basis == httpcache.Estimated {
		judged.Lifetime = x.m.lifetime(&s, x.accuracy)
	}
	fresh := judged.Judge(&x.request, s.InitialAge, false) == httpcache.Serve && s.SuitsOrigin(&x.request)
	if _, portable := slotOf(s.Selector, x.r.Header); !portable || x.unsure || !staysInOrder(verdict) || !reply.checkHash(verdict) ||
		!fresh && (!originDown || !s.ServesUnreachable(s.InitialAge)) {
		return false
	}
	s.Hidden, s.Refresh = verdict.Hidden, verdict.Prefetch.Refresh
	doc, writer, err := x.search.Import(parcel.Provenance, x.label(&s, reply, verdict), s.Encode(), parcel.Size)
	if err != nil {
		return false
	}
	if doc.Behind {
		writer.Abort(gdo.ErrBehind)
		doc.Close()
		return false
	}
	x.setStale(&document{Document: doc, Stored: s, imported: true})
	how := answer{status: httpcache.Status{Hit: true, Detail: traffic.Site.String(), StaleFor: s.InitialAge - judged.Lifetime}, fill: x.startFill(reply, writer, math.MaxInt64, true)}
	defer close(how.fill.unneeded)
	if !fresh {
		how.warnings = staleWarnings
	} else if how.status.StaleFor > 0 {
		how.warnings = staleWarnings[:1]
	}
	return x.respond(how)
}

// staysInOrder reports whether a copy from another site keeps a document's model. The stronger ones go by thresholds, which stay in their cluster.
func staysInOrder(v policy.Verdict) bool {
	return !v.AlwaysValidate && v.Coherence.Model != gdo.PRAM && v.Coherence.Model != gdo.Causal
}

// Offer is part of link.Library.
func (m *Manager) Offer(c gdo.Copy) (slot, likeness uint32, exported bool) {
	var s httpcache.Stored
	if s.Decode(c.Head) != nil {
		return 0, 0, false
	}
	if s.StrongValidator(time.Now()) == "" && c.Size >= 0 {
		likeness = uint32(gdo.Name(fmt.Sprint(s.Status, s.Fields.Get("Etag"), " ", s.Fields.Get("Last-Modified"), " ", s.Fields.Get("Location"), " ", c.Size, c.Sum))) | 1
	}
	return s.Slot, likeness, !c.Local && m.exports(c.URL, &s)
}

func (m *Manager) exports(key string, s *httpcache.Stored) bool {
	target, err := url.Parse(key)
	if err != nil || strings.Contains(key, " ") || s.Hidden || len(s.Witnesses) > 0 || s.Selector != "" && s.Slot == 0 {
		return false
	}
	verdict := m.policy.Load().Match(policy.Subject{Scheme: target.Scheme, Authority: target.Host, Host: target.Hostname(), Path: target.EscapedPath(), ContentType: s.Fields.Get("Content-Type")})
	return !verdict.Hidden && staysInOrder(verdict)
}

// Find is part of link.Library.
func (m *Manager) Find(ctx context.Context, order link.Order) *gdo.Document {
	query := gdo.Query{URL: order.URL, Reload: true, Alone: true, Variant: func(selector string) uint64 { return m.variant(selector, order.Header) }}
	willDo := func(doc *gdo.Document) bool {
		var s httpcache.Stored
		return s.Decode(doc.Head) == nil && !doc.Doubted && !doc.Outdated && !doc.Local() && m.exports(order.URL, &s) &&
			(order.Stale || s.Age(doc.Resident()) < s.Lifetime)
	}
	held := m.config.Directory.Held(&query)
	if held != nil && willDo(held) {
		return held
	}
	search := m.config.Directory.Search(&query, held)
	if held != nil {
		held.Close()
	}
	defer search.Close()
	for doc := search.Next(ctx); doc != nil; doc = search.Next(ctx) {
		if willDo(doc) {
			return doc
		}
		doc.Close()
	}
	return nil
}
