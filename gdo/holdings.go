package gdo

import (
	"math"
	"slices"
	"sync/atomic"
	"time"
	"unique"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/ledger"
	"github.com/dcc-cache/dcc/gdo/internal/table"
	"github.com/dcc-cache/dcc/internal/wire"
)

// A holding is a document on this node. There may be millions, so it is 64
// bytes, and has only what a hit and eviction need. The rest is in the head.
type holding struct {
	key      uint64
	head     dsm.Addr
	variant  uint64
	selector unique.Handle[string]
	sibling  *holding // the next older of the same key

	// Hits change these two, without the lock.
	use    atomic.Int64  // when it was last used, in Unix milliseconds, and in the low bits how often
	judged atomic.Uint32 // the ledger's version when it last found nothing against it

	kibibytes uint32
	place     uint32 // in its pool
	// tenure marks the one that it is listed in. If it is missing from that very
	// tenure it was removed on purpose, and must not be listed again.
	tenure uint16
	flags  uint16
}

// The flags of a holding.
const (
	isDoubted = 1 << iota
	isLocal
	isSpare  // another live node is ahead of this one among its holders
	isCopied // its first round of copying is over
)

const (
	useBits = 3
	maxUses = 1<<useBits - 1
)

func (h *holding) is(flag uint16) bool { return h.flags&flag != 0 }

func (h *holding) set(flag uint16, on bool) {
	if h.flags &^= flag; on {
		h.flags |= flag
	}
}

func (h *holding) size() int64 { return int64(h.kibibytes) << 10 }

func kibibytes(size int64) uint32 { return uint32(min((size+512)>>10, math.MaxUint32)) }

// mark shortens a tenure. Two with one mark cost only some documents, and zero is none.
func mark(tenure uint64) uint16 {
	if tenure == 0 {
		return 0
	}
	return uint16(tenure%math.MaxUint16) + 1
}

func (h *holding) used() (at int64, uses uint32) {
	use := h.use.Load()
	return use >> useBits, uint32(use & maxUses)
}

func (h *holding) setUsed(at int64, uses uint32) {
	h.use.Store(at<<useBits | int64(min(uses, maxUses)))
}

func (h *holding) touch(at int64) {
	if last, uses := h.used(); last < at {
		h.setUsed(at, uses+1)
	}
}

// A view is a holding at one moment, with what only its head says if that has been read.
type view struct {
	key            uint64
	head           dsm.Addr
	selector       string
	variant        uint64
	size, used     int64
	uses           uint32
	tenure         uint16
	doubted, local bool
	spare          bool
	replaces       []dsm.Addr

	body       dsm.Addr
	digest     uint64
	freshUntil int64
}

func (x *holdings) view(h *holding) view {
	used, uses := h.used()
	return view{
		key: h.key, head: h.head, selector: h.selector.Value(), variant: h.variant, size: h.size(), used: used, uses: uses, tenure: h.tenure,
		doubted: h.is(isDoubted), local: h.is(isLocal), spare: h.is(isSpare), replaces: x.replaces[h.head],
	}
}

// rivals reports whether v and another document of its URL answer the same requests.
func (v view) rivals(head dsm.Addr, selector string, variant uint64) bool {
	return v.selector == selector && v.variant == variant || slices.Contains(v.replaces, head)
}

// holdings is the node's own index. It is guarded by the directory's mu.
type holdings struct {
	shards       [dsm.Shards]map[uint64]*holding
	last, spares pool
	// replaces has, for a new head until it is listed, the heads that its request matched.
	replaces map[dsm.Addr][]dsm.Addr
	largest  int64 // of the documents that came lately
}

// A pool is the holdings of one kind, in no order, for eviction to sample.
type pool struct {
	all   []*holding
	bytes int64
}

func (x *holdings) poolOf(h *holding) *pool {
	if h.is(isSpare) {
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
	kept, v := 0, x.view(h)
	displaced := x.remove(h.key, func(old *holding) bool {
		kept++
		return v.rivals(old.head, old.selector.Value(), old.variant) || kept >= maxVariants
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
			delete(x.replaces, h.head)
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
	h.place, p.all, p.bytes = uint32(len(p.all)), append(p.all, h), p.bytes+h.size()
}

func (p *pool) remove(h *holding) {
	end := len(p.all) - 1
	p.all[h.place], p.all[end].place = p.all[end], h.place
	p.all[end], p.all, p.bytes = nil, p.all[:end], p.bytes-h.size()
}

// reclassify corrects what the pools know of h.
func (x *holdings) reclassify(h *holding, spare bool, size int64) {
	x.poolOf(h).remove(h)
	h.set(isSpare, spare)
	h.kibibytes = kibibytes(size)
	x.poolOf(h).add(h)
}

// load indexes the heads that outlived a restart.
func (d *Directory) load() {
	d.held.replaces = map[dsm.Addr][]dsm.Addr{}
	unwanted := d.memory.Kept(false)
	var l labelled
	d.memory.Restored(func(head dsm.Addr, data []byte, born time.Time, _ dsm.Addr, bodySize int64) {
		l = labelled{stamp: l.stamp[:0]}
		c := wire.Decoder(data)
		l.visit(&c)
		url := string(l.url)
		key := d.key(url)
		if c.End() != nil || d.ledger.Judge(key, url, l.stamp, true) == ledger.Purged {
			unwanted = append(unwanted, head)
			return
		}
		h := newHolding(key, head, &l, bodySize)
		h.setUsed(born.UnixMilli(), 1)
		h.set(isCopied, true)
		if rival := d.held.first(key); rival != nil && rival.variant == h.variant && rival.selector == h.selector && rival.use.Load() > h.use.Load() {
			unwanted = append(unwanted, head)
		} else {
			unwanted = append(unwanted, d.held.add(h)...)
		}
	})
	d.discard(unwanted)
}

func newHolding(key uint64, head dsm.Addr, l *labelled, bodySize int64) *holding {
	h := &holding{key: key, head: head, variant: l.Variant, selector: unique.Make(l.Selector), kibibytes: kibibytes(int64(len(l.url)+len(l.head)) + max(bodySize, 0))}
	h.set(isLocal, l.Local)
	return h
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
		for h != nil && (!q.matches(h.selector.Value(), h.variant) || slices.Contains(except, h.head)) {
			h = h.sibling
		}
		doubted := h != nil && h.is(isDoubted)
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
		h.touch(d.memory.Now().UnixMilli())
		return doc
	}
}

// stands applies the purges that have come since h was last judged, and reports whether it is still held.
func (d *Directory) stands(h *holding, doc *Document) bool {
	version := d.ledger.Version()
	if h.judged.Load() == version {
		return true
	}
	switch doc.fate(true) {
	case ledger.Purged:
		d.drop(h.key, h.head)
		return false
	case ledger.Unknown:
		doc.Doubted = true
	case ledger.Untouched:
		h.judged.Store(version)
	}
	return true
}
