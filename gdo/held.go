package gdo

import (
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/ledger"
)

// load indexes the heads that outlived a restart.
func (d *Directory) load() {
	unwanted := d.memory.Kept(false)
	d.memory.Restored(func(head dsm.Addr, data []byte, born time.Time, body dsm.Addr, bodySize int64) {
		var l labelled
		readable := l.decode(data)
		key := d.key(l.url)
		if !readable || d.ledger.Judge(l.url, l.stamp, true) == ledger.Purged || !d.thresholds.Admits(key, l.version(body)) {
			unwanted = append(unwanted, head)
			return
		}
		h := newHolding(key, head, &l, bodySize)
		h.setUsed(born.UnixMilli(), 1)
		h.set(isCopied, true)
		for rival := range d.held.of(key) {
			if rival.variant == h.variant && d.held.selectorOf(rival) == h.selector && rival.use.Load() > h.use.Load() {
				unwanted = append(unwanted, head)
				return
			}
		}
		_, displaced := d.held.add(h)
		unwanted = append(unwanted, displaced...)
	})
	d.discard(unwanted)
}

func (d *Directory) discard(heads []dsm.Addr) {
	for _, head := range heads {
		d.memory.Discard(head)
	}
}

// filled notes the end of a holding's fill.
func (d *Directory) filled(key uint64, head dsm.Addr, size int64, sealed bool) {
	if !sealed {
		d.drop(key, head)
		return
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if h := d.held.find(key, head); h != nil {
		d.held.reclassify(h, h.is(isSpare), size)
		d.held.largest = max(d.held.largest, h.size())
	}
}

// drop stops holding one document, and has it unlisted.
func (d *Directory) drop(key uint64, head dsm.Addr) {
	if d.release(key, head) {
		d.chores.add(key)
	}
}

func (d *Directory) release(key uint64, head dsm.Addr) bool {
	d.mu.Lock()
	heads := d.held.remove(key, func(h *holding) bool { return h.head == head })
	d.mu.Unlock()
	d.discard(heads)
	return len(heads) > 0
}

// Held returns the newest document on this node that answers q, or nil.
// It takes no shared lock and sends no message, so it leaves to a Search a document whose coherence asks for one.
func (d *Directory) Held(q *Query) *Document {
	doc := d.findHeld(d.key(q.URL), q, nil)
	if doc != nil && (d.needsPull(doc) || d.needsOrder(doc)) {
		doc.Close()
		return nil
	}
	return doc
}

// Glance is Held for the commonest hit: a small document that is in memory and
// in no doubt. It opens and allocates nothing. For any other, body is nil.
func (d *Directory) Glance(q *Query) (head, body []byte, resident time.Duration) {
	d.mu.RLock()
	h := d.held.answering(d.key(q.URL), q, nil)
	if h == nil || h.is(isDoubted|isOutdated|isWatched) || h.judged.Load() != d.ledger.Version() {
		d.mu.RUnlock()
		return nil, nil, 0
	}
	id := h.holdingID
	d.mu.RUnlock()
	data, body, born := d.memory.Glance(id.head)
	var l labelled
	if !l.decode(data) || l.url != q.URL {
		return nil, nil, 0
	}
	now := d.memory.Now()
	d.touch(id, now.UnixMilli())
	return l.head, body, now.Sub(born)
}

// look shows a holding to see, under the read lock, and reports whether it is still there.
func (d *Directory) look(id holdingID, see func(*holding)) bool {
	d.mu.RLock()
	defer d.mu.RUnlock()
	h := d.held.find(id.key, id.head)
	if h != nil {
		see(h)
	}
	return h != nil
}

func (d *Directory) findHeld(key uint64, q *Query, except []dsm.Addr) *Document {
	for {
		d.mu.RLock()
		h := d.held.answering(key, q, except)
		if h == nil {
			d.mu.RUnlock()
			return nil
		}
		id, doubted, outdated := h.holdingID, h.is(isDoubted), h.is(isOutdated)
		d.mu.RUnlock()
		doc := d.openLocal(id.head, key)
		if doc == nil {
			d.drop(key, id.head)
			continue
		}
		if doc.label.url != q.URL {
			doc.Close()
			return nil
		}
		if doc.Doubted = doubted; !d.stands(doc) {
			doc.Close()
			continue
		}
		if outdated {
			doc.outdate()
		}
		d.touch(id, d.memory.Now().UnixMilli())
		return doc
	}
}

// stands applies the purges that have come since a held document was last judged, and reports false if one ends it.
func (d *Directory) stands(doc *Document) bool {
	id, version, judged := holdingID{doc.key, doc.addr}, d.ledger.Version(), false
	if d.look(id, func(h *holding) { judged = h.judged.Load() == version }); judged {
		return true
	}
	switch doc.fate(true) {
	case ledger.Purged:
		d.drop(id.key, id.head)
		return false
	case ledger.Unknown:
		doc.Doubted = true
	case ledger.Untouched:
		d.look(id, func(h *holding) { h.judged.Store(version) })
	}
	return true
}
