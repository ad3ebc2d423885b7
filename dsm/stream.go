package dsm

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/dcc-cache/dcc/dsm/internal/store"
	"github.com/dcc-cache/dcc/internal/net/peer"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

// A stream reads an extent from its holders, and moves to the next when one
// fails. An address names the same bytes everywhere, so it can go on mid-way.
type stream struct {
	node  *Node
	ctx   context.Context
	order order // for what is still to come
	// terms go with the order to a holder that understands them.
	terms   *terms
	holders []NodeID
	// patience is what is left of the time that it may spend on silent holders.
	patience time.Duration
	// silenceLimit is how long a holder that has begun to answer may send nothing.
	silenceLimit time.Duration

	conn    *peer.Conn
	from    NodeID
	release func() bool // unties conn from ctx
	buf     *frameBuffer
	// flowsFrom is the holder that the node's flows list for this stream, if any.
	flowsFrom NodeID

	bases         []*store.Extent // of patches
	linker, begin frame
	whole         bool // it began at byte 0
	sum           uint32
	ended         bool
}

func (n *Node) newStream(ctx context.Context, o order, holders []NodeID, patience time.Duration) *stream {
	o.heartbeat = max(n.config.Timeout/4, time.Millisecond)
	return &stream{node: n, ctx: ctx, order: o, holders: holders, patience: patience, silenceLimit: n.config.Timeout, whole: o.offset == 0}
}

// connect tries the remaining holders until one sends a begin frame.
func (s *stream) connect() error {
	failure := ErrUnreachable
	for len(s.holders) > 0 && s.patience > 0 {
		s.from, s.holders = s.holders[0], s.holders[1:]
		if s.from == s.node.config.Self {
			continue
		}
		if !s.node.Usable(s.from) {
			s.node.note(holderSkipped, s.from, nil)
			continue
		}
		fair := s.patience >= s.node.config.Timeout/2
		err := s.start()
		if err == nil {
			return nil
		}
		s.giveUp(err, fair)
		if s.ctx.Err() != nil {
			return context.Cause(s.ctx)
		}
		if slices.Contains(failures, err) {
			failure = err
		}
	}
	for _, holder := range s.holders {
		if holder != s.node.config.Self {
			s.node.note(holderNotReached, holder, nil)
		}
	}
	return failure
}

func (s *stream) start() error {
	s.node.requests.Add(1)
	asked := time.Now()
	conn, err := s.node.streams.CallByLevel(s.ctx, s.from, s.encodeOrder, s.patience)
	if err != nil {
		s.patience -= time.Since(asked)
		return err
	}
	conn.Patience = s.silenceLimit
	s.conn, s.release = conn, context.AfterFunc(s.ctx, func() { _ = conn.Close() })
	s.linker = frame{}
	s.begin, err = s.read()
	if err == nil && s.begin.kind == linkerFrame && s.order.links {
		s.linker = s.begin
		s.linker.data = slices.Clone(s.linker.data)
		s.begin, err = s.read()
	}
	if err == nil && s.begin.kind != beginFrame {
		err = wire.ErrMalformed
	}
	if err == nil && s.begin.last {
		s.finish()
	}
	return err
}

func (s *stream) encodeOrder(level wire.Level) []byte {
	o := s.order
	if s.terms != nil && level >= wire.SparseLevel {
		t := *s.terms
		if t.purpose == toOpen && s.node.isSlow(s.from) {
			t.purpose = toOpenSlowly
		}
		o.extra = o.extra.With(termsField, wire.Encode(t.visit))
	}
	return wire.Frame(nil, o.visit)
}

// read returns the next frame that says something. Its data is valid until the next read.
func (s *stream) read() (frame, error) {
	if s.buf == nil {
		s.buf, _ = frameBuffers.Get().(*frameBuffer)
	}
	for {
		var f frame
		payload, err := s.conn.ReadFrame(s.buf[:], maxFrame)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			s.patience -= s.conn.Patience
		}
		if err != nil {
			return f, err
		}
		c := wire.Decoder(payload)
		f.visit(&c)
		if c.End() != nil {
			return f, c.Err()
		}
		if f.kind == failureFrame {
			s.finish()
			return f, failures[f.size]
		}
		if f.kind == patchFrame {
			return s.node.unpatch(f, s.order.offset)
		}
		if f.kind != aliveFrame {
			return f, nil
		}
	}
}

// finish returns a connection whose reply is complete to the pool.
func (s *stream) finish() {
	if s.release() {
		s.node.streams.Put(s.from, s.conn)
	}
	s.conn = nil
}

// giveUp leaves the current holder. One that broke or fell silent is skipped
// until it speaks again, if it was given a fair time to answer.
func (s *stream) giveUp(cause error, fair bool) {
	s.hangUp()
	if s.ctx.Err() != nil {
		return
	}
	s.node.note(holderReason(cause), s.from, cause)
	switch {
	case slices.Contains(failures, cause):
	case fair:
		s.node.suspect(s.from)
	default:
		s.node.step(func() { s.node.core.Expect(s.from) })
	}
}

func (s *stream) hangUp() {
	s.endFlow()
	if s.conn != nil {
		s.release()
		_ = s.conn.Close()
		s.conn = nil
	}
}

func (s *stream) close() {
	s.hangUp()
	if s.buf != nil {
		frameBuffers.Put(s.buf)
		s.buf = nil
	}
	for _, base := range s.bases {
		base.Close()
	}
	s.bases = nil
}

// next returns more bytes, valid until the next call, or io.EOF. It holds back
// the last ones until the end frame has vouched for them.
func (s *stream) next() ([]byte, error) {
	for !s.ended {
		data, err := s.receive()
		if err == nil && len(data) == 0 {
			continue
		}
		if err == nil {
			return data, nil
		}
		if errors.Is(err, ErrCorrupt) {
			s.node.note(holderCorrupt, s.from, err)
			return nil, err
		}
		s.giveUp(err, true)
		s.order.prompt, s.order.failover, s.patience = false, true, s.node.config.Timeout
		if s.connect() != nil {
			return nil, fmt.Errorf("%w: %s", ErrGone, err.Error())
		}
	}
	return nil, io.EOF
}

func (s *stream) receive() ([]byte, error) {
	if s.conn == nil {
		return nil, wire.ErrMalformed
	}
	f, err := s.read()
	if err != nil {
		return nil, err
	}
	data, sum, o := f.data, f.sum, &s.order
	size := int64(len(data))
	if f.kind != dataFrame && (f.kind != endFrame || size > 0) || o.length >= 0 && size > o.length {
		return nil, wire.ErrMalformed
	}
	if f.kind == dataFrame && (size == o.length || o.offset+size == s.begin.size) {
		data = slices.Clone(data)
		f, err = s.read()
		if err != nil {
			return nil, err
		}
		if f.kind != endFrame {
			return nil, wire.ErrMalformed
		}
	}
	if size > 0 {
		s.sum = store.Extend(s.sum, sum, len(data))
		s.noteData(size)
	}
	o.offset += size
	if o.length >= 0 {
		o.length -= size
	}
	if f.kind == endFrame {
		s.finish()
		s.ended = true
		if f.size != o.offset || o.length != 0 && !f.last || s.whole && f.last && f.sum != s.sum {
			return nil, ErrCorrupt
		}
	}
	return data, nil
}
