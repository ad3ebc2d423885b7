package manager

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"strings"
	"sync/atomic"

	"github.com/dcc-cache/dcc/internal/manager/coding"
)

const (
	// maxHeld is the most of a body that waits in memory for its proof, and maxDecoded the most that this may decode to.
	maxHeld    = 4 << 20
	maxDecoded = 64 << 20
	heldChunk  = 32 << 10
	// maxHeldByAll is how much all of a node's proofs may hold, besides the first chunk of each.
	maxHeldByAll = 64 << 20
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

	// heldByAll counts the bytes of all such bodies, and counted is this one's share. Read touches neither.
	heldByAll *atomic.Int64
	counted   int64
}

type chunk struct {
	data []byte
	err  error
}

// holdBody takes the place of the reply's body. The caller must release it.
func holdBody(reply *originReply, heldByAll *atomic.Int64) *heldBody {
	b := &heldBody{rest: reply.body, declared: reply.size, encoding: reply.Header.Get("Content-Encoding"), heldByAll: heldByAll}
	reply.body = b
	return b
}

// release gives the body's share of the memory back.
func (b *heldBody) release() {
	b.heldByAll.Add(-b.counted)
	b.counted = 0
}

// readTo reports whether that many bytes are held, once they have come, the body has ended, the memory is used up or ctx is done.
func (b *heldBody) readTo(ctx context.Context, size int64) bool {
	for int64(len(b.held)) < size && b.err == nil {
		if len(b.held) > 0 && b.heldByAll.Load() >= maxHeldByAll {
			return false
		}
		if b.pending == nil {
			b.pending = make(chan chunk, 1)
			go readChunk(b.rest, b.pending)
		}
		select {
		case next := <-b.pending:
			b.add(next)
			b.counted += int64(len(next.data))
			b.heldByAll.Add(int64(len(next.data)))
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
		if len(b.held) == 0 {
			b.held = nil // The rest may take long.
		}
		return n, nil
	}
	if b.err != nil {
		return 0, b.err
	}
	return b.rest.Read(buf)
}

// readAll reports whether the whole body is held. It gives up on one that is larger than limit.
func (b *heldBody) readAll(ctx context.Context, limit int64) bool {
	if b.declared > limit {
		return false
	}
	b.readTo(ctx, limit+1)
	return b.err == io.EOF //nolint:errorlint // a wrapped EOF is a failure
}

// equals reports whether another body has just the bytes that are held.
func (b *heldBody) equals(other io.Reader) bool {
	buf := make([]byte, heldChunk)
	for rest := b.held; ; {
		n, err := other.Read(buf)
		if !bytes.HasPrefix(rest, buf[:n]) {
			return false
		}
		rest = rest[n:]
		if err != nil {
			return err == io.EOF && len(rest) == 0
		}
	}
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
	case !b.readAll(ctx, maxHeld):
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
	if !b.readAll(ctx, maxHeld) {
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
