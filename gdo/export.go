package gdo

import (
	"context"
	"errors"
	"iter"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/document"
	"github.com/dcc-cache/dcc/gdo/internal/holdings"
	"github.com/dcc-cache/dcc/gdo/internal/ledger"
)

// This file is what a link to other clusters needs of the directory.

// Name returns the hash of a URL that every cluster agrees on.
func Name(url string) uint64 { return ledger.Name(url) }

// A Change is an event among this node's holdings.
type Change struct {
	// ID is the same for each change to one document. Without a URL it has been dropped.
	ID dsm.Addr
	// A body that is arriving does not count as Partial, so that other clusters can follow its fetch.
	Copy
	// Fetched says that it has just come from the origin, and Popular that it has been asked for again.
	Fetched, Popular bool
	// Written, if not zero, is the Name of a URL that was invalidated here, and the rest is unset.
	Written uint64
}

// Changes returns what has happened since the last call, in order. If all is set,
// or too much has happened, it lists all that the node holds instead, and reports that.
func (d *Directory) Changes(all bool) (changes iter.Seq[Change], whole bool) {
	events, whole := d.held.TakeEvents(all)
	return func(yield func(Change) bool) {
		for _, event := range events {
			c := d.changeOf(event)
			c.Fetched = event.Fetched && !whole
			if !c.Local && !isHashListing(c.URL) && !yield(c) {
				return
			}
		}
	}, whole
}

// changeOf describes the document of an event as it is now.
func (d *Directory) changeOf(event holdings.Event) Change {
	c := Change{ID: event.Head, Written: event.Written}
	if h, held := d.held.Get(event.ID); held {
		c.Copy, _ = d.inspectHeld(event.ID)
		c.Popular = h.Uses > 1
		c.Partial = c.Partial && !d.isArriving(event.ID)
	}
	return c
}

// isArriving reports whether a sparse body is being filled. Another event follows when that ends.
func (d *Directory) isArriving(id holdings.ID) bool {
	filling := holder{d}.IsFilling(id)
	if filling {
		d.growing.add(id)
	}
	return filling
}

// Outdate takes in word from another cluster. The copies of a name with that
// digest are then in doubt, and with no digest they are invalidated.
func (d *Directory) Outdate(ctx context.Context, name, digest uint64) error {
	if digest == 0 {
		d.versions.Invalidate(ctx, name)
		return nil
	}
	return d.versions.Doubt(ctx, name, digest)
}

// ExchangePurges takes in what another cluster last sent, which may be nothing, and returns what to send it.
// Linked clusters share their purges, so that each can judge the other's documents by their stamps.
func (d *Directory) ExchangePurges(theirs []byte) []byte { return d.versions.ExchangePurges(theirs) }

// Provenance returns what Search.Import needs to know of the document.
func (doc *Document) Provenance() []byte {
	p := document.Provenance{Digest: doc.Digest(), Stamp: doc.stored.Stamp, Past: doc.stored.Past}
	return p.Encode()
}

// Knows says that a version exists elsewhere, so that whatever the search now fetches from the origin is no older.
func (s *Search) Knows(digest uint64) {
	if digest != 0 {
		s.versions.Knows(digest)
	}
}

// ErrBehind refuses an import that may be older than what this cluster has, or has purged.
var ErrBehind = errors.New("gdo: the other cluster's copy may be outdated")

// Import is Publish for a document from another cluster. After ErrBehind the search still has its claim.
func (s *Search) Import(provenance []byte, label Label, head []byte, size int64) (*Document, *dsm.ExtentWriter, error) {
	return s.importNew(provenance, label, head, beginWhole(size))
}

// ImportPart is to Import what PublishPart is to Publish.
func (s *Search) ImportPart(provenance []byte, label Label, head []byte, part dsm.Part) (*Document, *dsm.ExtentWriter, error) {
	return s.importNew(provenance, label, head, beginPart(part))
}

func (s *Search) importNew(provenance []byte, label Label, head []byte, begin func(*dsm.ExtentWriter) error) (*Document, *dsm.ExtentWriter, error) {
	var p document.Provenance
	err := p.Decode(provenance)
	if err != nil {
		return nil, nil, err
	}
	stored := label.head(s.query.URL, head)
	stored.Digest = p.Digest
	stored.Stamp = p.Stamp
	stored.Past = p.Past
	stored.Cluster = document.Imported
	if !s.versions.MayImport(s.d.copyOf(s.key, &stored, 0), s.d.versionsHeld(s.key)) {
		s.d.noteSetback(copyBehind, 0, ErrBehind)
		return nil, nil, ErrBehind
	}
	return s.publishNew(stored, begin)
}
