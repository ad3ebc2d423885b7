package gdo

import (
	"iter"
	"slices"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/table"
)

// holdings is the node's own index. It is guarded by the directory's mu.
type holdings struct {
	shards       [dsm.Shards]chains
	last, spares pool
	// replaces has, for a new head until it is listed, the heads that its request matched.
	replaces map[dsm.Addr][]dsm.Addr
	// pulled has when the table last confirmed a head whose holders are not told of changes.
	pulled  map[dsm.Addr]time.Time
	journal journal
	largest int64 // of the documents that came lately
}

// chains is a hash table whose links are in the holdings, newest first, so it costs a word for each.
type chains struct {
	buckets []*holding
	count   int
	// tenures counts the shared holdings by the mark of their tenure.
	tenures map[uint16]int
}

func (c *chains) tally(h *holding, change int) {
	if h.is(isLocal) {
		return
	}
	if c.tenures == nil {
		c.tenures = map[uint16]int{}
	}
	if c.tenures[h.tenure] += change; c.tenures[h.tenure] == 0 {
		delete(c.tenures, h.tenure)
	}
}

func (x *holdings) setTenure(h *holding, mark uint16) {
	c := &x.shards[table.ShardOf(h.key)]
	c.tally(h, -1)
	h.tenure = mark
	c.tally(h, 1)
}

func (c *chains) bucket(key uint64) **holding { return &c.buckets[key&uint64(len(c.buckets)-1)] }

func (c *chains) all() iter.Seq[*holding] {
	return func(yield func(*holding) bool) {
		for _, h := range c.buckets {
			for ; h != nil; h = h.next {
				if !yield(h) {
					return
				}
			}
		}
	}
}

func (c *chains) add(h *holding) {
	if c.count++; c.count > len(c.buckets) {
		old := slices.Collect(c.all())
		c.buckets = make([]*holding, max(2*len(c.buckets), 1))
		for _, moved := range slices.Backward(old) {
			c.link(moved)
		}
	}
	c.link(h)
	c.tally(h, 1)
}

func (c *chains) link(h *holding) {
	bucket := c.bucket(h.key)
	h.next, *bucket = *bucket, h
}

// of yields the holdings of a key, newest first.
func (x *holdings) of(key uint64) iter.Seq[*holding] {
	return func(yield func(*holding) bool) {
		if c := &x.shards[table.ShardOf(key)]; c.count > 0 {
			for h := *c.bucket(key); h != nil && (h.key != key || yield(h)); h = h.next {
			}
		}
	}
}

func (x *holdings) find(key uint64, head dsm.Addr) *holding {
	for h := range x.of(key) {
		if h.head == head {
			return h
		}
	}
	return nil
}

// answering returns the newest holding for a query.
func (x *holdings) answering(key uint64, q *Query, except []dsm.Addr) *holding {
	for h := range x.of(key) {
		if q.matches(h.selector.Value(), h.variant) && !slices.Contains(except, h.head) {
			return h
		}
	}
	return nil
}

func (x *holdings) count() int { return len(x.last.all) + len(x.spares.all) }

// add indexes h, and returns the heads that it displaces.
func (x *holdings) add(h *holding) []dsm.Addr {
	kept := 0
	displaced := x.remove(h.key, func(old *holding) bool {
		kept++
		return x.view(h).rivals(old.head, old.selector.Value(), old.variant) || kept >= maxVariants
	})
	x.shards[table.ShardOf(h.key)].add(h)
	x.poolOf(h).add(h)
	return displaced
}

// remove unindexes the holdings of key that match, and returns their heads.
func (x *holdings) remove(key uint64, match func(*holding) bool) (heads []dsm.Addr) {
	c := &x.shards[table.ShardOf(key)]
	if c.count == 0 {
		return nil
	}
	for link := c.bucket(key); *link != nil; {
		if h := *link; h.key == key && match(h) {
			*link, heads, c.count = h.next, append(heads, h.head), c.count-1
			x.poolOf(h).remove(h)
			c.tally(h, -1)
			x.journal.note(journalled{holding: h})
			delete(x.replaces, h.head)
			delete(x.pulled, h.head)
		} else {
			link = &h.next
		}
	}
	return heads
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
