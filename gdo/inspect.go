package gdo

import (
	"context"
	"iter"
	"slices"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/entry"
	"github.com/dcc-cache/dcc/gdo/internal/holdings"
	"github.com/dcc-cache/dcc/gdo/internal/notice"
	"github.com/dcc-cache/dcc/gdo/internal/versions"
)

// A Copy describes a document to a person.
type Copy struct {
	URL string
	Label
	Head     []byte
	Size     int64  // of the body, or -1 while that is unknown
	Held     int64  // of the body on this node
	Sum      uint32 // of the body, or zero until that is whole here
	Resident time.Duration
	// Holders lists the nodes that have it, up or not. Copies leaves it empty.
	Holders           []dsm.NodeID
	Doubted, Outdated bool
	// Before is the digest of the version that it is known to succeed, if any.
	Before uint64
}

// inspect may read the disk, for the body's sum.
func (doc *Document) inspect() Copy {
	c := Copy{
		URL: doc.stored.URL, Label: labelOf(&doc.stored), Head: doc.Head,
		Size: doc.Body.Size(), Sum: doc.Body.Sum(), Resident: doc.Resident(), Before: doc.version().Before(),
	}
	c.Digest = doc.Digest()
	c.Held, _ = doc.Body.Held()
	return c
}

// Copies yields what this node holds, in no order, and counts no use of it.
func (d *Directory) Copies() iter.Seq[Copy] {
	return func(yield func(Copy) bool) {
		for shard := range dsm.Shards {
			for _, id := range d.held.In(uint8(shard), holdings.ByHash) {
				c, ok := d.inspectHeld(id)
				if ok && !yield(c) {
					return
				}
			}
		}
	}
}

func (d *Directory) inspectHeld(id holdings.ID) (Copy, bool) {
	doc := d.openLocal(id)
	if doc == nil {
		return Copy{}, false
	}
	defer doc.Close()
	stands := d.applyPurges(doc, d.held.Cleared(id))
	if !stands {
		return Copy{}, false
	}
	c := doc.inspect()
	h, stillHeld := d.held.Get(id)
	if !stillHeld {
		return Copy{}, false
	}
	c.Doubted = h.Is(holdings.Doubted) || doc.Doubted
	c.Outdated = h.Is(holdings.Outdated)
	return c, true
}

// Inspect returns the documents of a URL on any node, and keeps none of them.
// With an error it returns those of this node.
func (d *Directory) Inspect(ctx context.Context, url string) (copies []Copy, err error) {
	key := d.key(url)
	ctx, cancel := context.WithTimeout(ctx, notice.DiskPatience)
	defer cancel()
	var record entry.Record
	_, err = d.catalog.Edit(ctx, key, func(l *entry.Listing) { record.Entries = slices.Clone(l.Entries) })
	for _, h := range d.held.Of(key) {
		c, ok := d.inspectHeld(h.ID)
		if !ok || c.URL != url {
			continue
		}
		c.Holders = []dsm.NodeID{d.config.Self}
		if e := record.Find(h.Head); e != nil {
			c.Holders = e.Holders
		}
		copies = append(copies, c)
	}
	for _, e := range record.Entries {
		if e.Claim || d.held.Has(holdings.ID{Key: key, Head: e.Head}) {
			continue
		}
		c, ok := d.inspectListed(ctx, url, e)
		if ok {
			copies = append(copies, c)
		}
	}
	return copies, err
}

// inspectListed asks an entry's holders for its head. If none answers, the copy has only what the entry says.
func (d *Directory) inspectListed(ctx context.Context, url string, e entry.Entry) (Copy, bool) {
	fault := dsm.Fault{Lazy: true}
	if d.ownRuns.find(e.Head) < 0 {
		fault.Holders = e.Holders
	}
	head, err := d.memory.Open(ctx, e.Head, fault)
	if err != nil {
		return Copy{URL: url, Holders: e.Holders, Size: -1}, true
	}
	defer head.Close()
	doc := d.open(head, d.key(url))
	if doc == nil {
		return Copy{}, false
	}
	defer doc.Close()
	if doc.stored.URL != url || doc.mayServe(versions.AtPeer) == versions.No {
		return Copy{}, false
	}
	c := doc.inspect()
	c.Holders = e.Holders
	c.Doubted = e.Doubted
	c.Outdated = e.Outdated
	return c, true
}
