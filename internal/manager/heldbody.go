package manager

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"strings"

	"github.com/dcc-cache/dcc/internal/manager/coding"
)

const (
	// maxHeld is the most of a body that waits in memory for its proof, and maxDecoded the most that this may decode to.
	maxHeld    = 4 << 20
	maxDecoded = 64 << 20
	heldChunk  = 32 << 10
)

// A heldBody is a user's body, of which as much is read into memory as a proof needs. Its reader then gets all of it.
type heldBody struct {
	rest io.Reader
	// declared is its size, or -1, and encoding its Content-Encoding.
	declared int64
	encoding string

	held []byte
	err  error
	// pending is set while a read of rest is under way, which the proof may have stopped waiting for.
	pending chan chunk
}

type chunk struct {
	data []byte
	err  error
}

func holdBody(reply *originReply) *heldBody {
	b := &heldBody{rest: reply.body, declared: reply.size, encoding: reply.Header.Get("Content-Encoding")}
	reply.body = b
	return b
}

// readTo reports whether that many bytes are held, once they have come, the body has ended or ctx is done.
func (b *heldBody) readTo(ctx context.Context, size int64) bool {
	for int64(len(b.held)) < size && b.err == nil {
		if b.pending == nil {
			b.pending = make(chan chunk, 1)
			go readChunk(b.rest, b.pending)
		}
		select {
		case next := <-b.pending:
			b.add(next)
		case <-ctx.Done():
			return false
		}
	}
	return int64(len(b.held)) >= size
}

func readChunk(source io.Reader, result chan<- chunk) {
	buf := make([]byte, heldChunk)
	n, err := source.Read(buf)
	result <- chunk{buf[:n], err}
}

func (b *heldBody) add(next chunk) {
	b.held = append(b.held, next.data...)
	b.err = next.err
	b.pending = nil
}

func (b *heldBody) Read(buf []byte) (int, error) {
	if len(b.held) == 0 && b.pending != nil {
		b.add(<-b.pending)
	}
	if len(b.held) > 0 {
		n := copy(buf, b.held)
		b.held = b.held[n:]
		return n, nil
	}
	if b.err != nil {
		return 0, b.err
	}
	return b.rest.Read(buf)
}

// readAll reports whether the whole body is held.
func (b *heldBody) readAll(ctx context.Context) bool {
	if b.declared > maxHeld {
		return false
	}
	b.readTo(ctx, maxHeld+1)
	return b.err == io.EOF //nolint:errorlint // a wrapped EOF is a failure
}

// needsDecoding reports whether another reply, which has the body's coding or none, differs from it in that.
func (b *heldBody) needsDecoding(other http.Header) bool {
	return !strings.EqualFold(other.Get("Content-Encoding"), b.encoding)
}

// sizeAs returns the body's size in the coding of another reply, or -1 if that cannot be learned.
func (b *heldBody) sizeAs(ctx context.Context, other http.Header) int64 {
	switch {
	case !b.needsDecoding(other) && b.declared >= 0:
		return b.declared
	case !b.readAll(ctx):
		return -1
	case !b.needsDecoding(other):
		return int64(len(b.held))
	}
	decoded, err := coding.NewReader(bytes.NewReader(b.held), b.encoding)
	if err != nil {
		return -1
	}
	defer func() { _ = decoded.Close() }()
	size, err := io.Copy(io.Discard, io.LimitReader(decoded, maxDecoded))
	if err != nil || size == maxDecoded {
		return -1
	}
	return size
}

// sampleAs returns the sample at an offset of the body in the coding of another reply, or nil.
func (b *heldBody) sampleAs(ctx context.Context, other http.Header, offset int64) []byte {
	if !b.needsDecoding(other) {
		if offset > maxHeld || !b.readTo(ctx, offset+proofSample) {
			return nil
		}
		return b.held[offset : offset+proofSample]
	}
	if !b.readAll(ctx) {
		return nil
	}
	decoded, err := coding.NewReader(bytes.NewReader(b.held), b.encoding)
	if err != nil {
		return nil
	}
	defer func() { _ = decoded.Close() }()
	sample := make([]byte, proofSample)
	_, _ = io.CopyN(io.Discard, decoded, offset) // The next read fails too.
	_, err = io.ReadFull(decoded, sample)
	if err != nil {
		return nil
	}
	return sample
}
