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

// A Hash is the one that a URL names.
type Hash struct {
	New func() hash.Hash
	Sum []byte
}

// IsOfNothing reports whether an empty body has the hash.
func (h *Hash) IsOfNothing() bool { return bytes.Equal(h.New().Sum(nil), h.Sum) }

// Check returns a reader that stays one byte behind its source, until the end has shown the hash to be right.
func (h *Hash) Check(source io.Reader) io.Reader {
	return &hashReader{source: source, hash: h.New(), want: h.Sum, held: make([]byte, 0, 1)}
}

type hashReader struct {
	source io.Reader
	hash   hash.Hash
	want   []byte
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
	if r.Hash == nil || r.Fill != nil || r.Passed.has(r.Body.Addr()) {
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
		return ErrUnavailable
	}
	err := r.hashWhole()
	if err == nil {
		r.Passed.add(r.Body.Addr())
		return nil
	}
	if errors.Is(err, ErrWrongHash) {
		return err
	}
	_, inMemory = r.Body.Bytes()
	if whole && !inMemory {
		return nil
	}
	return errors.Join(ErrUnavailable, err)
}

// hashWhole reads the body. If that is still on its way from a peer, it does not wait long.
func (r *Response) hashWhole() error {
	ctx := r.ctx
	if !r.Body.Intact() {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, checkAheadTime)
		defer cancel()
	}
	source, err := r.Body.NewReader(ctx, 0, -1)
	if err != nil {
		return err
	}
	defer func() { _ = source.Close() }()
	_, err = io.Copy(io.Discard, r.Hash.Check(source))
	return err
}

// Passed remembers the bodies that have been checked. One that it forgets is checked again.
// Its zero value is ready for use.
type Passed struct {
	mu                sync.Mutex
	current, previous map[dsm.Addr]bool
}

func (p *Passed) add(body dsm.Addr) {
	const generationSize = 1 << 15
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.current == nil || len(p.current) >= generationSize {
		p.previous = p.current
		p.current = map[dsm.Addr]bool{}
	}
	p.current[body] = true
}

func (p *Passed) has(body dsm.Addr) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.current[body] || p.previous[body]
}
