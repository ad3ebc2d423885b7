package dsm

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/dcc-cache/dcc/dsm/internal/spans"
	"github.com/dcc-cache/dcc/dsm/internal/transfer"
	"github.com/dcc-cache/dcc/internal/loop"
)

// A Part is the bytes with which a writer begins a sparse extent.
type Part struct {
	// Size is that of the whole extent, which may be more than the disk holds.
	Size, Offset, Length int64
	// Source names where the bytes come from, as Outside.Name does.
	Source string
	// Resumable says that an Outside can supply any of the extent. The writer may then be
	// told to stop in favour of another source, and what it has written outlives Abort, unless the cause is ErrCorrupt.
	Resumable bool
	// Secondhand says that the source is a copy, which is given up if the Outside proves much faster.
	Secondhand bool
}

// BeginPart is Begin for a sparse extent: one of which each node holds any bytes, and gets the others as its
// readers ask. The writer then supplies one part, and Seal completes that. The extent is sealed once it is whole.
func (w *ExtentWriter) BeginPart(part Part) error {
	if w.begun {
		return errors.New("dsm: the extent has already begun")
	}
	if part.Offset < 0 || part.Length <= 0 || part.Offset > part.Size-part.Length {
		return fmt.Errorf("dsm: %d bytes at %d are no part of an extent of %d", part.Length, part.Offset, part.Size)
	}
	// No peer may find the extent before its download, or it would be told that nothing is coming.
	d := w.node.lockDownload(w.extent, part.Size)
	defer d.mu.Unlock()
	defer loop.Signal(d.wake)
	err := w.writer.BeginSparse(part.Size, w.node.Now())
	if err != nil {
		return err
	}
	run := &transfer.Run{
		Span:    spans.Span{Start: part.Offset, End: part.Offset + part.Length},
		Outside: part.Source, Secondhand: part.Secondhand, Irreplaceable: !part.Resumable,
	}
	d.plan.Adopt(run, time.Now())
	w.part = &partWriter{runner: d.newRunner(run), resumable: part.Resumable, untie: func() bool { return false }}
	w.begun = true
	return nil
}

// A partWriter is a runner that is handed its bytes.
type partWriter struct {
	*runner
	resumable bool
	// last is the part's last byte, which is held back until the writer vouches for all of it.
	last []byte
	// refused says that the disk took no more, and over that the plan has heard of the end.
	refused, over bool
	untie         func() bool
}

func (w *partWriter) onStop(f func()) { w.untie = context.AfterFunc(w.ctx, f) }

// write drops the bytes once the run has been stopped. The function given to onStop is by then ending their source.
func (w *partWriter) write(p []byte) (int, error) {
	stopped := w.over || w.ctx.Err() != nil
	if stopped {
		return len(p), nil
	}
	data, left := p, w.span.End-w.offset-int64(len(w.last))
	if int64(len(p)) > left {
		// The bytes so far may belong elsewhere.
		err := fmt.Errorf("%w: it has more than the %d bytes declared for the part", ErrCorrupt, w.span.Len())
		w.abort(err)
		return 0, err
	}
	isEnd := len(p) > 0 && int64(len(p)) == left
	if isEnd {
		data = p[:len(p)-1]
	}
	err := w.store(data)
	if errors.Is(err, errRunOver) {
		w.stop()
	} else if err != nil {
		w.refused = true
		return 0, err
	}
	if isEnd {
		w.last = []byte{p[len(p)-1]}
	}
	return len(p), nil
}

func (w *partWriter) finish() error {
	if w.over {
		return nil
	}
	if w.last == nil || w.offset != w.span.End-1 {
		w.abort(io.ErrUnexpectedEOF)
		return io.ErrUnexpectedEOF
	}
	w.untie()
	err := w.store(w.last)
	if err != nil && !errors.Is(err, errRunOver) {
		w.refused = true
		w.abort(err)
		return err
	}
	w.over = true
	w.end(nil)
	return nil
}

// abort keeps what was written if another source can go on from it.
func (w *partWriter) abort(cause error) {
	if w.over {
		return
	}
	w.over = true
	w.untie() // The writer's owner may go on reading the source.
	if !w.resumable || w.refused || errors.Is(cause, ErrCorrupt) {
		w.download.extent.Abandon(cause)
	}
	w.end(cause)
}
