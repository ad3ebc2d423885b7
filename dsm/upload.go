package dsm

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dcc-cache/dcc/dsm/internal/spans"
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
	// offset is how far it has come, and end where it is to stop.
	offset, end int64
	// chainFrame is the frame size that keeps to chainShare.
	chainFrame int64
}

func (s *supplier) beginUpload(e *store.Extent) *upload {
	size := e.State().Size
	span := s.span(size)
	u := &upload{supplier: s, extent: e, began: time.Now(), offset: span.Start, end: span.End}
	u.chainFrame = size / int64(chainShare*len(s.node.Live()))
	if s.terms.purpose != toGauge {
		u.demand = s.node.demandForPeer(e, span, u.isBackground())
	}
	if u.isFollower() {
		s.node.uploads.add(s.asker, 1)
	}
	return u
}

func (u *upload) isBackground() bool { return u.supplier.terms.purpose == toRunBehind }

func (u *upload) isFollower() bool { return !u.isBackground() && u.supplier.terms.purpose != toGauge }

func (u *upload) close() {
	u.demand.close()
	if u.isFollower() {
		u.supplier.node.uploads.add(u.supplier.asker, -1)
	}
}

// A peer passes a frame on only once that is whole, so each node in a chain adds one frame's time. But small frames cost processor time.
const (
	// chainShare bounds what a chain through all live nodes adds to a download, as one part in so many.
	chainShare = 24
	leastFrame = 8 << 10
	// Whatever the extent's size, a frame takes the peer between these two times.
	leastFrameTime, maxFrameTime = 2 * time.Millisecond, 25 * time.Millisecond
)

// frameSize returns the most data to put into one frame.
func (u *upload) frameSize() int {
	if u == nil || u.supplier.terms.purpose != toRun {
		return store.SmallLimit
	}
	rate := float64(u.offset-u.supplier.order.offset) / max(time.Since(u.began), leastFrameTime).Seconds()
	size := min(max(float64(u.chainFrame), rate*leastFrameTime.Seconds()), rate*maxFrameTime.Seconds())
	return int(min(max(size, leastFrame), store.SmallLimit))
}

// gather gives a filling copy a moment to get half a frame from offset on, since an origin's bytes come a few packets at a time.
func (u *upload) gather(ctx context.Context, offset int64) error {
	if u == nil || u.demand == nil {
		return nil
	}
	wanted := spans.Span{Start: offset, End: min(offset+int64(u.frameSize())/2, u.end)}
	var enough <-chan time.Time
	for {
		state := u.extent.State()
		gap := u.extent.Held().FirstGap(wanted)
		if gap.IsEmpty() || gap.Start == offset {
			return nil
		}
		if enough == nil {
			enough = time.After(maxFrameTime)
			if err := u.supplier.flush(); err != nil {
				return err
			}
		}
		select {
		case <-state.Changed:
		case <-enough:
			return nil
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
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
