package gdo

import (
	"cmp"
	"slices"
	"sync/atomic"

	"github.com/dcc-cache/dcc/dsm"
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

	touched        uint32   // atomic: used since eviction last passed
	sibling        *holding // the next older of the same key
	newer, earlier *holding // the eviction queue
}

// rivals reports whether h and another document of its URL answer the same requests.
func (h *holding) rivals(head dsm.Addr, selector string, variant uint64) bool {
	return h.selector == selector && h.variant == variant || slices.Contains(h.replaces, head)
}

// holdings is the node's own index. It is guarded by the directory's mu.
type holdings struct {
	shards         [dsm.Shards]map[uint64]*holding
	oldest, newest *holding
	count          int
}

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
	x.enqueue(h)
	x.count++
	return displaced
}

// remove unindexes the holdings of key that match, and returns their heads.
func (x *holdings) remove(key uint64, match func(*holding) bool) (heads []dsm.Addr) {
	first := x.first(key)
	for link := &first; *link != nil; {
		if h := *link; match(h) {
			*link, heads = h.sibling, append(heads, h.head)
			x.dequeue(h)
			x.count--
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

func (x *holdings) enqueue(h *holding) {
	if h.earlier, h.newer = x.newest, nil; x.newest != nil {
		x.newest.newer = h
	}
	x.oldest, x.newest = cmp.Or(x.oldest, h), h
}

func (x *holdings) dequeue(h *holding) {
	if h.earlier != nil {
		h.earlier.newer = h.newer
	} else {
		x.oldest = h.newer
	}
	if h.newer != nil {
		h.newer.earlier = h.earlier
	} else {
		x.newest = h.earlier
	}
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
		all = append(all, found{doc.holding(), doc.Born.UnixNano()})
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

// drop stops holding one document.
func (d *Directory) drop(key uint64, head dsm.Addr) {
	d.mu.Lock()
	heads := d.held.remove(key, func(h *holding) bool { return h.head == head })
	d.mu.Unlock()
	if d.discard(heads); len(heads) > 0 {
		d.chores.add(key)
	}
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
		atomic.StoreUint32(&h.touched, 1)
		doc.Doubted = doubted
		return doc
	}
}

// evict drops the document that has gone longest unused, by second chance.
func (d *Directory) evict() bool {
	d.mu.Lock()
	var victim *holding
	for tries := 2 * d.held.count; victim == nil && tries > 0; tries-- {
		h := d.held.oldest
		d.held.dequeue(h)
		d.held.enqueue(h)
		if atomic.SwapUint32(&h.touched, 0) == 0 && !d.inUse(h) {
			victim = h
		}
	}
	d.mu.Unlock()
	if victim != nil {
		d.drop(victim.key, victim.head)
	}
	return victim != nil
}

// inUse reports that evicting h would free nothing yet.
func (d *Directory) inUse(h *holding) bool {
	body := d.memory.Local(h.body)
	if body == nil {
		return false
	}
	defer body.Close()
	writing, shared := body.Busy()
	return writing || shared
}
