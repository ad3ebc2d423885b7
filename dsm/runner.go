package dsm

import (
	"context"
	"errors"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"github.com/dcc-cache/dcc/dsm/internal/spans"
	"github.com/dcc-cache/dcc/dsm/internal/store"
	"github.com/dcc-cache/dcc/dsm/internal/transfer"
	"github.com/dcc-cache/dcc/internal/net/peer"
)

// errRunOver ends a run whose source has not failed.
var errRunOver = errors.New("dsm: the rest is not needed from this source")

// A runner carries out one run: it copies bytes from one source into a sparse extent, until the plan says to stop.
type runner struct {
	download *download
	run      *transfer.Run
	// span is what the source was asked for, and offset where the next byte goes.
	span   spans.Span
	offset int64
	ctx    context.Context
	stop   context.CancelFunc

	// stored counts the bytes so far. For a peer, conn knows of them sooner, and had received connBefore when the run began.
	stored     atomic.Int64
	conn       *peer.Conn
	connBefore int64
}

// newRunner needs mu.
func (d *download) newRunner(run *transfer.Run) *runner {
	r := &runner{download: d, run: run, span: run.Span, offset: run.Start}
	r.ctx, r.stop = context.WithCancel(d.ctx)
	d.runners[run] = r
	return r
}

// start needs mu.
func (d *download) start(run *transfer.Run) {
	r := d.newRunner(run)
	t := terms{purpose: toRun, status: transfer.Status{Place: d.plan.Place()}}
	if run.Background {
		t.purpose = toRunBehind
	} else if run.Gauge {
		t.purpose = toGauge
	}
	outside := d.demands[run.For].outside
	d.node.inBackground(func() {
		switch {
		case r.span.IsEmpty():
			r.end(nil)
		case run.Peer != 0:
			r.end(r.copyFromPeer(t))
		default:
			r.end(r.copyFromOutside(outside))
		}
	})
}

// received needs the download's mu.
func (r *runner) received() int64 {
	if r.conn != nil {
		return min(r.conn.Received()-r.connBefore, r.span.Len())
	}
	return r.stored.Load()
}

func (r *runner) copyFromPeer(t terms) error {
	d, n := r.download, r.download.node
	// A holder of an earlier release sees only the flags, which keep it from waiting long, or for another copy.
	o := order{addr: d.addr(), offset: r.span.Start, length: r.span.Len(), prompt: true, failover: true}
	s := n.newStream(r.ctx, o, nil, n.silenceLimit())
	defer s.close()
	s.from = r.run.Peer
	s.terms = &t
	s.silenceLimit = n.silenceLimit()
	err := s.start()
	if err != nil {
		return err
	}
	if s.begin.size != d.extent.State().Size || s.begin.last {
		return ErrGone
	}
	d.change(func() {
		r.conn, r.connBefore = s.conn, s.conn.Received()
		d.plan.Opened(r.run)
	})
	for err == nil && !s.ended {
		var data []byte
		data, err = s.receive()
		if err == nil {
			err = r.store(data)
		}
		if s.conn != nil {
			s.conn.ReadInBatches(batchAfter(len(data), r.span.End-r.offset))
		}
	}
	return err
}

// batchAfter returns how many bytes to wait for at a time after a frame, with so many left. The last ones wait for nothing.
func batchAfter(frame int, left int64) int {
	const maxBatch = 64 << 10
	if left < 4*maxBatch {
		return 0
	}
	return min(frame, maxBatch)
}

func (r *runner) copyFromOutside(outside Outside) error {
	d := r.download
	d.node.note(outsideAsked, 0, nil)
	body, err := outside.Open(r.ctx, r.span.Start, r.span.Len())
	if err != nil {
		return err
	}
	defer func() { _ = body.Close() }()
	d.change(func() { d.plan.Opened(r.run) })
	buf, _ := frameBuffers.Get().(*frameBuffer)
	defer frameBuffers.Put(buf)
	for {
		n, readErr := body.Read(buf[:min(store.SmallLimit, r.span.End-r.offset)])
		err := r.store(buf[:n])
		if err != nil {
			return err
		}
		if readErr != nil {
			return notEOF(readErr)
		}
	}
}

// store takes in the next bytes. It fails with errRunOver once the run needs no more.
func (r *runner) store(data []byte) error {
	d := r.download
	if len(data) == 0 {
		return nil
	}
	if !r.run.Gauge {
		err := d.extent.WriteAt(data, r.offset)
		if err != nil {
			return err
		}
	}
	r.offset += int64(len(data))
	r.stored.Add(int64(len(data)))
	if !r.advance(int64(len(data))) {
		return errRunOver
	}
	if r.run.Background {
		return d.node.foreground.awaitLull(r.ctx, nil)
	}
	d.node.foreground.note()
	return nil
}

// advance tells the plan of bytes that are stored, and waits while that has the run rest. It reports whether the run goes on.
func (r *runner) advance(bytes int64) bool {
	d := r.download
	d.mu.Lock()
	defer d.mu.Unlock()
	goesOn := d.plan.Advance(r.run, bytes)
	if surplus := d.plan.Surplus(); surplus != nil {
		for _, span := range surplus {
			d.extent.Shed(span)
		}
		d.plan.SetHeld(d.extent.Held())
	}
	for goesOn && d.plan.MustRest(r.run) && r.ctx.Err() == nil {
		stepped := d.stepped
		d.resting++
		d.mu.Unlock()
		select {
		case <-stepped:
		case <-r.ctx.Done():
		}
		d.mu.Lock()
		d.resting--
	}
	return goesOn && r.ctx.Err() == nil
}

// end tells the plan what has come of the run.
func (r *runner) end(cause error) {
	d, n, source := r.download, r.download.node, r.run.Peer
	if errors.Is(cause, errRunOver) || r.ctx.Err() != nil {
		cause = nil
	}
	r.stop()
	isDisk := errors.Is(cause, ErrNoRoom)
	isSilence := source != 0 && cause != nil && !isDisk && !slices.Contains(failures, cause)
	if source != 0 && cause != nil && !isDisk {
		n.note(holderReason(cause), source, cause)
	}
	if errors.Is(cause, ErrCorrupt) { // What it has sent so far may be wrong.
		d.extent.Abandon(cause)
	}
	if isSilence && errors.Is(cause, os.ErrDeadlineExceeded) {
		n.suspect(source)
	}
	d.change(func() {
		d.plan.Received(r.run, r.received(), time.Now())
		delete(d.runners, r.run)
		d.plan.Ended(r.run, cause, time.Now())
		if isDisk {
			d.plan.Fail(cause)
		}
		if isSilence {
			d.plan.FellSilent(source)
		}
	})
}
