package gdo

import (
	"context"
	"iter"
	"slices"
	"strconv"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/ledger"
)

// A Copy describes a document to a person.
type Copy struct {
	URL string
	Label
	Head     []byte
	Size     int64  // of the body, or -1 while that is unknown
	Sum      uint32 // of the body, or zero until that is whole here
	Resident time.Duration
	// Holders lists the nodes that have it, up or not. Copies leaves it empty.
	Holders           []dsm.NodeID
	Doubted, Outdated bool
	// Before is the digest of the version that it is known to succeed, if any.
	Before uint64
}

func (doc *Document) describe() Copy {
	c := Copy{URL: doc.label.url, Label: doc.label.Label, Head: doc.Head, Size: doc.Body.Size(), Sum: doc.Body.Sum(), Resident: doc.Resident(), Before: doc.version().Before()}
	c.Digest = doc.digest()
	return c
}

// Copies yields what this node holds, in no order, and counts no use of it.
func (d *Directory) Copies() iter.Seq[Copy] {
	return func(yield func(Copy) bool) {
		for shard := range dsm.Shards {
			d.mu.RLock()
			held := idsOf(d.held.in(uint8(shard)))
			d.mu.RUnlock()
			for _, h := range held {
				if c, ok := d.describeHeld(h); ok && !yield(c) {
					return
				}
			}
		}
	}
}

func (d *Directory) describeHeld(id holdingID) (Copy, bool) {
	doc := d.openLocal(id.head, id.key)
	if doc == nil {
		return Copy{}, false
	}
	defer doc.Close()
	if !d.stands(doc) {
		return Copy{}, false
	}
	c := doc.describe() // it may read the disk
	if !d.look(id, func(h *holding) { c.Doubted, c.Outdated = h.is(isDoubted) || doc.Doubted, h.is(isOutdated) }) {
		return Copy{}, false
	}
	return c, true
}

// Inspect returns the documents of a URL on any node, and keeps none of them.
// With an error it returns those of this node.
func (d *Directory) Inspect(ctx context.Context, url string) (copies []Copy, err error) {
	key := d.key(url)
	ctx, cancel := context.WithTimeout(ctx, syncPatience)
	defer cancel()
	table := listing{}
	_, err = d.edit(ctx, []uint64{key}, func(l *listing) { table.entries = slices.Clone(l.entries) })
	d.mu.RLock()
	held := idsOf(d.held.of(key))
	d.mu.RUnlock()
	for _, h := range held {
		if c, ok := d.describeHeld(h); ok && c.URL == url {
			if c.Holders = []dsm.NodeID{d.config.Self}; table.find(h.head) != nil {
				c.Holders = table.find(h.head).holders
			}
			copies = append(copies, c)
		}
	}
	for _, e := range table.entries {
		if e.claim || d.holds(key, e.head) {
			continue
		}
		head, unreachable := d.memory.Open(ctx, e.head, dsm.Fault{Holders: e.holders, Lazy: true})
		if unreachable != nil {
			copies = append(copies, Copy{URL: url, Holders: e.holders, Size: -1})
			continue
		}
		if doc := d.open(head, key); doc != nil {
			if c := doc.describe(); c.URL == url && doc.fate(false) != ledger.Purged {
				c.Holders, c.Doubted, c.Outdated = e.holders, e.doubted, e.outdated
				copies = append(copies, c)
			}
			doc.Close()
		}
		head.Close()
	}
	return copies, err
}

// Note changes a short value that the cluster keeps in the table beside its
// URLs, and that is lost if its shard is. change runs under the shard's lock.
func (d *Directory) Note(ctx context.Context, number uint16, change func(old []byte) []byte) error {
	key := d.key(" " + strconv.Itoa(int(number))) // no URL starts with a space
	ctx, cancel := context.WithTimeout(ctx, 4*d.config.Timeout)
	defer cancel()
	tx, err := d.table.Begin(ctx, key)
	if err != nil {
		return err
	}
	// The first byte makes it an empty list to those who look for entries.
	old := tx.Get(key)
	tx.Put(key, append([]byte{0}, change(slices.Clone(old[min(len(old), 1):]))...))
	if err := tx.Commit(); err != nil {
		return err
	}
	return tx.Confirm(ctx)
}
