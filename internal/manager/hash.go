package manager

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/policy"
)

// The node that stored a document may have had other rules, so each node checks a copy against the hash in its URL
// before it first serves it. It does so ahead of the reply where that is quick, since a wrong copy then costs only a hit.
const (
	maxCheckAhead  = 32 << 20
	checkAheadTime = time.Second
	maxHashed      = 1 << 16
)

// hashedBodies remembers the bodies that have passed. One that it forgets is checked again.
type hashedBodies struct {
	mu                sync.Mutex
	current, previous map[dsm.Addr]bool
}

func (h *hashedBodies) add(body dsm.Addr) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.current == nil || len(h.current) >= maxHashed/2 {
		h.current, h.previous = map[dsm.Addr]bool{}, h.current
	}
	h.current[body] = true
}

func (h *hashedBodies) has(body dsm.Addr) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.current[body] || h.previous[body]
}

// hashOfCopy returns the rules' verdict on the stored document, if it gives a hash that the body must have.
func (x *exchange) hashOfCopy() (verdict policy.Verdict, named bool) {
	if x.stale.Status != http.StatusOK || !x.m.policy.Load().MayNameHash(x.r.RequestURI) {
		return verdict, false
	}
	verdict = x.match(x.stale.Fields.Get("Content-Type"))
	return verdict, verdict.NewHash != nil
}

// checkCopy reports whether some parts of the stored document may be sent. The whole
// of a large one may be although it is unchecked, since it is then checked on its way.
func (x *exchange) checkCopy(parts []httpcache.Range, how answer) bool {
	body := x.stale.Body
	if len(parts) == 0 || how.fill != nil {
		return true
	}
	verdict, named := x.hashOfCopy()
	if !named || x.m.hashed.has(body.Addr()) {
		return true
	}
	if coding := x.stale.Fields.Get("Content-Encoding"); coding != "" && coding != "identity" {
		return false // it cannot be checked
	}
	size := body.Size()
	whole := len(parts) == 1 && parts[0].Length == size
	quick := size >= 0 && size <= maxCheckAhead && !x.stale.Merged
	_, inMemory := body.Bytes()
	if !quick && !inMemory && (whole || !body.Intact()) {
		return whole
	}
	err := x.hashAhead(verdict)
	if errors.Is(err, errWrongHash) {
		x.dropWrongCopy()
		return false
	}
	if err == nil {
		x.m.hashed.add(body.Addr())
	}
	_, inMemory = body.Bytes()
	return err == nil || whole && !inMemory
}

// hashAhead reads the whole body. If that is still on its way from a peer, it does not wait long.
func (x *exchange) hashAhead(verdict policy.Verdict) error {
	ctx, body := x.r.Context(), x.stale.Body
	if !body.Intact() {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, checkAheadTime)
		defer cancel()
	}
	source, err := body.NewReader(ctx, 0, -1)
	if err != nil {
		return err
	}
	defer func() { _ = source.Close() }()
	sum := verdict.NewHash()
	_, err = io.Copy(sum, struct{ io.Reader }{source})
	if err == nil && !bytes.Equal(sum.Sum(nil), verdict.Sum) {
		return errWrongHash
	}
	return err
}

// dropWrongCopy ends the stored document at every node. That voids this
// request's search too, so it starts another, or what it fetches could not be stored.
func (x *exchange) dropWrongCopy() {
	x.m.config.Directory.Invalidate(x.m.ctx, x.query.URL, x.query.Local || x.stale.Local())
	if x.search != nil && !x.restarted {
		x.restarted = true
		x.endSearch()
		x.search = x.m.config.Directory.Search(&x.query, nil)
	}
}

// sendChecked sends the whole body but for its last byte, and that only if the hash is right.
func (b *body) sendChecked(verdict policy.Verdict) error {
	x := b.x
	err := x.stream(newHashReader(b, verdict), b.part.Length)
	if err == nil && !b.resumed {
		x.m.hashed.add(x.stale.Body.Addr())
	}
	if errors.Is(err, errWrongHash) && x.stale.Body.Err() == nil {
		x.dropWrongCopy()
	}
	return err
}
