package holdings

import (
	"iter"
	"math/rand/v2"
)

// A Pool is the holdings of one kind, for eviction to sample.
type Pool uint8

// The pools.
const (
	// LastCopies has the holdings that are not Spare.
	LastCopies Pool = iota
	SpareCopies
)

// A pool has its members in no order.
type pool struct {
	members []ref
	bytes   int64
}

// Sample returns all of a pool if it has at most n holdings, and otherwise n drawn at random.
func (x *Index) Sample(from Pool, n int) []Holding {
	x.mu.RLock()
	defer x.mu.RUnlock()
	members := x.pools[from].members
	sample := make([]Holding, min(len(members), n))
	for i := range sample {
		drawn := i
		if len(members) > n {
			drawn = rand.IntN(len(members))
		}
		sample[i] = x.holdingOf(x.slab.at(members[drawn]))
	}
	return sample
}

// Bytes returns the size of a pool's holdings.
func (x *Index) Bytes(of Pool) int64 {
	x.mu.RLock()
	defer x.mu.RUnlock()
	return x.pools[of].bytes
}

// Resize corrects a holding's size. It returns the size as rounded, or zero if the holding has gone.
func (x *Index) Resize(id ID, size int64) int64 {
	x.mu.Lock()
	defer x.mu.Unlock()
	s := x.find(id)
	if s == nil {
		return 0
	}
	r := x.leavePool(s)
	s.setSize(size)
	x.enterPool(r)
	return s.size()
}

// MakeLast counts a holding as a last copy. If it was used at some later time than the index knows, that counts too.
func (x *Index) MakeLast(id ID, used int64) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if s := x.find(id); s != nil {
		s.touch(used)
		x.setSpare(s, false)
	}
}

// The remaining functions need the index's lock.

func (x *Index) allSlots() iter.Seq[*slot] {
	return func(yield func(*slot) bool) {
		for i := range x.pools {
			for _, r := range x.pools[i].members {
				if !yield(x.slab.at(r)) {
					return
				}
			}
		}
	}
}

func (x *Index) poolOf(s *slot) *pool {
	if s.Is(Spare) {
		return &x.pools[SpareCopies]
	}
	return &x.pools[LastCopies]
}

func (x *Index) enterPool(r ref) {
	s := x.slab.at(r)
	p := x.poolOf(s)
	s.place = uint32(len(p.members))
	p.members = append(p.members, r)
	p.bytes += s.size()
}

// leavePool gives a slot's place in its pool to the last member, and returns the slot's ref.
func (x *Index) leavePool(s *slot) ref {
	p := x.poolOf(s)
	r := p.members[s.place]
	last := p.members[len(p.members)-1]
	p.members[s.place] = last
	x.slab.at(last).place = s.place
	p.members = p.members[:len(p.members)-1]
	p.bytes -= s.size()
	return r
}

func (x *Index) setSpare(s *slot, spare bool) {
	r := x.leavePool(s)
	s.Set(Spare, spare)
	x.enterPool(r)
}
