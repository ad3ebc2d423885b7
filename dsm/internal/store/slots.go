package store

import (
	"iter"
	"slices"
)

// slots is a hash table from addresses to slots. A Go map would take nearly
// twice the memory, and this is most of what a full node has. It is guarded by the store's mu.
type slots struct {
	// Each part grows on its own, so that growing is never a long pause.
	parts [1 << partBits]slotPart
	count int
	// loading makes parts grow in large steps, which is faster.
	loading bool
}

const partBits = 10

// A slotPart probes linearly. The zero key marks an empty place.
type slotPart struct {
	places []place
	count  int
}

type place struct {
	key [2]uint32 // an address, aligned so that nothing is wasted
	slot
}

func (p *place) addr() Addr { return Addr(p.key[0]) | Addr(p.key[1])<<32 }

func scatter(addr Addr) uint64 {
	x := addr * 0x9e3779b97f4a7c15
	return (x ^ x>>29) * 0xbf58476d1ce4e5b9
}

// part keeps neighbours together. They are made, and so loaded, one after another, and then find their part in the processor's cache.
func (t *slots) part(addr Addr) *slotPart { return &t.parts[scatter(addr>>12)>>(64-partBits)] }

func (p *slotPart) home(addr Addr) int {
	return int(uint64(uint32(scatter(addr)>>16)) * uint64(len(p.places)) >> 32)
}

func (p *slotPart) next(i int) int {
	i++
	if i == len(p.places) {
		return 0
	}
	return i
}

// probe returns the place of addr, or the empty one where it would go.
func (p *slotPart) probe(addr Addr) int {
	i := p.home(addr)
	for found := p.places[i].addr(); found != addr && found != 0; found = p.places[i].addr() {
		i = p.next(i)
	}
	return i
}

// get returns the slot of addr, valid until the table next changes, or nil.
func (t *slots) get(addr Addr) *slot {
	if p := t.part(addr); p.count > 0 {
		if found := &p.places[p.probe(addr)]; found.addr() != 0 {
			return &found.slot
		}
	}
	return nil
}

func (t *slots) put(addr Addr, s slot) {
	p := t.part(addr)
	if 20*(p.count+1) > 17*len(p.places) {
		added := len(p.places) / 8
		if t.loading {
			added = len(p.places)
		}
		p.resize(len(p.places) + added + 4)
	}
	found := &p.places[p.probe(addr)]
	if found.addr() == 0 && addr != 0 {
		p.count, t.count = p.count+1, t.count+1
	}
	*found = place{[2]uint32{uint32(addr), uint32(addr >> 32)}, s}
}

// fit ends the loading, and gives back the room that is to spare.
func (t *slots) fit() {
	t.loading = false
	for i := range t.parts {
		if p := &t.parts[i]; p.count > 0 {
			p.resize(p.count + p.count/5 + 4)
		}
	}
}

func (p *slotPart) resize(size int) {
	old := p.places
	p.places = slices.Grow([]place(nil), size)
	p.places = p.places[:cap(p.places)] // all that the allocator gives
	for _, moved := range old {
		if moved.addr() != 0 {
			p.places[p.probe(moved.addr())] = moved
		}
	}
}

func (t *slots) delete(addr Addr) {
	p := t.part(addr)
	if t.get(addr) == nil {
		return
	}
	// Later places of the run move up, so that no probe stops short at the hole.
	hole, size := p.probe(addr), len(p.places)
	for i := p.next(hole); p.places[i].addr() != 0; i = p.next(i) {
		if (i-p.home(p.places[i].addr())+size)%size >= (i-hole+size)%size {
			p.places[hole], hole = p.places[i], i
		}
	}
	p.places[hole], p.count, t.count = place{}, p.count-1, t.count-1
}

// all yields every slot. The table must not change meanwhile.
func (t *slots) all() iter.Seq2[Addr, slot] {
	return func(yield func(Addr, slot) bool) {
		for i := range t.parts {
			for _, p := range t.parts[i].places {
				if p.addr() != 0 && !yield(p.addr(), p.slot) {
					return
				}
			}
		}
	}
}

// deleteFunc deletes the slots that match, and returns how many.
func (t *slots) deleteFunc(match func(slot) bool) uint64 {
	var addrs []Addr
	for addr, s := range t.all() {
		if match(s) {
			addrs = append(addrs, addr)
		}
	}
	for _, addr := range addrs {
		t.delete(addr)
	}
	return uint64(len(addrs))
}
