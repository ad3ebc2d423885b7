package gdo

import (
	"context"
	"errors"
	"iter"
	"slices"
	"sync"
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
	// Partial says that this node has only parts of the body.
	Partial bool
	// HeldAt has the bytes of the body at each holder that is up and has said. Copies leaves it empty.
	HeldAt map[dsm.NodeID]int64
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
	c.Held, c.Partial = doc.Body.Held()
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
		c.HeldAt = map[dsm.NodeID]int64{}
		if e := record.Find(h.Head); e != nil {
			c.Holders = e.Holders
			c.HeldAt = d.askHolders(ctx, e, c)
		}
		c.HeldAt[d.config.Self] = c.Held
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
	c.HeldAt = d.askHolders(ctx, &e, c)
	c.Held = 0 // What came with the head is not kept.
	c.Partial = false
	return c, true
}

// askHolders asks an entry's other live holders, all at once, how much they have. It takes a small body that is whole here to be so everywhere.
func (d *Directory) askHolders(ctx context.Context, e *entry.Entry, c Copy) map[dsm.NodeID]int64 {
	ctx, cancel := context.WithTimeout(ctx, 3*d.config.Timeout)
	defer cancel()
	heldAt := map[dsm.NodeID]int64{}
	var mu sync.Mutex
	var asking sync.WaitGroup
	for _, id := range e.LiveHolders(d.memory.Live()) {
		if id == d.config.Self || e.Claim || c.Size < 0 {
			continue
		}
		if c.Size <= holdings.MaxSmall && c.Held == c.Size {
			heldAt[id] = c.Size
			continue
		}
		asking.Go(func() {
			bytes, _, err := d.memory.HeldAt(ctx, id, e.Body)
			mu.Lock()
			defer mu.Unlock()
			if err == nil || errors.Is(err, dsm.ErrGone) {
				heldAt[id] = bytes
			}
		})
	}
	asking.Wait()
	return heldAt
}
