package gdo

import (
	"cmp"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/document"
	"github.com/dcc-cache/dcc/gdo/internal/holdings"
	"github.com/dcc-cache/dcc/gdo/internal/threshold"
	"github.com/dcc-cache/dcc/gdo/internal/versions"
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

// head starts the head extent of a document with that label.
func (l Label) head(url string, user []byte) document.Head {
	return document.Head{
		URL: url, User: user, Selector: l.Selector, Variant: l.Variant, Digest: l.Digest,
		Lifetime: l.Lifetime, FreshFor: l.FreshFor, Local: l.Local, Coherence: l.Coherence.stored(),
	}
}

func labelOf(h *document.Head) Label {
	return Label{
		Selector: h.Selector, Variant: h.Variant, Digest: h.Digest,
		Lifetime: h.Lifetime, FreshFor: h.FreshFor, Local: h.Local, Coherence: coherenceOf(h.Coherence),
	}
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
	id        holdings.ID
	born      time.Time
	// stored is the whole head extent, of which Head is a part.
	stored document.Head
	// sparse says that the node had only part of the body when it was opened.
	sparse bool
}

// open reads a head extent, and returns nil if it is not a usable document.
func (d *Directory) open(head *dsm.Extent, key uint64) *Document {
	data, ok := head.Bytes()
	if !ok {
		return nil
	}
	doc := &Document{directory: d, id: holdings.ID{Key: key, Head: head.Addr()}, born: head.Born()}
	err := doc.stored.Decode(data)
	if err != nil {
		return nil
	}
	doc.Head = doc.stored.User
	doc.Body = head.Linked()
	if doc.Body == nil {
		return nil
	}
	if doc.Body.Err() != nil {
		doc.Body.Close()
		return nil
	}
	_, doc.sparse = doc.Body.Held()
	doc.setHolders(nil)
	return doc
}

func (d *Directory) openLocal(id holdings.ID) *Document {
	head := d.memory.Local(id.Head)
	if head == nil {
		return nil
	}
	defer head.Close()
	return d.open(head, id.Key)
}

// Local reports whether the document stays on this node.
func (doc *Document) Local() bool { return doc.stored.Local }

// Coherence returns how the document's copies are kept in step.
func (doc *Document) Coherence() Coherence { return coherenceOf(doc.stored.Coherence) }

// Resident returns how long ago the head was published.
func (doc *Document) Resident() time.Duration { return doc.directory.memory.Now().Sub(doc.born) }

// Digest returns what tells the document's version from others.
func (doc *Document) Digest() uint64 { return cmp.Or(doc.stored.Digest, uint64(doc.Body.Addr())) }

// Close releases the document. If its body has failed, the node stops holding it.
func (doc *Document) Close() {
	if doc.Body.Err() != nil {
		doc.directory.drop(doc.id)
	} else if doc.sparse {
		doc.recount()
	}
	doc.Body.Close()
}

func (doc *Document) version() threshold.Version { return doc.stored.Version(doc.Body.Addr()) }

// asCopy returns what package versions needs to know of the document.
func (doc *Document) asCopy() versions.Copy {
	return doc.directory.copyOf(doc.id.Key, &doc.stored, doc.Body.Addr())
}

func (d *Directory) copyOf(key uint64, h *document.Head, body dsm.Addr) versions.Copy {
	return versions.Copy{
		Key: key, URL: h.URL, Stamp: h.Stamp, Version: h.Version(body),
		Model: h.Coherence.Model, Local: h.Local, Foreign: h.IsForeign(d.cluster),
	}
}

func (doc *Document) mayServe(place versions.Place) versions.Verdict {
	return doc.directory.versions.MayServe(doc.asCopy(), place)
}

func (doc *Document) markBehind() {
	doc.Behind = true
	doc.Doubted = true
}

// markOutdated applies the document's reaction to being superseded.
func (doc *Document) markOutdated() {
	doc.Outdated = true
	if !doc.stored.Coherence.Wait {
		doc.Doubted = true
	}
}

func (doc *Document) size() int64 { return int64(len(doc.Head)) + doc.bodySize() }

// holding returns the document for the index, as last used at some time and that often.
func (doc *Document) holding(used time.Time, uses uint32) holdings.Holding {
	h := newHolding(doc.id, &doc.stored, doc.bodySize())
	h.Set(holdings.Doubted, doc.Doubted)
	h.Set(holdings.Outdated, doc.Outdated)
	h.Set(holdings.Spare|holdings.Copied, doc.FromPeer)
	h.Used = used.UnixMilli()
	h.Uses = uses
	return h
}

func newHolding(id holdings.ID, head *document.Head, bodySize int64) holdings.Holding {
	h := holdings.Holding{
		ID: id, Selector: head.Selector, Variant: head.Variant,
		Size: int64(len(head.URL)+len(head.User)) + max(bodySize, 0),
	}
	h.Set(holdings.Local, head.Local)
	h.Set(holdings.ByHash, isHashListing(head.URL))
	h.Set(holdings.Watched, !head.Local && (head.Coherence.Pull || head.Coherence.Model.IsOrdered()))
	return h
}
