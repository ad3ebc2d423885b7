package http1

import (
	"io"
	"sync/atomic"
)

// A body is a reply's body. Close may be called while another goroutine reads.
type body struct {
	x      *exchange
	source io.Reader
	next   reuse
	// wantsUpload says that the origin goes on reading the request, although it has answered.
	wantsUpload bool
	err         error
	ended       atomic.Bool
}

func (b *body) Read(p []byte) (int, error) {
	if b.err != nil || len(p) == 0 {
		return 0, b.err
	}
	n, err := b.source.Read(p)
	switch {
	case err == io.EOF:
		b.end()
	case err != nil:
		b.err = b.x.explain(err)
		b.x.finish(reuse{})
	}
	return n, b.err
}

// end frees the connection, unless that would cut an upload short.
func (b *body) end() {
	b.err = io.EOF
	b.ended.Store(true)
	if !b.wantsUpload || b.x.isWritten() {
		b.x.finish(b.next)
	}
}

func (b *body) Close() error {
	if !b.ended.Load() || b.x.finished.Load() {
		b.x.finish(reuse{})
		return nil
	}
	select {
	case <-b.x.written:
		b.x.finish(b.next)
	case <-b.x.request.Context().Done():
		b.x.finish(reuse{})
	}
	return nil
}
