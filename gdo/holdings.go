package gdo

import (
	"cmp"
	"slices"
	"sync/atomic"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/ledger"
	"github.com/dcc-cache/dcc/gdo/internal/table"
)

// A holding is a document on this node.
type holding struct {
	key        uint64
	head, body dsm.Addr
	selector   string
	variant    uint64
	digest     uint64
	freshUntil int64
	// tenure is the one that it is listed in. If it is missing from that very
	// tenure it was removed on purpose, and must not be listed again.
	tenure   uint64
	replaces []dsm.Addr // until it is listed: the heads that its request matched
	doubted  bool
	local    bool

	spare  bool // another live node is ahead of this one among its holders
	copied bool // its first round of copying is over
	size   int64

	// These are atomic, since hits change them.
	used   int64 // Unix milliseconds
	uses   uint32
	judged uint32 // the ledger's version when it last found nothing against it

	sibling *holding // the next older of the same key
	place   int      // in its pool
}

// rivals reports whether h and another document of its URL answer the same requests.
func (h *holding) rivals(head dsm.Addr, selector string, variant uint64) bool {
	return h.selector == selector && h.variant == variant || slices.Contains(h.replaces, head)
}

// holdings is the node's own index. It is guarded by the directory's mu.
type holdings struct {
	shards       [dsm.Shards]map[uint64]*holding
	last, spares pool
	largest      int64 // of the documents that came lately
}

// A pool is the holdings of one kind, in no order, for eviction to sample.
type pool struct {
	all   []*holding
	bytes int64
}

func (x *holdings) poolOf(h *holding) *pool {
	if h.spare {
		return &x.spares
	}
	return &x.last
}

func (x *holdings) count() int { return len(x.last.all) + len(x.spares.all) }

func (x *holdings) first(key uint64) *holding { return x.shards[table.ShardOf(key)][key] }

func (x *holdings) find(key uint64, head dsm.Addr) *holding {
	h := x.first(key)
	for h != nil && h.head != head {
		h = h.sibling
	}
	return h
}

// add indexes h, and returns the heads that it displaces.
func (x *holdings) add(h *holding) []dsm.Addr {
	kept := 0
	displaced := x.remove(h.key, func(old *holding) bool {
		kept++
		return h.rivals(old.head, old.selector, old.variant) || kept >= maxVariants
	})
	shard := &x.shards[table.ShardOf(h.key)]
	if *shard == nil {
		*shard = map[uint64]*holding{}
	}
	h.sibling, (*shard)[h.key] = (*shard)[h.key], h
	x.poolOf(h).add(h)
	return displaced
}

// remove unindexes the holdings of key that match, and returns their heads.
func (x *holdings) remove(key uint64, match func(*holding) bool) (heads []dsm.Addr) {
	first := x.first(key)
	for link := &first; *link != nil; {
		if h := *link; match(h) {
			*link, heads = h.sibling, append(heads, h.head)
			x.poolOf(h).remove(h)
		} else {
			link = &h.sibling
		}
	}
	if shard := x.shards[table.ShardOf(key)]; first == nil {
		delete(shard, key)
	} else {
		shard[key] = first
	}
	return heads
}

func (p *pool) add(h *holding) {
	h.place, p.all, p.bytes = len(p.all), append(p.all, h), p.bytes+h.size
}

func (p *pool) remove(h *holding) {
	end := len(p.all) - 1
	p.all[h.place], p.all[end].place = p.all[end], h.place
	p.all[end], p.all, p.bytes = nil, p.all[:end], p.bytes-h.size
}

// reclassify corrects what the pools know of h.
func (x *holdings) reclassify(h *holding, spare bool, size int64) {
	x.poolOf(h).remove(h)
	h.spare, h.size = spare, size
	x.poolOf(h).add(h)
}

// load indexes the heads that outlived a restart, oldest first.
func (d *Directory) load() {
	type found struct {
		*holding
		born int64
	}
	var all []found
	for _, addr := range d.memory.Kept() {
		doc := d.openLocal(addr, 0)
		if doc == nil {
			d.memory.Discard(addr)
			continue
		}
		doc.key = d.key(string(doc.label.url))
		h := doc.holding()
		h.used, h.copied = doc.born.UnixMilli(), true
		if doc.fate(true) == ledger.Purged {
			d.memory.Discard(addr)
		} else {
			all = append(all, found{h, doc.born.UnixNano()})
		}
		doc.Body.Close()
	}
	slices.SortFunc(all, func(a, b found) int { return cmp.Compare(a.born, b.born) })
	for _, f := range all {
		d.discard(d.held.add(f.holding))
	}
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
		d.held.reclassify(h, h.spare, size)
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
// It takes no shared lock and sends no message.
func (d *Directory) Held(q *Query) *Document { return d.findHeld(d.key(q.URL), q, nil) }

func (d *Directory) findHeld(key uint64, q *Query, except []dsm.Addr) *Document {
	for {
		d.mu.RLock()
		h := d.held.first(key)
		for h != nil && (!q.matches(h.selector, h.variant) || slices.Contains(except, h.head)) {
			h = h.sibling
		}
		doubted := h != nil && h.doubted
		d.mu.RUnlock()
		if h == nil {
			return nil
		}
		doc := d.openLocal(h.head, key)
		if doc == nil {
			d.drop(key, h.head)
			continue
		}
		if string(doc.label.url) != q.URL {
			doc.Close()
			return nil
		}
		if doc.Doubted = doubted; !d.stands(h, doc) {
			doc.Close()
			continue
		}
		h.touch(d.memory.Now())
		return doc
	}
}

// stands applies the purges that have come since h was last judged, and reports whether it is still held.
func (d *Directory) stands(h *holding, doc *Document) bool {
	version := d.ledger.Version()
	if atomic.LoadUint32(&h.judged) == version {
		return true
	}
	switch doc.fate(true) {
	case ledger.Purged:
		d.drop(h.key, h.head)
		return false
	case ledger.Unknown:
		doc.Doubted = true
	case ledger.Untouched:
		atomic.StoreUint32(&h.judged, version)
	}
	return true
}

func (h *holding) touch(now time.Time) {
	if at := now.UnixMilli(); atomic.LoadInt64(&h.used) < at {
		atomic.StoreInt64(&h.used, at)
		atomic.AddUint32(&h.uses, 1)
	}
}
