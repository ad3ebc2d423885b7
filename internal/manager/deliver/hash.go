package deliver

import (
	"bytes"
	"context"
	"errors"
	"hash"
	"io"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/dsm"
)

// ErrWrongHash reports a body that does not have the hash in its URL.
var ErrWrongHash = errors.New("the body does not have the hash in its URL")

// ErrUnconfirmed says that a range cannot be checked against its body's hash, and that the origin must vouch for it first.
var ErrUnconfirmed = errors.New("the origin has yet to confirm the stored parts")

// A Hash is the one that a URL or an origin's reply names.
type Hash struct {
	New func() hash.Hash
	Sum []byte
	// Size, if not zero, is the length that the client is told. A longer body fails before the client has that much.
	Size int64
}

// IsOfNothing reports whether an empty body has the hash.
func (h *Hash) IsOfNothing() bool { return bytes.Equal(h.New().Sum(nil), h.Sum) }

// Check returns a reader that stays one byte behind its source, until the end has shown the hash to be right.
func (h *Hash) Check(source io.Reader) io.Reader {
	return &hashReader{source: source, hash: h.New(), want: h.Sum, limit: h.Size, held: make([]byte, 0, 1)}
}

type hashReader struct {
	source io.Reader
	hash   hash.Hash
	want   []byte
	limit  int64
	read   int64
	held   []byte
	err    error
}

func (h *hashReader) Read(p []byte) (n int, err error) {
	if len(p) < 2 {
		return 0, io.ErrShortBuffer
	}
	for n == 0 && h.err == nil {
		kept := copy(p, h.held)
		n, h.err = h.source.Read(p[kept:])
		h.hash.Write(p[kept : kept+n])
		h.read += int64(n)
		if h.limit > 0 && h.read > h.limit {
			h.err = ErrWrongHash
			return 0, h.err
		}
		n += kept
		ended := h.err == io.EOF //nolint:errorlint // a wrapped EOF is a failure
		if ended && bytes.Equal(h.hash.Sum(nil), h.want) {
			break
		}
		if ended {
			h.err = ErrWrongHash
		}
		if n > 0 {
			n--
			h.held = append(h.held[:0], p[n])
		}
	}
	return n, h.err
}

// The node that stored a document may have had other rules, so each node checks a copy before it first
// serves it. It does so ahead of the answer where that is quick, since a wrong copy then costs only a hit.
const (
	maxCheckAhead  = 32 << 20
	checkAheadTime = time.Second
)

// checkAhead returns nil if the parts may be sent. The whole of a large
// body may be although it is unchecked, since it is then checked on its way.
func (r *Response) checkAhead() error {
	if r.Hash == nil || r.Fill != nil || r.Passed.Has(r.Body, r.Hash) {
		return nil
	}
	if coding := r.Stored.Fields.Get("Content-Encoding"); coding != "" && coding != "identity" {
		return ErrUnavailable // the hash is of the decoded bytes
	}
	whole := len(r.parts) == 1 && r.parts[0].Length == r.size
	_, inMemory := r.Body.Bytes()
	quick := inMemory || r.size >= 0 && r.size <= maxCheckAhead && !r.Followed
	switch {
	case !quick && whole:
		return nil
	case !quick && !r.Body.Intact():
		return r.mayGoUnchecked(nil)
	}
	err := r.Passed.Verify(r.ctx, r.Body, r.Hash, checkAheadTime)
	if err == nil || errors.Is(err, ErrWrongHash) {
		return err
	}
	_, inMemory = r.Body.Bytes()
	if whole && !inMemory {
		return nil
	}
	return r.mayGoUnchecked(err)
}

// mayGoUnchecked returns nil if ranges may be sent of a body that cannot be checked yet. The origin's strong
// validator then vouches for them, as it would if they came from there. cause is why the check has failed.
func (r *Response) mayGoUnchecked(cause error) error {
	switch {
	case !r.Resumable:
		return errors.Join(ErrUnavailable, cause)
	case !r.Confirmed:
		return ErrUnconfirmed
	}
	return nil
}

// Passed remembers the copies on this node that have been checked. One that it forgets is checked again.
// Its zero value is ready for use.
type Passed struct {
	mu                sync.Mutex
	current, previous map[dsm.Addr]pass
}

// A pass is for one hash and one copy. A peer could name a body under another hash, or send other bytes for its address later.
type pass struct {
	sum  string
	born int64
}

func passOf(body *dsm.Extent, h *Hash) pass { return pass{string(h.Sum), body.Born().UnixNano()} }

// Verify reads a body, unless it has passed before. If that is still on its way from a peer, it waits no longer than patience.
func (p *Passed) Verify(ctx context.Context, body *dsm.Extent, h *Hash, patience time.Duration) error {
	if p.Has(body, h) {
		return nil
	}
	if !body.Intact() {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, patience)
		defer cancel()
	}
	source, err := body.NewReader(ctx, 0, -1)
	if err != nil {
		return err
	}
	defer func() { _ = source.Close() }()
	_, err = io.Copy(io.Discard, h.Check(source))
	if err == nil {
		p.add(body, h)
	}
	return err
}

// add passes over a body that is not whole on this node, since its next reading may bring other bytes.
func (p *Passed) add(body *dsm.Extent, h *Hash) {
	const generationSize = 1 << 15
	if !body.Intact() {
		return
	}
	passed := passOf(body, h)
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.current == nil || len(p.current) >= generationSize {
		p.previous = p.current
		p.current = map[dsm.Addr]pass{}
	}
	p.current[body.Addr()] = passed
}

// Has reports whether this node's copy of a body has been found to have the hash.
func (p *Passed) Has(body *dsm.Extent, h *Hash) bool {
	wanted := passOf(body, h)
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.current[body.Addr()] == wanted || p.previous[body.Addr()] == wanted
}

// Forget has a body checked again.
func (p *Passed) Forget(body *dsm.Extent) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.current, body.Addr())
	delete(p.previous, body.Addr())
}
