package manager

import (
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"io"
	"net/http"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/internal/httpcache"
)

// stallLimit is how long a request waits for more of another's fetch before it makes its own.
const stallLimit = 30 * time.Second

var (
	errOverflow = errors.New("the cache has no room for the rest of the body")
	errStalled  = errors.New("the fetch that this request followed has stalled")
	errChanged  = errors.New("the document changed while it was being sent")
)

// A body is a range of a stored document on its way to the client. The shared
// memory moves from holder to holder by itself; if all fail, the body goes on
// from the origin, provided that its bytes are provably the same.
type body struct {
	x    *exchange
	how  answer
	part httpcache.Range // its length is -1 if unknown
	// small is all of the part, if inMemory is set.
	small    []byte
	inMemory bool

	source  io.ReadCloser
	stall   *time.Timer
	sent    int64
	digest  maphash.Hash // of what was sent
	unseen  bool         // the client has bytes that the digest lacks
	resumed bool
}

func (x *exchange) newBody(part httpcache.Range, how answer) *body {
	return &body{x: x, how: how, part: part}
}

// openBody returns nil if no node can supply the start of part soon.
func (x *exchange) openBody(part httpcache.Range, how answer) *body {
	b, extent := x.newBody(part, how), x.stale.Body
	if b.small, b.inMemory = extent.Bytes(); b.inMemory {
		if b.small = b.small[part.Start:]; part.Length >= 0 {
			b.small = b.small[:part.Length]
		}
		return b
	}
	if how.fill == nil && extent.Err() != nil {
		return nil
	}
	ctx := x.r.Context()
	if how.fill == nil && !extent.Intact() {
		var cancel context.CancelCauseFunc
		ctx, cancel = context.WithCancelCause(ctx)
		b.stall = time.AfterFunc(stallLimit, func() { cancel(errStalled) })
		b.stall.Stop()
	}
	length := part.Length
	if b.isWhole() {
		length = -1 // up to the seal, which even an empty body must wait for
	}
	var err error
	if b.source, err = extent.NewReader(ctx, part.Start, length); err != nil {
		return nil
	}
	return b
}

func (b *body) isWhole() bool {
	return b.part.Start == 0 && (b.part.Length < 0 || b.part.Length == b.x.stale.Body.Size())
}

func (b *body) close() {
	if b.source != nil {
		_ = b.source.Close()
		b.source = nil
	}
}

func (b *body) send() error {
	x := b.x
	if b.inMemory {
		_, _ = x.w.Write(b.small) // a client that has gone needs no abort
		return nil
	}
	// A body that may be pieced together from two sources is checked as one, even if its copy has passed before.
	intact := b.source != nil && x.stale.Body.Intact()
	if verdict, named := x.hashOfCopy(); named && b.isWhole() && (!intact || !x.m.hashed.has(x.stale.Body.Addr())) {
		return b.sendChecked(verdict)
	}
	if intact {
		return b.sendUnseen()
	}
	// With a strong validator, resuming needs no digest of what was sent.
	if b.source != nil && b.how.fill == nil && b.part.Length > 1<<20 && x.stale.StrongValidator(time.Now()) != "" {
		x.flush()
		return b.sendUnseen()
	}
	return x.stream(b, b.part.Length)
}

// sendUnseen lets the source write to the client, by sendfile where it can.
func (b *body) sendUnseen() error {
	if b.stall != nil {
		b.stall.Reset(stallLimit)
		defer b.stall.Stop()
	}
	n, err := io.Copy(&progress{b: b}, b.source)
	b.sent, b.unseen = n, b.unseen || n > 0
	if err == nil || !errors.Is(err, dsm.ErrGone) && !errors.Is(err, errStalled) && b.x.stale.Body.Err() == nil {
		return err
	}
	if err := b.resume(err); err != nil {
		return err
	}
	return b.x.stream(b, b.part.Length)
}

// progress is the client, whose slowness is no stall of the source.
type progress struct{ b *body }

func (p *progress) Write(data []byte) (int, error) {
	defer p.pause()()
	defer p.b.x.flush()
	return p.b.x.w.Write(data)
}

func (p *progress) ReadFrom(r io.Reader) (int64, error) {
	defer p.pause()()
	p.b.x.flush() // or net/http copies the first bytes itself
	return io.Copy(p.b.x.w, r)
}

func (p *progress) pause() (resume func()) {
	if p.b.stall == nil {
		return func() {}
	}
	p.b.stall.Stop()
	return func() { p.b.stall.Reset(stallLimit) }
}

func (b *body) Read(p []byte) (int, error) {
	for {
		n, err := b.readSource(p)
		_, _ = b.digest.Write(p[:n])
		b.sent += int64(n)
		switch ended := err == io.EOF; { //nolint:errorlint // a wrapped EOF is a failure
		case ended && b.sent < b.part.Length:
			return n, io.ErrUnexpectedEOF
		case err == nil || ended || b.resumed:
			return n, err
		}
		if err := b.resume(err); err != nil || n > 0 {
			return n, err
		}
	}
}

func (b *body) readSource(p []byte) (int, error) {
	if b.source == nil {
		return 0, dsm.ErrGone
	}
	if b.stall != nil && !b.resumed {
		b.stall.Reset(stallLimit)
		defer b.stall.Stop()
	}
	return b.source.Read(p)
}

// resume replaces a source that has failed.
func (b *body) resume(cause error) error {
	x, own := b.x, b.how.fill
	b.close()
	b.resumed = true
	fromOrigin, isFromOrigin := errors.AsType[originError](cause)
	switch {
	case x.r.Context().Err() != nil, x.m.config.Offline, errors.Is(cause, dsm.ErrCorrupt),
		isFromOrigin && (own != nil || errors.Is(fromOrigin.error, errWrongHash)):
		return cause
	case errors.Is(cause, errStalled):
		x.m.config.Directory.Invalidate(x.r.Context(), x.query.URL, x.query.Local)
	case errors.Is(cause, errOverflow) && own != nil && b.isWhole():
		rest := <-own.overflow
		if b.source = rest; rest.offset == b.sent {
			return nil
		}
		b.close()
	}
	if x.r.Method != http.MethodGet { // the reply to a POST cannot be asked for again
		return cause
	}
	return b.refetch()
}

// refetch asks the origin for the rest: by range if there is a strong validator, or else whole, to compare.
func (b *body) refetch() error {
	x, doc := b.x, b.x.stale
	at, now := b.part.Start+b.sent, time.Now()
	out := x.outbound()
	for _, name := range [...]string{"Range", "If-Range", "If-None-Match", "If-Modified-Since"} {
		delete(out.Header, name)
	}
	if validator := doc.StrongValidator(now); validator != "" && at > 0 && doc.Status == http.StatusOK && b.part.Length > b.sent {
		out.Header["Range"] = []string{fmt.Sprintf("bytes=%d-%d", at, b.part.Start+b.part.Length-1)}
		out.Header["If-Range"] = []string{validator}
	}
	response, err := x.send(out.WithContext(x.originContext(x.r.Context())))
	if err != nil {
		return err
	}
	b.source = response.Body
	size, h := doc.Body.Size(), response.Header
	if doc.Contradicts(h) || h.Get("Content-Encoding") != doc.Fields.Get("Content-Encoding") {
		return errChanged
	}
	if response.StatusCode == http.StatusPartialContent {
		got, total, ok := httpcache.ParseContentRange(h.Get("Content-Range"))
		// An origin that ignores If-Range shows itself by its validator.
		if !ok || got != (httpcache.Range{Start: at, Length: b.part.Length - b.sent}) || total != size || !doc.SameBytes(h, now) {
			return errChanged
		}
	} else if err := b.catchUp(response.Response); err != nil {
		return err
	}
	if !b.isWhole() {
		b.source = struct {
			io.Reader
			io.Closer
		}{io.LimitReader(response.Body, b.part.Length-b.sent), response.Body}
	}
	return nil
}

// catchUp reads a whole reply up to where the client is, and checks that it is what the client was sent.
func (b *body) catchUp(response *http.Response) error {
	doc := b.x.stale
	if size := doc.Body.Size(); response.StatusCode != doc.Status || size >= 0 && response.ContentLength >= 0 && size != response.ContentLength {
		return errChanged
	}
	var digest maphash.Hash
	digest.SetSeed(b.digest.Seed())
	if _, err := io.CopyN(io.Discard, response.Body, b.part.Start); err != nil {
		return errChanged
	}
	_, err := io.CopyN(&digest, response.Body, b.sent)
	if err != nil || !b.unseen && digest.Sum64() != b.digest.Sum64() || b.unseen && !doc.SameBytes(response.Header, time.Now()) {
		return errChanged
	}
	return nil
}
