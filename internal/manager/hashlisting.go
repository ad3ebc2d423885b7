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

// publish ends a search of the hash's key with a listing for a document's body. Its head is an
// empty reply that is hidden from linked sites, so that a node of an earlier release can hold it.
func (n *hashName) publish(search *gdo.Search, doc *gdo.Document, to audience) {
	selector := selectors[to]
	head := httpcache.Stored{
		Status: http.StatusOK, Selector: selector, Lifetime: listingLifetime, Basis: httpcache.Unchanging, Immutable: true, Hidden: true,
	}
	label := gdo.Label{
		Selector: selector, Variant: n.variant(selector), Lifetime: listingLifetime, FreshFor: listingLifetime,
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

// list lists a body, unless the cluster has a listing for as wide an audience. If
// that is of this very body, the node becomes one of its holders. proved spares reading the body.
func (m *Manager) list(b verifiedBody, proved bool) {
	if m.ctx.Err() != nil {
		return
	}
	doc := m.config.Directory.Held(b.document)
	if doc == nil {
		return
	}
	defer doc.Close()
	if doc.Body.Addr() != b.addr {
		return
	}
	if !proved && m.passed.Verify(m.ctx, doc.Body, b.name.check(0), time.Second) != nil {
		return
	}
	query := b.name.query()
	query.Reload, query.Alone, query.Lazy, query.Sparse = true, true, true, false
	query.Local = query.Local || doc.Local()
	search := m.config.Directory.Search(query, nil)
	defer search.Close()
	for listing := search.Next(m.ctx); listing != nil; listing = search.Next(m.ctx) {
		suffices := audienceOfListing(listing) >= b.to
		listing.Close()
		if suffices {
			return
		}
	}
	b.name.publish(search, doc, b.to)
}

// listNewBody has the body that the exchange is about to fill listed once it is whole, if it has a strong hash.
//
// If the hash is in the URL, the same origin's other names may follow the fill at once. Each of their readers checks the
// hash itself. No other origin's may: it could then be made to wait for a body that never ends, or ends wrong.
func listNewBody(x *exchange) {
	r, reply, doc, byHash := &x.request, x.reply, x.lookup.candidate.Document, &x.lookup.byHash
	defer byHash.close()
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
	proof := &proofReader{source: reply.body, want: name.Sum}
	if !reply.checked {
		proof.hash = name.New()
	}
	reply.body = proof
	m := x.m
	doc.Body.OnEnd(func(size int64, sealed bool) {
		if sealed && size >= minListed {
			m.spawn(func() { m.list(b, proof.proved.Load() == size) })
		}
	})
}

// A proofReader finds out whether a body has a hash, and lets it pass either way.
type proofReader struct {
	source io.Reader
	// hash is nil if the source itself fails for a wrong body.
	hash hash.Hash
	want []byte
	read int64
	// proved is the size of the body, once that has ended with the right hash.
	proved atomic.Int64
}

func (p *proofReader) Read(buf []byte) (int, error) {
	n, err := p.source.Read(buf)
	p.read += int64(n)
	if p.hash != nil {
		p.hash.Write(buf[:n])
	}
	ended := err == io.EOF // A wrapped EOF is a failure.
	if ended && (p.hash == nil || bytes.Equal(p.hash.Sum(nil), p.want)) {
		p.proved.Store(p.read)
	}
	return n, err
}

// keepListed follows an answer from a stored body. A listing stays only on the nodes that use its body,
// so this one takes it up, or lists the body again. It cannot tell how that was fetched, so it lists it for this origin alone.
func keepListed(x *exchange) {
	r, c, m := &x.request, x.lookup.candidate, x.m
	size := c.Body.Size()
	if size < minListed || c.Status != http.StatusOK || c.hash != nil || len(c.Witnesses) > 0 || !c.Body.Intact() {
		return
	}
	fields := http.Header{}
	c.Fields.AddTo(fields)
	name := r.hashOfBody(fields)
	if name == nil {
		return
	}
	listing := m.config.Directory.Held(name.query()) // This counts as a use of it.
	if listing != nil {
		listing.Close()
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
