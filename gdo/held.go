package gdo

import (
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/document"
	"github.com/dcc-cache/dcc/gdo/internal/holdings"
	"github.com/dcc-cache/dcc/gdo/internal/versions"
)

// Held returns the newest document on this node that answers q, or nil.
// It takes no shared lock and sends no message, so it leaves to a Search a document whose coherence asks for one.
func (d *Directory) Held(q *Query) *Document {
	doc := d.findHeld(d.key(q.URL), q, nil)
	if doc == nil {
		return nil
	}
	needsOrder := !doc.stored.Local && d.versions.NeedsOrder(doc.stored.Coherence.Model)
	if needsOrder || d.needsPull(doc) {
		doc.Close()
		return nil
	}
	return doc
}

// Glance is Held for the commonest hit: a small document that is in memory and
// in no doubt. It opens and allocates nothing. For any other, body is nil.
func (d *Directory) Glance(q *Query) (head, body []byte, resident time.Duration) {
	match, found := d.held.Match(d.key(q.URL), q.Variant, nil)
	if !found || match.Is(holdings.Doubted|holdings.Outdated|holdings.Watched) || match.Cleared != d.versions.Epoch() {
		return nil, nil, 0
	}
	data, body, born := d.memory.Glance(match.Head)
	var stored document.Head
	err := stored.Decode(data)
	if err != nil || stored.URL != q.URL {
		return nil, nil, 0
	}
	now := d.memory.Now()
	d.held.Touch(match.ID, now.UnixMilli())
	return stored.User, body, now.Sub(born)
}

// findHeld opens the newest holding that answers q, leaving out some heads. It drops the damaged and purged ones on its way.
func (d *Directory) findHeld(key uint64, q *Query, except []dsm.Addr) *Document {
	for {
		match, found := d.held.Match(key, q.Variant, except)
		if !found {
			return nil
		}
		doc := d.openLocal(match.ID)
		if doc == nil {
			d.noteSetback(copyUnreadable, 0, nil)
			d.drop(match.ID)
			continue
		}
		if doc.stored.URL != q.URL {
			doc.Close()
			return nil
		}
		doc.Doubted = match.Is(holdings.Doubted)
		doc.Behind = match.Is(holdings.Unheard)
		stands := d.applyPurges(doc, match.Cleared)
		if !stands {
			doc.Close()
			continue
		}
		if match.Is(holdings.Outdated) {
			doc.markOutdated()
		}
		d.held.Touch(match.ID, d.memory.Now().UnixMilli())
		return doc
	}
}

// applyPurges applies the purges that have come since the epoch in which a held
// document was last cleared. It reports false if one of them has ended the document.
//
// The epoch is read before the verdict. In the other order a purge could be lost:
//
//  1. MayServe says yes.
//  2. A purge of the document arrives, and begins a new epoch.
//  3. The document is marked as cleared in that epoch, and no hit asks again.
func (d *Directory) applyPurges(doc *Document, cleared uint32) (stands bool) {
	epoch := d.versions.Epoch()
	if cleared == epoch {
		return true
	}
	switch doc.mayServe(versions.Here) {
	case versions.No:
		d.drop(doc.id)
		return false
	case versions.IfValidated:
		doc.Doubted = true
	case versions.Yes:
		d.held.SetCleared(doc.id, epoch)
	}
	return true
}

// needsPull reports whether it is time to ask the table about a document whose holders are not told of changes.
func (d *Directory) needsPull(doc *Document) bool {
	if !doc.stored.Coherence.Pull || doc.stored.Local || doc.Outdated {
		return false
	}
	return d.memory.Now().Sub(d.held.Pulled(doc.id)) >= doc.stored.Coherence.Period
}
