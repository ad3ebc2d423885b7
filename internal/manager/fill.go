package manager

import (
	"errors"
	"io"
	"math"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/policy"
)

const bufferSize = 256 << 10

var buffers = sync.Pool{New: func() any { return new([bufferSize]byte) }}

// store publishes a reply and answers from the document as it fills. The fill
// runs at the origin's pace, and for as long as any node reads it.
func (x *exchange) store(reply *originReply, stored httpcache.Stored, verdict policy.Verdict) {
	label := x.label(&stored, reply, verdict)
	doc, writer, err := x.search.Publish(label, stored.Encode(), reply.size)
	if err != nil {
		if x.refusal = "it changed or was purged during its fetch"; errors.Is(err, dsm.ErrNoRoom) {
			x.refusal = "it does not fit in --cache-size, or the disk is full"
			x.withhold(reply.Status)
		}
		x.m.config.Directory.Saw(x.query.URL, label)
		x.relay(reply)
		return
	}
	x.setStale(&document{Document: doc, Stored: stored})
	how := answer{status: x.forwarded(), extra: httpcache.Withheld(reply.Header), firsthand: reply, fill: x.startFill(reply, writer, x.sizeLimit(&stored, reply), false)}
	defer close(how.fill.unneeded)
	if how.status.Stored = true; verdict.Prefetch.Resources {
		x.prefetchResources(&stored)
	}
	if !x.respond(how) {
		x.setStale(nil)
		x.pass()
	}
}

// maxStandby is how much is stored of a body of unknown size whose only use is to stand in for its origin.
const maxStandby = 1 << 20

// sizeLimit returns how much of a body is worth storing. One that is never fresh and
// cannot be validated may be a stream without end, which would evict half the cache.
func (x *exchange) sizeLimit(s *httpcache.Stored, reply *originReply) int64 {
	if reply.size < 0 && s.Lifetime == 0 && !s.HasValidator() && !s.Immutable && !x.isIndex() {
		return maxStandby
	}
	return math.MaxInt64
}

// startFill takes the reply's body. The caller closes the fill's unneeded when it has answered.
func (x *exchange) startFill(reply *originReply, writer *dsm.ExtentWriter, limit int64, fromSite bool) *fill {
	f := &fill{writer: writer, limit: limit, fromSite: fromSite, overflow: make(chan *overflow), unneeded: make(chan struct{})}
	f.body, f.cancel = reply.take()
	if reply.arrived { // it is small, so it can neither wait nor overflow
		f.run()
		return f
	}
	writer.OnUnwanted(f.cancel)
	links, host, began := x.m.config.Links, x.r.URL.Host, time.Now()
	x.m.spawn(func() {
		if size := f.run(); !fromSite {
			links.TimeBody(host, size, time.Since(began))
		}
	})
	return f
}

// A fill copies an origin's body into an extent.
type fill struct {
	body   io.Reader
	cancel func()
	writer *dsm.ExtentWriter
	limit  int64 // of the size
	// fromSite says that the origin may still mend a failure.
	fromSite bool
	// If the extent takes no more, the rest of the body is offered to the client that asked for it.
	overflow chan *overflow
	unneeded chan struct{}
}

// An overflow is the part of a body, from offset on, that its extent had no room for.
type overflow struct {
	offset  int64
	pending []byte
	err     error // that came with pending
	fill    *fill
}

// An originError is a failure of the origin's body, which asking again would not mend.
type originError struct{ error }

// run returns the size of the body, or zero if it has not stored all of it.
func (f *fill) run() int64 {
	buf, _ := buffers.Get().(*[bufferSize]byte)
	for offset := int64(0); ; {
		n, err := f.body.Read(buf[:])
		full := errOverflow
		if offset+int64(n) <= f.limit {
			_, full = f.writer.Write(buf[:n])
		}
		if full != nil {
			f.writer.Abort(errOverflow)
			select {
			case f.overflow <- &overflow{offset, buf[:n], err, f}:
			case <-f.unneeded:
				f.cancel()
			}
			return 0
		}
		if offset += int64(n); err == nil {
			continue
		}
		if err == io.EOF { //nolint:errorlint // a wrapped EOF is a failure
			err = f.writer.Seal()
		}
		if err != nil && (!f.fromSite || errors.Is(err, errWrongHash)) {
			offset, err = 0, originError{err}
		}
		f.writer.Abort(err)
		f.cancel()
		buffers.Put(buf)
		return offset
	}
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
	return o.fill.body.Read(p)
}

func (o *overflow) Close() error {
	o.fill.cancel()
	return nil
}
