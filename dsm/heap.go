package dsm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/bits"
	"math/rand/v2"
)

// The upper half of each shard is a heap, under a lock of its own. Its first
// page has the bytes used so far, and a free list for each power of two.
// A block starts with two words: its tag, and while it is free the next free block.
const (
	heapLocks   = 1<<32 - Shards
	blockHeader = 16
	maxClass    = 36
	inUseTag    = 0x6573755f6e6900 // plus the class
)

// Malloc returns size bytes of shared memory, aligned to 16. As in C, reused
// memory is not cleared. It acquires and releases a lock, so it publishes the
// process's writes.
func (p *Proc) Malloc(ctx context.Context, size int) (Addr, error) {
	if size < 0 || uint64(size) > 1<<maxClass-blockHeader {
		return 0, fmt.Errorf("dsm: cannot allocate %d bytes", size)
	}
	class := uint64(bits.Len64(uint64(max(size, 1)) + blockHeader - 1))
	// A node keeps to a few heaps, so that it finds what it freed.
	shard := uint8(p.node.config.Self*8 + rand.Uint64N(8))
	var block Addr
	err := p.inHeap(ctx, shard, func(h *heap) {
		block = Addr(h.load(h.freeList(class)))
		if block != 0 {
			h.store(h.freeList(class), h.load(block+8))
		} else {
			used := h.load(h.base)
			if used+1<<class > StaticSize-PageSize {
				h.err = cmp.Or(h.err, errors.New("dsm: the heap is full"))
			}
			block = h.base + PageSize + Addr(used)
			h.store(h.base, used+1<<class)
		}
		h.store(block, inUseTag+class)
	})
	if err != nil {
		return 0, err
	}
	return block + blockHeader, nil
}

// Free gives back what any process got from Malloc.
func (p *Proc) Free(ctx context.Context, addr Addr) error {
	block := addr - blockHeader
	invalid := fmt.Errorf("dsm: %#x is not from Malloc, or is already free", uint64(addr))
	if block%shardSize < StaticSize+PageSize {
		return invalid
	}
	valid := true
	err := p.inHeap(ctx, block.page().Shard, func(h *heap) {
		class := h.load(block) - inUseTag
		valid = class <= maxClass
		if valid {
			h.store(block, 0)
			h.store(block+8, h.load(h.freeList(class)))
			h.store(h.freeList(class), uint64(block))
		}
	})
	if err == nil && !valid {
		return invalid
	}
	return err
}

// heap is a shard's heap while its lock is held. After an error it does nothing.
type heap struct {
	ctx  context.Context
	proc *Proc
	base Addr
	err  error
}

func (p *Proc) inHeap(ctx context.Context, shard uint8, body func(*heap)) error {
	h := &heap{ctx: ctx, proc: p, base: ShardBase(shard) + StaticSize}
	lock := heapLocks + Lock(shard)
	if err := p.Acquire(ctx, lock, h.base); err != nil {
		return err
	}
	body(h)
	err := p.Release(ctx, lock)
	if err == nil {
		err = p.Sync(ctx)
	}
	return cmp.Or(h.err, err)
}

func (h *heap) freeList(class uint64) Addr { return h.base + Addr(8+8*class) }

func (h *heap) load(addr Addr) (value uint64) {
	if h.err == nil {
		value, h.err = h.proc.Load(h.ctx, addr)
	}
	return value
}

func (h *heap) store(addr Addr, value uint64) {
	if h.err == nil {
		h.err = h.proc.Store(h.ctx, addr, value)
	}
}
