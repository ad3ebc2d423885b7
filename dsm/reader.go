package dsm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/dcc-cache/dcc/dsm/internal/spans"
	"github.com/dcc-cache/dcc/dsm/internal/store"
)

// NewReader reads length bytes from offset on, or to the end if length is -1,
// and waits for the writer where it must. It fails at once if no copy has come
// within 1 MiB of offset, or none can be opened. The extent must stay open until the reader is closed.
//
// For a sparse extent it returns once every byte has a source, and fails if some has none.
//
// The reader is an io.WriterTo, which uses sendfile for a large extent of known size.
func (e *Extent) NewReader(ctx context.Context, offset, length int64) (io.ReadCloser, error) {
	if offset < 0 || length < -1 {
		return nil, fmt.Errorf("dsm: cannot read %d bytes at %d", length, offset)
	}
	r := &reader{extent: e, ctx: ctx, offset: offset, left: length}
	var localErr error
	if e.local != nil {
		state := e.local.State()
		if state.Sparse && state.Err == nil {
			return r.openSparse(state.Size)
		}
		if state.Sealed || offset <= state.Readable+nearby {
			localErr = r.openLocal()
		}
	}
	if r.local != nil {
		return r, nil
	}
	if err := r.goRemote(true); err != nil {
		return nil, errors.Join(cmp.Or(localErr, err), r.Close())
	}
	return r, nil
}

func (r *reader) openSparse(size int64) (io.ReadCloser, error) {
	span := spans.Span{Start: min(r.offset, size), End: size}
	if r.left >= 0 {
		span.End = span.Start + min(r.left, span.Len())
	}
	r.demand = r.extent.node.demand(r.extent, span)
	r.local = r.extent.local.NewReader()
	if err := r.demand.awaitSources(r.ctx); err != nil {
		return nil, errors.Join(err, r.Close())
	}
	return r, nil
}

// Whence says where most of the bytes come from that this node lacked when the reader was made.
func (r *reader) Whence() (fromPeers, fromOutside bool) {
	if r.demand == nil {
		return false, false
	}
	fromOutside = r.demand.usesOutside()
	return r.demand.hadGaps && !fromOutside, fromOutside
}

// openLocal finds out at once if a sealed extent cannot be read, while the caller can still turn elsewhere.
func (r *reader) openLocal() error {
	local := r.extent.local.NewReader()
	if err := local.Open(r.offset); err != nil {
		local.Close()
		r.extent.node.note(localCopyFailed, 0, err)
		return err
	}
	r.local = local
	return nil
}

// A reader reads the local copy, and turns to the holders if that fails.
type reader struct {
	extent       *Extent
	ctx          context.Context
	offset, left int64 // left is -1 for all
	local        *store.Reader
	demand       *demand // if the local copy is sparse
	remote       *stream
	pending      []byte
	err          error
}

func (r *reader) goRemote(prompt bool) error {
	e := r.extent
	o := order{addr: e.addr, offset: r.offset, length: r.left, prompt: prompt}
	r.demand.close()
	r.remote = e.node.newStream(r.ctx, o, e.holders, e.node.config.Timeout)
	return r.remote.connect()
}

// next returns more bytes, valid until the next call. io.EOF comes only after all that was asked for.
func (r *reader) next() (data []byte, err error) {
	switch {
	case r.err != nil:
		return nil, r.err
	case r.left == 0:
		err = io.EOF
	case r.remote != nil:
		data, err = r.remote.next()
	default:
		data, err = r.nextLocal()
	}
	if r.left >= 0 {
		data = data[:min(int64(len(data)), r.left)]
		r.left -= int64(len(data))
	}
	if err == io.EOF && r.left > 0 { //nolint:errorlint // a wrapped EOF is a failure, not the end
		err = io.ErrUnexpectedEOF
	}
	r.offset, r.err = r.offset+int64(len(data)), err
	return data, err
}

func (r *reader) nextLocal() ([]byte, error) {
	for {
		r.demand.moveTo(r.offset)
		data, state := r.local.At(r.offset)
		if state.Sparse && state.Err == nil && len(data) == 0 && r.offset < state.Size {
			state.Err = r.demand.await(r.ctx, state)
			if state.Err == nil {
				continue
			}
			if !errors.Is(state.Err, ErrNoRoom) { // Every source has been tried.
				return nil, notEOF(state.Err)
			}
		}
		switch {
		case len(data) > 0 && state.Sparse && state.Held == state.Size:
			// The last gap has just been filled. A reader that has all the bytes must find the copy sealed.
			return data, pause(r.ctx, state, time.Second, func() error { return nil })
		case len(data) > 0:
			return data, nil
		case state.Sealed, state.Sparse && r.offset >= state.Size:
			return nil, io.EOF
		case state.Err == nil:
			if err := pause(r.ctx, state, 0, nil); err != nil {
				return nil, notEOF(err)
			}
		case errors.Is(state.Err, ErrCorrupt) || r.goRemote(false) != nil:
			return nil, notEOF(state.Err)
		default:
			r.extent.node.note(localCopyFailed, 0, state.Err)
			return r.remote.next()
		}
	}
}

// notEOF keeps the cause of a failure from passing for the end.
func notEOF(cause error) error {
	if errors.Is(cause, io.EOF) {
		return fmt.Errorf("%w: %w", io.ErrUnexpectedEOF, cause)
	}
	return cause
}

func (r *reader) Read(p []byte) (n int, err error) {
	if len(r.pending) == 0 {
		r.pending, err = r.next()
	}
	n = copy(p, r.pending)
	r.pending = r.pending[n:]
	return n, err
}

// sendFile sends straight from the file what this process wrote, or has verified.
// It leaves the rest to next.
func (r *reader) sendFile(w io.Writer) (total int64) {
	for r.remote == nil && r.err == nil && len(r.pending) == 0 && r.left != 0 {
		state := r.extent.local.State()
		if state.Size <= store.SmallLimit || state.Sparse || state.Sealed && r.offset >= state.Size {
			break
		}
		length := state.Readable - r.offset
		if r.left > 0 {
			length = min(length, r.left)
		}
		if length <= 0 && state.Err == nil {
			r.err = notEOF(pause(r.ctx, state, 0, nil))
			continue
		}
		// If the extent has failed, Send sends nothing, and checks what it sent before.
		n, err := r.local.Send(w, r.offset, length)
		total += n
		r.offset += n
		if r.left > 0 {
			r.left -= n
		}
		if errors.Is(err, store.ErrUnverified) {
			break
		}
		r.err = err
	}
	return total
}

func (r *reader) WriteTo(w io.Writer) (total int64, err error) {
	total = r.sendFile(w)
	for {
		if len(r.pending) == 0 {
			r.pending, err = r.next()
			if err == io.EOF { //nolint:errorlint // as in next
				return total, nil
			}
			if err != nil {
				return total, err
			}
		}
		n, err := w.Write(r.pending)
		total += int64(n)
		r.pending = r.pending[n:]
		if err != nil {
			return total, err
		}
	}
}

func (r *reader) Close() error {
	if r.local != nil {
		r.local.Close()
	}
	r.demand.close()
	if r.remote != nil {
		r.remote.close()
	}
	r.local, r.remote, r.pending, r.err = nil, nil, nil, io.ErrClosedPipe
	return nil
}
