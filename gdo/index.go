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
	slab
	selectors    selectors
	shards       [dsm.Shards]chains
	last, spares pool
	// replaces has, for a new head until it is listed, the heads that its request matched.
	replaces map[dsm.Addr][]dsm.Addr
	// pulled has when the table last confirmed a head whose holders are not told of changes.
	pulled  map[dsm.Addr]time.Time
	journal journal
	largest int64 // of the documents that came lately
}

func newHoldings() holdings {
	return holdings{selectors: selectors{numbers: map[string]uint32{}}, replaces: map[dsm.Addr][]dsm.Addr{}, pulled: map[dsm.Addr]time.Time{}}
}

// chains is a hash table whose links are in the holdings, newest first.
type chains struct {
	buckets []ref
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

func (c *chains) bucket(key uint64) *ref { return &c.buckets[key&uint64(len(c.buckets)-1)] }

// in yields the holdings of a shard.
func (x *holdings) in(shard uint8) iter.Seq[*holding] {
	return func(yield func(*holding) bool) {
		for _, r := range x.shards[shard].buckets {
			for ; r != 0; r = x.at(r).next {
				if !yield(x.at(r)) {
					return
				}
			}
		}
	}
}

func (x *holdings) all() iter.Seq[*holding] {
	return func(yield func(*holding) bool) {
		for _, p := range [...]*pool{&x.last, &x.spares} {
			for _, r := range p.all {
				if !yield(x.at(r)) {
					return
				}
			}
		}
	}
}

// of yields the holdings of a key, newest first.
func (x *holdings) of(key uint64) iter.Seq[*holding] {
	return func(yield func(*holding) bool) {
		if c := &x.shards[table.ShardOf(key)]; c.count > 0 {
			for r := *c.bucket(key); r != 0; r = x.at(r).next {
				if h := x.at(r); h.key == key && !yield(h) {
					return
				}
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
		if q.matches(x.selectorOf(h), h.variant) && !slices.Contains(except, h.head) {
			return h
		}
	}
	return nil
}

func (x *holdings) selectorOf(h *holding) string { return x.selectors.text(h.selectorNumber) }

func (x *holdings) count() int { return len(x.last.all) + len(x.spares.all) }

// add indexes a newcomer, and returns its holding and the heads that it displaces.
func (x *holdings) add(n *newcomer) (h *holding, displaced []dsm.Addr) {
	kept := 0
	displaced = x.remove(n.key, func(old *holding) bool {
		kept++
		added := view{selector: n.selector, variant: n.variant, replaces: x.replaces[n.head]}
		return added.rivals(old.head, x.selectorOf(old), old.variant) || kept >= maxVariants
	})
	r, c := x.take(), &x.shards[table.ShardOf(n.key)]
	h = x.at(r)
	h.facts, h.selectorNumber = n.facts, x.selectors.take(n.selector)
	h.use.Store(n.use.Load())
	if c.count++; c.count > len(c.buckets) {
		x.grow(c)
	}
	x.link(c, r)
	c.tally(h, 1)
	x.enter(r)
	return h, displaced
}

func (x *holdings) grow(c *chains) {
	old := c.buckets
	c.buckets = make([]ref, max(2*len(old), 1))
	var chain []ref
	for _, r := range old {
		for chain = chain[:0]; r != 0; r = x.at(r).next {
			chain = append(chain, r)
		}
		for _, moved := range slices.Backward(chain) {
			x.link(c, moved)
		}
	}
}

func (x *holdings) link(c *chains, r ref) {
	bucket := c.bucket(x.at(r).key)
	x.at(r).next, *bucket = *bucket, r
}

// remove unindexes the holdings of key that match, and returns their heads.
func (x *holdings) remove(key uint64, match func(*holding) bool) (heads []dsm.Addr) {
	c := &x.shards[table.ShardOf(key)]
	if c.count == 0 {
		return nil
	}
	for link := c.bucket(key); *link != 0; {
		if h := x.at(*link); h.key == key && match(h) {
			*link, heads, c.count = h.next, append(heads, h.head), c.count-1
			c.tally(h, -1)
			x.journal.noteHolding(h, false)
			delete(x.replaces, h.head)
			delete(x.pulled, h.head)
			x.selectors.give(h.selectorNumber)
			x.give(x.leave(h))
		} else {
			link = &h.next
		}
	}
	return heads
}

// A pool is the holdings of one kind, in no order, for eviction to sample.
type pool struct {
	all   []ref
	bytes int64
}

func (x *holdings) poolOf(h *holding) *pool {
	if h.is(isSpare) {
		return &x.spares
	}
	return &x.last
}

// enter puts a holding in its pool.
func (x *holdings) enter(r ref) {
	h := x.at(r)
	p := x.poolOf(h)
	h.place, p.all, p.bytes = uint32(len(p.all)), append(p.all, r), p.bytes+h.size()
}

// leave takes a holding out of its pool.
func (x *holdings) leave(h *holding) ref {
	p := x.poolOf(h)
	r, end := p.all[h.place], len(p.all)-1
	p.all[h.place], x.at(p.all[end]).place = p.all[end], h.place
	p.all, p.bytes = p.all[:end], p.bytes-h.size()
	return r
}

// reclassify corrects what the pools know of h.
func (x *holdings) reclassify(h *holding, spare bool, size int64) {
	r := x.leave(h)
	h.set(isSpare, spare)
	h.kibibytes = kibibytes(size)
	x.enter(r)
}
