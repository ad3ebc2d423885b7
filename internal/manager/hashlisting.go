package manager

import (
	"bytes"
	"fmt"
	"hash"
	"io"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo"
	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/manager/deliver"
	"github.com/dcc-cache/dcc/internal/policy"
)

// This file lists bodies under their hashes. byhash.go finds them there.

const (
	// minListed is the smallest body that is worth a listing. The origin is asked anyway, and sends less in its first packets.
	minListed = 32 << 10
	// listingLifetime is never reached. A hash names the same bytes for ever.
	listingLifetime = 50 * 365 * 24 * time.Hour
)

// A hashName is a strong hash as one origin's request knows it. It can outlive that request.
type hashName struct {
	policy.StrongHash
	// inURL says that every node checks the body against it. Otherwise it is a field of the origin's reply.
	inURL  bool
	key    key
	origin uint64
	local  bool
	// fields, if any, go into the head of its listing.
	fields httpcache.Fields
}

func (r *request) newHashName(h policy.StrongHash, inURL bool) *hashName {
	return &hashName{StrongHash: h, inURL: inURL, key: keyOfHash(h), origin: r.originVariant(), local: r.isLocalOrigin()}
}

// hashInURL returns nil unless the URL has a strong hash.
func (r *request) hashInURL(contentType string) *hashName {
	if !r.m.policy.Load().MayNameHash(r.raw.RequestURI) {
		return nil
	}
	h, strong := r.match(contentType).StrongHash()
	if !strong {
		return nil
	}
	return r.newHashName(h, true)
}

// hashOfBody returns the strong hash of the body of a 200 with these fields, or nil. A hash in the URL has the last word.
func (r *request) hashOfBody(h http.Header) *hashName {
	if coding := h.Get("Content-Encoding"); coding != "" && coding != "identity" {
		return nil
	}
	if contentType := h.Get("Content-Type"); r.hashFor(http.StatusOK, contentType) != nil {
		return r.hashInURL(contentType)
	}
	claimed, ok := policy.HashOfReply(h)
	if !ok {
		return nil
	}
	return r.newHashName(claimed, false)
}

// check returns what package deliver checks a body of that size against.
func (n *hashName) check(size int64) *deliver.Hash {
	return &deliver.Hash{New: n.New, Sum: n.Sum, Size: max(size, 0)}
}

func (n *hashName) variant(selector string) uint64 {
	if audienceOf(selector) == sameOrigin {
		return n.origin
	}
	return 0
}

// query finds the listings for all origins, for the intranet, and for this origin. Only this origin's requests wait for its claim.
func (n *hashName) query() *gdo.Query {
	return &gdo.Query{URL: n.key.text, Variant: n.variant, Selector: selectors[sameOrigin], Local: n.local, Sparse: true}
}

// publish ends a search of the hash's key with a listing for a document's body.
func (n *hashName) publish(search *gdo.Search, doc *gdo.Document, to audience) {
	selector := selectors[to]
	publishListing(search, doc, httpcache.Stored{Selector: selector, Fields: n.fields}, n.variant(selector))
}

// publishListing fills in the rest of a listing's head. That is a reply which is
// hidden from linked sites, so that a node of an earlier release can hold it.
func publishListing(search *gdo.Search, doc *gdo.Document, head httpcache.Stored, variant uint64) {
	head.Status = http.StatusOK
	head.Lifetime = listingLifetime
	head.Basis = httpcache.Unchanging
	head.Immutable = true
	head.Hidden = true
	label := gdo.Label{
		Selector: head.Selector, Variant: variant, Lifetime: listingLifetime, FreshFor: listingLifetime,
		Coherence: gdo.Coherence{Model: gdo.Eventual},
	}
	listing, err := search.Link(label, head.Encode(), doc)
	if err == nil {
		listing.Close()
	}
}

// audienceOfListing returns who a listing says that it is for.
func audienceOfListing(listing *gdo.Document) audience {
	var head httpcache.Stored
	err := head.Decode(listing.Head)
	if err != nil {
		return sameOrigin
	}
	return audienceOf(head.Selector)
}

// A verifiedBody is the body of a document on this node, which is to be listed.
type verifiedBody struct {
	name *hashName
	to   audience
	// document finds the document again, and addr is its body.
	document *gdo.Query
	addr     dsm.Addr
}

func (r *request) bodyToList(name *hashName, to audience, body *dsm.Extent) verifiedBody {
	secret, h := r.m.secret, r.Header.Clone()
	query := &gdo.Query{URL: r.key.text, Variant: func(selector string) uint64 { return secret.variant(selector, h) }}
	return verifiedBody{name: name, to: to, document: query, addr: body.Addr()}
}

// openBody returns the document that has the body, or nil if this node no longer holds that.
func (m *Manager) openBody(b verifiedBody) *gdo.Document {
	if m.ctx.Err() != nil {
		return nil
	}
	doc := m.config.Directory.Held(b.document)
	if doc != nil && doc.Body.Addr() != b.addr {
		doc.Close()
		return nil
	}
	return doc
}

// list lists a body that has its hash. proved spares reading it.
func (m *Manager) list(b verifiedBody, proved bool) {
	doc := m.openBody(b)
	if doc == nil {
		return
	}
	defer doc.Close()
	if proved || m.passed.Verify(m.ctx, doc.Body, b.name.check(0), time.Second) == nil {
		m.listUnder(b.name, doc, b.to)
	}
}

// listUnder lists a document's body, unless the cluster has a listing for as wide an
// audience. If that is of this very body, the node becomes one of its holders.
func (m *Manager) listUnder(name *hashName, doc *gdo.Document, to audience) {
	query := name.query()
	query.Reload, query.Alone, query.Lazy, query.Sparse = true, true, true, false
	query.Local = query.Local || doc.Local()
	search := m.config.Directory.Search(query, nil)
	defer search.Close()
	for listing := search.Next(m.ctx); listing != nil; listing = search.Next(m.ctx) {
		suffices := audienceOfListing(listing) >= to
		listing.Close()
		if suffices {
			return
		}
	}
	name.publish(search, doc, to)
}

// listNewBody has the body that the exchange is about to fill listed once it is whole, if it has a strong hash.
//
// If the hash is in the URL, the same origin's other names may follow the fill at once. Each of their readers checks the
// hash itself. No other origin's may: it could then be made to wait for a body that never ends, or ends wrong.
func listNewBody(x *exchange) {
	r, reply, doc, byHash := &x.request, x.reply, x.lookup.candidate.Document, &x.lookup.byHash
	defer byHash.close()
	defer listNewRepositoryFile(x)
	isSmall := reply.size >= 0 && reply.size < minListed
	if reply.Status != http.StatusOK || isSmall || r.Method != http.MethodGet || len(x.admission.stored.Witnesses) > 0 {
		return
	}
	name := r.hashOfBody(reply.Header)
	if name == nil {
		return
	}
	b := r.bodyToList(name, r.audienceFor(reply, &x.admission), doc.Body)
	if byHash.search != nil && name.inURL && reply.size >= 0 {
		name.publish(byHash.search, doc, sameOrigin)
		if b.to == sameOrigin {
			return
		}
	}
	summed := &summingReader{source: reply.body}
	if !reply.checked {
		summed.hash = name.New()
	}
	reply.body = summed
	m := x.m
	doc.Body.OnEnd(func(size int64, sealed bool) {
		if sealed && size >= minListed {
			m.spawn(func() { m.list(b, summed.proves(name.Sum, size)) })
		}
	})
}

// A summingReader works out the hash of a body that passes through it.
type summingReader struct {
	source io.Reader
	// hash is nil if the source itself fails for a wrong body.
	hash hash.Hash
	read int64
	// err is kept, since a reader may have passed over it.
	err error
	// ended is set once the source has ended well. The other fields may then be read from any goroutine.
	ended atomic.Bool
	sum   []byte
}

func (s *summingReader) Read(buf []byte) (n int, err error) {
	if s.err != nil {
		return 0, s.err
	}
	n, s.err = s.source.Read(buf)
	s.read += int64(n)
	if s.hash != nil {
		s.hash.Write(buf[:n])
	}
	if s.err == io.EOF { //nolint:errorlint // a wrapped EOF is a failure
		if s.hash != nil {
			s.sum = s.hash.Sum(nil)
		}
		s.ended.Store(true)
	}
	return n, s.err
}

func (s *summingReader) hasPassed(size int64) bool { return s.ended.Load() && s.read == size }

// sumOf returns nil unless a whole body of that size has passed.
func (s *summingReader) sumOf(size int64) []byte {
	if !s.hasPassed(size) {
		return nil
	}
	return s.sum
}

// proves reports whether a whole body of that size has passed, and has that hash.
func (s *summingReader) proves(sum []byte, size int64) bool {
	return s.hasPassed(size) && (s.hash == nil || bytes.Equal(s.sum, sum))
}

// holds reports whether this node has a listing. That counts as a use of it.
func (m *Manager) holds(query *gdo.Query) bool {
	listing := m.config.Directory.Held(query)
	if listing != nil {
		listing.Close()
	}
	return listing != nil
}

// keepListed follows an answer from a stored body. A listing stays only on the nodes that use its body,
// so this one takes it up, or lists the body again. It cannot tell how that was fetched, so it lists it for this origin alone.
func keepListed(x *exchange) {
	keepRepositoryFileListed(x)
	r, c, m := &x.request, x.lookup.candidate, x.m
	size := c.Body.Size()
	if size < minListed || c.Status != http.StatusOK || c.hash != nil || len(c.Witnesses) > 0 || !c.Body.Intact() {
		return
	}
	fields := http.Header{}
	c.Fields.AddTo(fields)
	name := r.hashOfBody(fields)
	if name == nil || m.holds(name.query()) {
		return
	}
	attempt := fmt.Sprint(c.Body.Addr(), " ", name.origin)
	if m.offeredBodies.has(attempt) {
		return
	}
	m.offeredBodies.add(attempt)
	b := r.bodyToList(name, sameOrigin, c.Body)
	m.spawn(func() { m.list(b, false) })
}
