package gdo

import (
	"cmp"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/ledger"
	"github.com/dcc-cache/dcc/gdo/internal/threshold"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

// A Label is what the directory must know about a document.
type Label struct {
	// Selector says what tells the variants of the URL apart, in at most 1,024
	// bytes. Variant is what Query.Variant gave for it.
	Selector string
	Variant  uint64
	// Digest is equal for two fetches that are known to be the same version. Zero means unknown.
	Digest uint64
	// Lifetime is how long such a document is fresh for, and FreshFor how much of that is left.
	Lifetime, FreshFor time.Duration
	// Local keeps the document on this node.
	Local     bool
	Coherence Coherence
}

// headFormat is the first byte of a head extent. Format 1 ends after the user's bytes.
const headFormat = 2

// A labelled is a head extent: the full key, the label, and then the user's bytes.
type labelled struct {
	url string
	Label
	stamp ledger.Vector // the purges that were known when the fetch began
	head  []byte

	// cluster marks the one in which the origin was asked.
	cluster uint32
	claimed threshold.Moment
	past    past
}

func (l *labelled) visit(c *wire.Codec) {
	format := uint8(headFormat)
	wire.Uint(c, &format)
	c.Require(format >= 1 && format <= headFormat)
	c.View(&l.url)
	c.View(&l.Selector)
	c.Require(len(l.Selector) <= maxSelector)
	wire.Uint(c, &l.Variant)
	wire.Fixed(c, &l.Digest)
	wire.Int(c, &l.Lifetime)
	wire.Int(c, &l.FreshFor)
	c.Bool(&l.Local)
	l.stamp.Visit(c)
	if c.Bytes(&l.head); format > 1 {
		l.Coherence.visit(c)
		wire.Uint(c, &l.cluster)
		l.claimed.Visit(c)
		l.past.visit(c)
	}
}

// decode leaves l pointing into data.
func (l *labelled) decode(data []byte) bool {
	c := wire.Decoder(data)
	l.visit(&c)
	return c.End() == nil
}

// A Document is open until Close, even if it is evicted or invalidated meanwhile.
type Document struct {
	// Head is what was published. It must not be changed.
	Head []byte
	Body *dsm.Extent
	// FromPeer says that this node did not have it before.
	FromPeer bool
	// Merged says that it was fetched while the Search waited.
	Merged bool
	// Doubted says that a different version may be newer, so only the origin can vouch for it.
	Doubted bool
	// Behind is doubt that forbids even standing in for an origin that is down: to
	// serve it could take the node's clients back in time.
	Behind bool
	// Outdated says that it has been superseded, and may serve until its update is here.
	Outdated bool

	directory *Directory
	born      time.Time
	key       uint64
	addr      dsm.Addr // of the head
	label     labelled
}

// open reads a head extent, and returns nil if it is not a usable document.
func (d *Directory) open(head *dsm.Extent, key uint64) *Document {
	data, ok := head.Bytes()
	if !ok {
		return nil
	}
	doc := &Document{born: head.Born(), directory: d, key: key, addr: head.Addr()}
	if !doc.label.decode(data) {
		return nil
	}
	if doc.Head, doc.Body = doc.label.head, head.Linked(); doc.Body == nil {
		return nil
	}
	if doc.Body.Err() != nil {
		doc.Body.Close()
		return nil
	}
	return doc
}

func (d *Directory) openLocal(addr dsm.Addr, key uint64) *Document {
	head := d.memory.Local(addr)
	if head == nil {
		return nil
	}
	defer head.Close()
	return d.open(head, key)
}

// Local reports whether the document stays on this node.
func (doc *Document) Local() bool { return doc.label.Local }

// Coherence returns how the document's copies are kept in step.
func (doc *Document) Coherence() Coherence { return doc.label.Coherence }

// Resident returns how long ago the head was published.
func (doc *Document) Resident() time.Duration { return doc.directory.memory.Now().Sub(doc.born) }

// fate asks the ledger about doc.
func (doc *Document) fate(held bool) ledger.Fate {
	return doc.directory.ledger.Judge(doc.label.url, doc.label.stamp, held)
}

// Close releases the document. If its body has failed, the node stops holding it.
func (doc *Document) Close() {
	if doc.Body.Err() != nil {
		doc.directory.drop(doc.key, doc.addr)
	}
	doc.Body.Close()
}

func (doc *Document) digest() uint64 { return cmp.Or(doc.label.Digest, uint64(doc.Body.Addr())) }

func (doc *Document) version() threshold.Version { return doc.label.version(doc.Body.Addr()) }

func (l *labelled) version(body dsm.Addr) threshold.Version {
	return threshold.Version{Slot: slotOf(l.Selector, l.Variant), Digest: cmp.Or(l.Digest, uint64(body)), Past: l.past.list(), Claimed: l.claimed}
}

// outdate applies the document's reaction to being superseded.
func (doc *Document) outdate() {
	doc.Outdated, doc.Doubted = true, doc.Doubted || !doc.label.Coherence.Wait
}

func (doc *Document) size() int64 { return int64(len(doc.Head)) + max(doc.Body.Size(), 0) }

func (doc *Document) holding() *newcomer {
	h := newHolding(doc.key, doc.addr, &doc.label, doc.Body.Size())
	h.set(isDoubted, doc.Doubted)
	h.set(isOutdated, doc.Outdated)
	h.setUsed(doc.directory.memory.Now().UnixMilli(), 1)
	return h
}

// describe completes a view from its head, and reports false if either extent has failed.
func (d *Directory) describe(v *view) bool {
	doc := d.openLocal(v.head, v.key)
	if doc == nil {
		return false
	}
	defer doc.Body.Close()
	l := doc.label
	v.body, v.coherence, v.past, v.foreign = doc.Body.Addr(), l.Coherence, l.past, d.isForeign(&l)
	if v.digest, v.before = doc.digest(), doc.version().Before(); l.Lifetime > 0 {
		v.freshUntil = doc.born.Add(l.FreshFor).Unix() + 1
	}
	return true
}
