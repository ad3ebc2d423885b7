package deliver

import (
	"context"
	"errors"
	"hash/maphash"
	"io"
	"net/http"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/internal/httpcache"
)

// ErrStalled is why a body leaves another request's fetch that has gone silent.
var ErrStalled = errors.New("the fetch that this request followed has stalled")

// A body is a range of a stored document on its way to the client. The shared
// memory moves from holder to holder by itself. If all fail, the body goes on
// from the origin, provided that its bytes are provably the same.
type body struct {
	*Response
	part httpcache.Range // its length is -1 if unknown
	// small is all of the part, if inMemory is set.
	small    []byte
	inMemory bool

	source io.ReadCloser
	// sparse is the first source, if that says where its gaps are filled from. fromOrigin says that the origin had to agree to some.
	sparse interface {
		Whence() (fromPeers, fromOrigin bool)
	}
	fromOrigin bool

	stall   *stallTimer
	resumed bool
	sent    int64
	// digest is of what was sent, unless undigested says that the client has other bytes too.
	digest     maphash.Hash
	undigested bool
}

func (r *Response) newBody(part httpcache.Range) *body { return &body{Response: r, part: part} }

// open finds a source for the start of the part.
func (b *body) open() error {
	b.small, b.inMemory = b.Body.Bytes()
	if b.inMemory {
		b.small = b.small[b.part.Start:]
		if b.part.Length >= 0 {
			b.small = b.small[:b.part.Length]
		}
		return nil
	}
	if b.Fill == nil && b.Body.Err() != nil {
		return ErrUnavailable
	}
	ctx := b.ctx
	if b.Fill == nil && !b.Body.Intact() {
		var cancel context.CancelCauseFunc
		ctx, cancel = context.WithCancelCause(ctx)
		b.stall = newStallTimer(func() { cancel(ErrStalled) })
	}
	length := b.part.Length
	if b.isWhole() {
		length = -1 // up to the seal, which even an empty body must wait for
	}
	source, err := b.Body.NewReader(ctx, b.part.Start, length)
	if err != nil {
		return errors.Join(ErrUnavailable, err)
	}
	b.source = source
	if sparse, ok := source.(interface{ Whence() (bool, bool) }); ok {
		b.sparse = sparse
		_, b.fromOrigin = sparse.Whence()
	}
	return nil
}

func (b *body) isWhole() bool {
	return b.part.Start == 0 && (b.part.Length < 0 || b.part.Length == b.Body.Size())
}

func (b *body) close() {
	if b.source != nil {
		_ = b.source.Close()
		b.source = nil
	}
}

func (b *body) send(w http.ResponseWriter) error {
	if b.inMemory {
		_, _ = w.Write(b.small) // a client that has gone needs no abort
		return nil
	}
	intact := b.source != nil && b.Body.Intact()
	// A body that may be pieced together from two sources is checked as one, even if its copy has passed before.
	if b.Hash != nil && b.isWhole() && (!intact || !b.Passed.Has(b.Body, b.Hash)) {
		return b.sendChecked(w)
	}
	// With a strong validator, resuming needs no digest of what was sent.
	resumable := b.source != nil && b.Fill == nil && !b.fromOrigin && b.part.Length > 1<<20 && b.Stored.StrongValidator(time.Now()) != ""
	if intact || resumable {
		return b.sendDirectly(w)
	}
	return Stream(w, b, b.part.Length)
}

// sendChecked sends the whole body but for its last byte, and that only if the hash is right.
func (b *body) sendChecked(w http.ResponseWriter) error {
	err := Stream(w, b.Hash.Check(b), b.part.Length)
	if err == nil && !b.resumed {
		b.Passed.add(b.Body, b.Hash)
	}
	return err
}

// sendDirectly lets the extent write to the client, by sendfile where it can.
func (b *body) sendDirectly(w http.ResponseWriter) error {
	b.stall.start()
	sent, err := stream(client{w, b.stall}, b.source, b.part.Length)
	b.stall.stop()
	b.sent = sent
	b.undigested = b.undigested || sent > 0
	if err == nil {
		return nil
	}
	sourceFailed := errors.Is(err, dsm.ErrGone) || errors.Is(err, ErrStalled) || b.Body.Err() != nil
	if !sourceFailed {
		return err
	}
	err = b.resume(err)
	if err != nil {
		return err
	}
	return Stream(w, b, b.part.Length)
}

// Read reads the source, and replaces it once if it fails.
func (b *body) Read(p []byte) (int, error) {
	for {
		n, err := b.readSource(p)
		_, _ = b.digest.Write(p[:n])
		b.sent += int64(n)
		ended := err == io.EOF //nolint:errorlint // a wrapped EOF is a failure
		if ended && b.sent < b.part.Length {
			return n, io.ErrUnexpectedEOF
		}
		if err == nil || ended || b.resumed {
			return n, err
		}
		err = b.resume(err)
		if err != nil || n > 0 {
			return n, err
		}
	}
}

func (b *body) readSource(p []byte) (int, error) {
	if b.source == nil {
		return 0, dsm.ErrGone
	}
	if !b.resumed {
		b.stall.start()
		defer b.stall.stop()
	}
	return b.source.Read(p)
}
