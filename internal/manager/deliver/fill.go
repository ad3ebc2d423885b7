package deliver

import (
	"errors"
	"fmt"
	"io"

	"github.com/dcc-cache/dcc/dsm"
)

// ErrOverflow ends an extent whose body has outgrown its room.
var ErrOverflow = errors.New("the cache has no room for the rest of the body")

// A Source is a body that is to be stored.
type Source struct {
	Body io.Reader
	// Cancel ends the fetch. It may be called more than once, and from any goroutine.
	Cancel func()
	// Limit, if not zero, is the most that is worth storing.
	Limit int64
	// Secondhand says that it is not the origin, which may therefore still mend a failure.
	Secondhand bool
	// IsPart says that it fills a sparse extent, which keeps what has come unless it is told that this is wrong.
	IsPart bool
}

// A Fill copies a source into an extent, at the source's pace, and for as long as any node reads it.
type Fill struct {
	source Source
	writer *dsm.ExtentWriter
	// If the extent takes no more, the rest of the body is offered to the request that fetched it, until that is released.
	overflow chan *overflow
	released chan struct{}
}

// NewFill returns a fill for the caller to Run, and to Release once it has answered its client.
func NewFill(source Source, writer *dsm.ExtentWriter) *Fill {
	return &Fill{source: source, writer: writer, overflow: make(chan *overflow), released: make(chan struct{})}
}

// Release says that the request which made the fetch needs no more of it.
func (f *Fill) Release() { close(f.released) }

// An originError is a failure of the origin's body, which asking again would not mend.
type originError struct{ error }

// Run returns the size of the body, or zero if it has not stored all of it.
func (f *Fill) Run() int64 {
	buf, _ := buffers.Get().(*[bufferSize]byte)
	for offset := int64(0); ; {
		n, err := f.source.Body.Read(buf[:])
		if !f.write(offset, buf[:n]) {
			f.handOver(&overflow{offset: offset, pending: buf[:n], err: err, source: f.source})
			return 0
		}
		offset += int64(n)
		if err != nil {
			buffers.Put(buf)
			return f.end(offset, err)
		}
	}
}

func (f *Fill) write(offset int64, data []byte) bool {
	if f.source.Limit > 0 && offset+int64(len(data)) > f.source.Limit {
		return false
	}
	_, err := f.writer.Write(data)
	return err == nil
}

func (f *Fill) handOver(rest *overflow) {
	f.writer.Abort(ErrOverflow)
	select {
	case f.overflow <- rest:
	case <-f.released:
		f.source.Cancel()
	}
}

// end seals the extent if the source has ended well, and otherwise aborts it.
func (f *Fill) end(size int64, err error) int64 {
	defer f.source.Cancel()
	if err == io.EOF { //nolint:errorlint // a wrapped EOF is a failure
		err = f.writer.Seal()
	}
	if err == nil {
		return size
	}
	isWrong := errors.Is(err, ErrWrongHash)
	if !f.source.Secondhand || isWrong {
		err = originError{err}
	}
	if isWrong && f.source.IsPart {
		err = fmt.Errorf("%w: %w", dsm.ErrCorrupt, err)
	}
	f.writer.Abort(err)
	return 0
}

// An overflow is the part of a body, from offset on, that its extent had no room for.
type overflow struct {
	offset  int64
	pending []byte
	err     error // that came with pending
	source  Source
}

func (o *overflow) Read(p []byte) (int, error) {
	if len(o.pending) > 0 {
		n := copy(p, o.pending)
		o.pending = o.pending[n:]
		return n, nil
	}
	if o.err != nil {
		return 0, o.err
	}
	return o.source.Body.Read(p)
}

func (o *overflow) Close() error {
	o.source.Cancel()
	return nil
}
