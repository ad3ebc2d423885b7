package dsm

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dcc-cache/dcc/dsm/internal/store"
	"github.com/dcc-cache/dcc/dsm/internal/transfer"
	"github.com/dcc-cache/dcc/internal/loop"
)

// An upload is the sending of a large extent to one peer. A nil one stands for that of a small extent.
type upload struct {
	supplier *supplier
	extent   *store.Extent
	// demand is set if a download is filling the extent.
	demand *demand
	began  time.Time
	offset int64
}

func (s *supplier) beginUpload(e *store.Extent) *upload {
	u := &upload{supplier: s, extent: e, began: time.Now(), offset: s.order.offset}
	if s.terms.purpose != toGauge {
		u.demand = s.node.demandForPeer(e, s.span(e.State().Size), u.isBackground())
	}
	if u.isFollower() {
		s.node.uploads.add(s.asker, 1)
	}
	return u
}

func (u *upload) isBackground() bool { return u.supplier.terms.purpose == toRunBehind }

func (u *upload) isFollower() bool { return !u.isBackground() && u.supplier.terms.purpose != toGauge }

func (u *upload) end() {
	u.demand.close()
	if u.isFollower() {
		u.supplier.node.uploads.add(u.supplier.asker, -1)
	}
}

// frameSize returns about what the peer takes in 2 ms. It passes a frame on only once that is
// whole, so large frames on slow links would add up to seconds along a chain.
func (u *upload) frameSize() int {
	const least, frameTime = 8 << 10, 2 * time.Millisecond
	if u == nil || u.supplier.terms.purpose != toRun {
		return store.SmallLimit
	}
	share := float64(frameTime) / float64(max(time.Since(u.began), frameTime))
	return int(min(max(float64(u.offset-u.supplier.order.offset)*share, least), store.SmallLimit))
}

// sent notes how far the upload has come. One in the background then waits for the node's other transfers.
func (u *upload) sent(ctx context.Context, offset int64) error {
	if u == nil {
		return nil
	}
	u.offset = offset
	u.demand.moveTo(offset)
	s := u.supplier
	if u.isBackground() {
		return s.node.foreground.awaitLull(ctx, s.heartbeat)
	}
	s.node.foreground.note()
	return nil
}

// mayWait reports whether the peer may be kept waiting for a byte that a sparse copy lacks.
func (u *upload) mayWait(offset int64) bool {
	s := u.supplier
	rank := transfer.Last
	if s.terms.takesAny() {
		rank = transfer.Rank{Place: s.terms.status.Place, Node: s.asker}
	}
	// The byte may have come since the supplier looked, and its run have ended.
	return u.demand.mayWait(rank, offset) || u.extent.Held().Has(offset)
}

// uploads counts, for each peer, the large extents that a node is sending it for a user.
type uploads struct {
	mu     sync.Mutex
	byPeer map[NodeID]int
}

func (all *uploads) add(peer NodeID, change int) {
	all.mu.Lock()
	defer all.mu.Unlock()
	if all.byPeer == nil {
		all.byPeer = map[NodeID]int{}
	}
	all.byPeer[peer] += change
	if all.byPeer[peer] == 0 {
		delete(all.byPeer, peer)
	}
}

// countExcept returns the number of peers other than one.
func (all *uploads) countExcept(peer NodeID) uint32 {
	all.mu.Lock()
	defer all.mu.Unlock()
	return uint32(len(all.byPeer) - min(all.byPeer[peer], 1))
}

// foreground knows when a node last moved part of a large extent for a user, its own or a peer's.
type foreground struct{ last atomic.Pointer[time.Time] }

const (
	// lull is how long nothing must have moved for users before background transfers go on.
	lull = 250 * time.Millisecond
	// maxYield bounds one wait for that, so that a node which is never idle still makes its copies in the end.
	maxYield = 5 * time.Second
)

func (f *foreground) note() { f.last.Store(new(time.Now())) }

// awaitLull calls idle, if that is set, before each short pause.
func (f *foreground) awaitLull(ctx context.Context, idle func() error) error {
	for began := time.Now(); time.Since(began) < maxYield; {
		last := f.last.Load()
		if last == nil || time.Since(*last) >= lull {
			break
		}
		if idle != nil {
			if err := idle(); err != nil {
				return err
			}
		}
		if !loop.Sleep(ctx, transfer.Tick) {
			return context.Cause(ctx)
		}
	}
	return nil
}
