package dsm

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/dsm/internal/spans"
	"github.com/dcc-cache/dcc/dsm/internal/store"
	"github.com/dcc-cache/dcc/dsm/internal/transfer"
	"github.com/dcc-cache/dcc/internal/net/peer"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

const (
	// nearby is how far beyond the writer a prompt read may start.
	nearby = 1 << 20
	// readerLimit is how long a peer that has stopped reading keeps an extent open.
	readerLimit = 10 * time.Minute
)

// A frameBuffer holds the frames that go out together, or the largest that comes in.
type frameBuffer [maxFrame + 4096]byte

var frameBuffers = sync.Pool{New: func() any { return new(frameBuffer) }}

// supply answers a peer's orders for extents, one after another.
func (n *Node) supply(ctx context.Context, from NodeID, conn *peer.Conn) {
	for {
		s := supplier{node: n, asker: from, conn: conn}
		if conn.Receive(maxOrder, s.order.visit) != nil {
			return
		}
		s.terms = termsIn(s.order)
		buf, _ := frameBuffers.Get().(*frameBuffer)
		s.out = buf[:0]
		if err := s.sendAll(ctx); err != nil {
			code := slices.IndexFunc(failures, func(known error) bool { return errors.Is(err, known) })
			s.add(frame{kind: failureFrame, size: int64(max(code, 0))})
		}
		err := s.flush()
		frameBuffers.Put(buf)
		if err != nil {
			return
		}
	}
}

// A supplier answers one order. It writes only before it waits, or when it has
// four blocks to send, so a small document goes out in one piece.
type supplier struct {
	node   *Node
	asker  NodeID
	conn   *peer.Conn
	order  order
	terms  terms
	out    []byte
	broken error
}

func (s *supplier) add(f frame) { s.out = wire.Frame(s.out, f.visit) }

func (s *supplier) flush() error {
	if len(s.out) == 0 {
		return s.broken
	}
	if s.broken == nil {
		s.broken = s.conn.SetWriteDeadline(time.Now().Add(readerLimit))
	}
	if s.broken == nil {
		_, s.broken = s.conn.Write(s.out)
	}
	s.out = s.out[:0]
	return s.broken
}

// heartbeat shows the reader that it is the writer that is slow, not this node.
func (s *supplier) heartbeat() error {
	if len(s.out) == 0 {
		s.add(frame{kind: aliveFrame})
	}
	return s.flush()
}

func (s *supplier) sendAll(ctx context.Context) error {
	e := s.node.store.Get(uint64(s.order.addr))
	if e == nil {
		return ErrGone
	}
	defer func() { e.Close() }()
	state, waited, err := await(ctx, e, s.order.heartbeat, s.heartbeat)
	if err != nil {
		return err
	}
	if state.Link != 0 && s.order.links {
		data, ok := e.Bytes()
		if !ok {
			return ErrGone
		}
		linker := frame{kind: linkerFrame, addr: Addr(state.Link), age: s.node.ageOf(state.Born), waited: waited, sum: state.Sum, data: data}
		link := e.Linked()
		if link == nil {
			return ErrGone
		}
		e.Close()
		e = link
		state, waited, err = await(ctx, e, s.order.heartbeat, s.heartbeat)
		if err != nil {
			return err
		}
		s.add(linker)
	}
	begin := frame{kind: beginFrame, size: state.Size, age: s.node.ageOf(state.Born), waited: waited, sealed: state.Sealed}
	isLarge := state.Sparse || state.Size < 0 || state.Size > store.SmallLimit
	begin.last = slices.Contains(s.order.have, Addr(e.Addr())) || s.order.lazy && isLarge
	if s.terms.wantsStatus(state) {
		begin.last = true
		begin.extra = begin.extra.With(statusField, wire.Encode(new(s.exchangeStatus(e)).Visit))
	}
	if !begin.last && !s.canSupply(e, state) {
		return errNotYet
	}
	s.add(begin)
	if begin.last {
		return nil
	}
	return s.sendData(ctx, e, isLarge)
}

// exchangeStatus takes in the asker's status, if it has sent one, and returns this node's.
func (s *supplier) exchangeStatus(e *store.Extent) (status transfer.Status) {
	if d := s.node.downloads.find(e); d != nil {
		status = d.answerSurvey(s.asker, s.terms, s.order.offset)
	} else {
		status = idleStatus(e, s.order.offset)
	}
	status.Followers = s.node.uploads.countExcept(s.asker)
	return status
}

// canSupply reports whether the order is worth beginning. An asker that does not hold parts gets a sparse extent only if all that it wants will come.
func (s *supplier) canSupply(e *store.Extent, state store.State) bool {
	if !state.Sparse {
		return !s.order.prompt || state.Sealed || s.order.offset <= state.Readable+nearby
	}
	span := s.span(state.Size)
	if s.terms.takesAny() || e.Held().FirstGap(span).IsEmpty() {
		return true
	}
	d := s.node.downloads.find(e)
	return d != nil && d.promises(span)
}

// span returns what is ordered of an extent of that size.
func (s *supplier) span(size int64) spans.Span {
	span := spans.Span{Start: s.order.offset, End: size}
	if s.order.length >= 0 {
		span.End = min(size, span.Start+s.order.length)
	}
	return span
}

func (s *supplier) sendData(ctx context.Context, e *store.Extent, isLarge bool) error {
	reader := e.NewReader()
	defer reader.Close()
	var up *upload
	if isLarge {
		up = s.beginUpload(e)
		defer up.close()
	}
	var base *store.Extent
	for _, addr := range s.order.have {
		if s.order.patch && base == nil {
			base = s.node.store.Get(uint64(addr))
		}
	}
	if base != nil {
		defer base.Close()
	}
	for at, end := s.order.offset, s.order.offset+s.order.length; ; {
		if err := up.gather(ctx, at); err != nil {
			return err
		}
		data, state := reader.At(at)
		if s.order.length >= 0 {
			data = data[:min(int64(len(data)), end-at)]
		}
		var err error
		switch {
		case len(data) > 0:
			if base != nil {
				s.add(patch(frame{kind: dataFrame, sum: reader.Sum(data), data: data}, base, at))
			} else {
				s.addData(reader, data, up.frameSize())
			}
			at += int64(len(data))
			s.node.flows.sent.Add(uint64(len(data)))
			if len(s.out) >= 3*store.BlockSize+store.BlockSize/2 {
				err = s.flush()
			}
			if err == nil {
				err = up.sent(ctx, at)
			}
		case errors.Is(state.Err, ErrCorrupt):
			// No failure frame says that what was sent is wrong, but an end in the wrong place does.
			s.add(frame{kind: endFrame, size: at + 1})
			return nil
		case state.Sealed || at == end:
			s.add(frame{kind: endFrame, size: at, last: state.Sealed && at == state.Size, sum: state.Sum})
			return nil
		case state.Err != nil:
			return state.Err
		case state.Copying && s.order.failover:
			return ErrGone
		case state.Sparse && state.Held < state.Size && !up.mayWait(at): // With no gap left, it is about to be sealed.
			return errNotYet
		default:
			err = pause(ctx, state, s.order.heartbeat, s.heartbeat)
		}
		if err != nil {
			return err
		}
	}
}

// addData adds what reader has just returned, in frames of at most that size.
func (s *supplier) addData(reader *store.Reader, data []byte, size int) {
	if len(data) <= size {
		s.add(frame{kind: dataFrame, sum: reader.Sum(data), data: data})
		return
	}
	for piece := range slices.Chunk(data, size) {
		s.add(frame{kind: dataFrame, sum: store.Checksum(0, piece), data: piece})
	}
}
