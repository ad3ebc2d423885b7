package dsm

import (
	"context"
	"io"
	"time"

	"github.com/dcc-cache/dcc/dsm/internal/store"
	"github.com/dcc-cache/dcc/dsm/internal/transfer"
)

// An Outside supplies any part of one extent from beyond the shared memory. Its methods may be
// called from any goroutine, and for a few seconds after the reader that it was set for has closed.
type Outside interface {
	// Name is the same for all that should be about as fast. It is not empty.
	Name() string
	// Expires reports whether a call of Open may fail only because it comes some minutes later than another.
	Expires() bool
	// Open returns length bytes from offset on. It must fail unless it is sure that they are the extent's.
	Open(ctx context.Context, offset, length int64) (io.ReadCloser, error)
}

// sources says where the readers of one Extent value get what a sparse copy lacks.
type sources struct {
	holders    []NodeID
	relist     func(context.Context) []NodeID
	outside    Outside
	background bool
	// firstWord is what the holder said from which the copy was begun.
	firstWord *heardStatus
}

type heardStatus struct {
	from   NodeID
	status transfer.Status
	at     time.Time
}

// SetHolders lets the readers of e fill a sparse copy from other nodes. holders is what is known of those, in their order of
// arrival, with this node if it has a place. relist asks again, and may return nil. Call it before e is shared between goroutines.
func (e *Extent) SetHolders(holders []NodeID, relist func(context.Context) []NodeID) {
	e.sources.holders = holders
	e.sources.relist = relist
}

// SetOutside lets the readers of e get from outside what no holder has, or what all are slow with. Call it before e is shared between goroutines.
func (e *Extent) SetOutside(outside Outside) { e.sources.outside = outside }

// SetBackground says that no user waits for the readers of e, so their transfers yield to all others. Call it before e is shared between goroutines.
func (e *Extent) SetBackground() { e.sources.background = true }

// Held returns how many of the extent's bytes are on this node, and whether its copy is a sparse one that lacks the rest.
func (e *Extent) Held() (bytes int64, sparse bool) {
	if e.local == nil {
		return 0, false
	}
	state := e.local.State()
	return state.Held, state.Sparse
}

// HeldAt asks another node how many bytes it has of an extent, and whether that is all. Of a
// copy in very many parts, only the first few hundred count. The question disturbs no transfer.
func (n *Node) HeldAt(ctx context.Context, holder NodeID, addr Addr) (bytes int64, whole bool, err error) {
	s := n.newStream(ctx, order{addr: addr, lazy: true, have: []Addr{addr}}, nil, n.silenceLimit())
	defer s.close()
	s.from = holder
	s.terms = &terms{purpose: toOpen} // A survey would tell the holder's download that this node has nothing.
	err = s.start()
	if err != nil {
		return 0, false, err
	}
	return statusOf(s.begin).Held.Len(), s.begin.sealed, nil
}

// VerifyHeld reads what this node has of a sparse extent, and fetches nothing. The node forgets
// the parts that prove damaged, and counts them in Stats.Damaged. It returns how many bytes are sound.
func (e *Extent) VerifyHeld(ctx context.Context) (sound int64) {
	if e.local == nil {
		return 0
	}
	r := e.local.NewReader()
	defer r.Close()
	for _, span := range e.local.Held() {
		for at := span.Start; at < span.End && ctx.Err() == nil; {
			data, _ := r.At(at)
			length := min(int64(len(data)), span.End-at)
			sound += length
			at += length
			if length == 0 {
				at += store.BlockSize - at%store.BlockSize
			}
		}
	}
	return sound
}

// survey exchanges statuses with a holder, for the bytes from an offset on.
func (n *Node) survey(ctx context.Context, holder NodeID, addr Addr, from int64, own transfer.Status) (transfer.Status, error) {
	ctx, cancel := context.WithTimeout(ctx, 2*n.silenceLimit())
	defer cancel()
	s := n.newStream(ctx, order{addr: addr, offset: from, lazy: true}, nil, n.silenceLimit())
	defer s.close()
	s.from = holder
	s.terms = &terms{purpose: toSurvey, status: own}
	err := s.start()
	if err != nil {
		return transfer.Idle(nil), err
	}
	return statusOf(s.begin), nil
}

// silenceLimit is how long the source of a large extent may send nothing at all.
func (n *Node) silenceLimit() time.Duration { return transfer.SilenceFactor * n.config.Timeout }

// isSlow reports whether a peer has lately lost a trial against another source.
func (n *Node) isSlow(peer NodeID) bool {
	_, slow := n.downloads.rates.Slow(peer, time.Now())
	return slow
}
