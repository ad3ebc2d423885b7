package gdo

import (
	"context"
	"errors"
	"iter"
	"slices"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/ledger"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

// This file is what a link to other clusters needs of the directory.

// Name returns the hash of a URL that every cluster agrees on.
func Name(url string) uint64 { return ledger.Name(url) }

// A Change is an event among this node's holdings.
type Change struct {
	// ID is the same for each change to one document. Without a URL it has been dropped.
	ID dsm.Addr
	Copy
	// Fetched says that it has just come from the origin, and Popular that it has been asked for again.
	Fetched, Popular bool
	// Written, if not zero, is the Name of a URL that was invalidated here, and the rest is unset.
	Written uint64
}

// A journal has the changes that have yet to be taken. It is off until they first are, and after too many.
type journal struct {
	on      bool
	changes []journalled
}

type journalled struct {
	holdingID // unless it is of a write
	fetched   bool
	written   uint64
}

// note needs the directory's mu.
func (j *journal) note(c journalled) {
	const most = 1 << 16
	if j.on = j.on && len(j.changes) < most; !j.on {
		j.changes = nil
	} else {
		j.changes = append(j.changes, c)
	}
}

func (j *journal) noteHolding(h *holding, fetched bool) {
	if !h.is(isLocal) {
		j.note(journalled{holdingID: h.holdingID, fetched: fetched})
	}
}

// Changes returns what has happened since the last call, in order. If all is set,
// or too much has happened, it lists all that the node holds instead, and reports that.
func (d *Directory) Changes(all bool) (changes iter.Seq[Change], whole bool) {
	d.mu.Lock()
	j := &d.held.journal
	noted := j.changes
	if whole = all || !j.on; whole {
		for h := range d.held.all() {
			noted = append(noted, journalled{holdingID: h.holdingID})
		}
	}
	j.on, j.changes = true, nil
	d.mu.Unlock()
	return func(yield func(Change) bool) {
		for _, n := range noted {
			c, uses := Change{ID: n.head, Written: n.written, Fetched: n.fetched && !whole}, uint32(0)
			if d.look(n.holdingID, func(h *holding) { _, uses = h.used() }) {
				c.Copy, _ = d.describeHeld(n.holdingID)
				c.Popular = uses > 1
			}
			if !c.Local && !yield(c) {
				return
			}
		}
	}, whole
}

// touch counts a use. The second makes a document popular.
func (d *Directory) touch(id holdingID, at int64) {
	popular := false
	if d.look(id, func(h *holding) { popular = h.touch(at) == 2 && !h.is(isLocal) }); popular {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.held.journal.note(journalled{holdingID: id})
	}
}

// Outdate takes in word from another cluster. The copies of a name with that
// digest are then in doubt, and with no digest they are invalidated.
func (d *Directory) Outdate(ctx context.Context, name, digest uint64) error {
	if digest == 0 {
		d.invalidate(ctx, name)
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, 4*d.config.Timeout)
	defer cancel()
	_, err := d.edit(ctx, []uint64{d.keyOf(name)}, func(l *listing) {
		for i, e := range l.entries {
			if !e.claim && e.digest == digest && !e.doubted {
				l.entries[i].doubted, l.changed = true, append(l.changed, e)
			}
		}
	})
	return err
}

// ExchangePurges takes in what another cluster last sent, which may be nothing, and returns what to send it.
// Linked clusters share their purges, so that each can judge the other's documents by their stamps.
func (d *Directory) ExchangePurges(theirs []byte) []byte {
	var news ledger.News
	c := wire.Decoder(theirs)
	if news.Visit(&c); c.End() != nil {
		news = ledger.News{Vector: d.ledger.Vector()} // until it has said what it lacks
	} else if added := d.ledger.Merge(news); len(added) > 0 {
		d.announce(added)
	}
	news = d.ledger.NewsFor(news.Vector)
	for i := range news.Records {
		if news.Records[i].Sites == nil {
			news.Records[i].Sites = []uint64{d.config.Site}
		}
	}
	return wire.Encode(news.Visit)
}

// A provenance is what a document takes along to another cluster.
type provenance struct {
	digest uint64
	stamp  ledger.Vector
	past   past
}

func (p *provenance) visit(c *wire.Codec) {
	wire.Fixed(c, &p.digest)
	p.stamp.Visit(c)
	p.past.visit(c)
}

// Provenance returns what Search.Import needs to know of the document.
func (doc *Document) Provenance() []byte {
	return wire.Encode((&provenance{doc.digest(), doc.label.stamp, doc.label.past}).visit)
}

// Digest returns what tells the document's version from others.
func (doc *Document) Digest() uint64 { return doc.digest() }

// Knows says that a version exists elsewhere, so that whatever the search now fetches from the origin is no older.
func (s *Search) Knows(digest uint64) {
	if digest != 0 {
		s.past.add(digest)
	}
}

// ErrBehind refuses an import that may be older than what this cluster has, or has purged.
var ErrBehind = errors.New("gdo: the other cluster's copy may be outdated")

// imported marks the documents that another cluster fetched. No cluster's own mark is even.
const imported = 2

// Import is Publish for a document from another cluster. After ErrBehind the search still has its claim.
func (s *Search) Import(from []byte, label Label, head []byte, size int64) (*Document, *dsm.ExtentWriter, error) {
	var p provenance
	c := wire.Decoder(from)
	if p.visit(&c); c.End() != nil || p.digest == 0 {
		return nil, nil, wire.ErrMalformed
	}
	label.Digest = p.digest
	l := labelled{url: s.query.URL, Label: label, stamp: p.stamp, head: head, cluster: imported, past: p.past}
	v := l.version(0)
	unordered := func(digest uint64) bool { return digest != v.Digest && !slices.Contains(v.Past, digest) }
	if slices.ContainsFunc(s.listed, unordered) || s.d.ledger.Judge(l.url, l.stamp, false) != ledger.Untouched ||
		!s.d.mayUse(s.key, v, true, s.d.versionsHeld(s.key)) {
		return nil, nil, ErrBehind
	}
	return s.publishNew(l, size)
}
