package holdings

import (
	"iter"
	"slices"

	"github.com/dcc-cache/dcc/gdo/internal/table"
)

// chains is one shard's hash table. Its links are in the slots, newest first.
// All functions in this file need the index's lock.
type chains struct {
	buckets []ref
	count   int
	// tenures counts the shared holdings by the mark of their tenure.
	tenures map[table.Mark]int
}

func (c *chains) bucket(key uint64) *ref { return &c.buckets[key&uint64(len(c.buckets)-1)] }

func (c *chains) tally(s *slot, change int) {
	if s.Is(Local) {
		return
	}
	if c.tenures == nil {
		c.tenures = map[table.Mark]int{}
	}
	c.tenures[s.tenure] += change
	if c.tenures[s.tenure] == 0 {
		delete(c.tenures, s.tenure)
	}
}

func (x *Index) chainsOf(key uint64) *chains { return &x.shards[table.ShardOf(key)] }

// slotsIn yields the slots of a shard.
func (x *Index) slotsIn(shard uint8) iter.Seq[*slot] {
	return func(yield func(*slot) bool) {
		for _, r := range x.shards[shard].buckets {
			for ; r != 0; r = x.slab.at(r).next {
				if !yield(x.slab.at(r)) {
					return
				}
			}
		}
	}
}

// slotsOf yields the slots of a key, newest first.
func (x *Index) slotsOf(key uint64) iter.Seq[*slot] {
	return func(yield func(*slot) bool) {
		c := x.chainsOf(key)
		if c.count == 0 {
			return
		}
		for r := *c.bucket(key); r != 0; r = x.slab.at(r).next {
			s := x.slab.at(r)
			if s.Key == key && !yield(s) {
				return
			}
		}
	}
}

func (x *Index) find(id ID) *slot {
	for s := range x.slotsOf(id.Key) {
		if s.Head == id.Head {
			return s
		}
	}
	return nil
}

// insert puts a slot in its chain.
func (x *Index) insert(r ref) {
	s := x.slab.at(r)
	c := x.chainsOf(s.Key)
	c.count++
	if c.count > len(c.buckets) {
		x.grow(c)
	}
	x.link(c, r)
	c.tally(s, 1)
}

func (x *Index) grow(c *chains) {
	old := c.buckets
	c.buckets = make([]ref, max(2*len(old), 1))
	var chain []ref
	for _, r := range old {
		chain = chain[:0]
		for ; r != 0; r = x.slab.at(r).next {
			chain = append(chain, r)
		}
		for _, moved := range slices.Backward(chain) {
			x.link(c, moved)
		}
	}
}

func (x *Index) link(c *chains, r ref) {
	s := x.slab.at(r)
	bucket := c.bucket(s.Key)
	s.next = *bucket
	*bucket = r
}
