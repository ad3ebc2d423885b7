package manager

import (
	"bytes"
	"context"
	"crypto/sha256"
	"io"
	"net/http"
	"slices"
	"time"

	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/policy"
	"github.com/dcc-cache/dcc/internal/repoindex"
	"github.com/dcc-cache/dcc/internal/setback"
)

// A file can be republished under its name, and the stored index may not show that yet. So for each answer the origin
// confirms that the top index is its latest, while it is asked for the file's own head. That request is none of the
// cache's: a newer top index would replace the one that goes with the stored indexes, and stands in for the origin.

const (
	// confirmationGrace is how long a request that has its own head waits for the confirmation.
	confirmationGrace = time.Second
	// A top index with no strong validator is fetched again and compared, for a file that is this many times as large.
	minFileToIndexRatio = 16
	// maxCopyingTime is how much newer than its top index a file may be. A mirror that keeps no dates copies files in any order.
	maxCopyingTime = 10 * time.Minute
)

// The reasons for which a proof fails.
const (
	indexUnreadable setback.Reason = "index_unreadable"
	indexOutdated   setback.Reason = "index_outdated"
)

// An indexProof is what a repository's indexes say of one file.
type indexProof struct {
	repoindex.File
	// tops has the top indexes that lead to it, the latest first.
	tops []*topIndex

	// asked closes when confirmed is set. That is the first of tops which the origin has confirmed, or nil.
	asked     chan struct{}
	confirmed *topIndex
	// answered says that the proof has spared the download. end must be called once it is known whether it has.
	answered bool
	end      func()
}

// canBeConfirmed reports whether the origin is worth asking.
func (p *indexProof) canBeConfirmed() bool {
	return slices.ContainsFunc(p.tops, func(top *topIndex) bool { return top.hasStrongValidator() || top.isWorthComparing(p.Size) })
}

func (top *topIndex) hasStrongValidator() bool { return top.stored.StrongValidator(time.Now()) != "" }

func (top *topIndex) isWorthComparing(fileSize int64) bool {
	return top.sum != nil && top.size <= fileSize/minFileToIndexRatio
}

// startConfirming asks the origin in the background, until end is called.
func (p *indexProof) startConfirming(r *request) {
	m, origin := r.m, r.originVariant()
	ctx, cancel := context.WithCancel(m.ctx)
	p.end = func() {
		cancel()
		m.indexes.vain.note(origin, p.answered)
	}
	p.asked = make(chan struct{})
	m.spawn(func() {
		defer close(p.asked)
		for _, top := range p.tops {
			if m.confirmTopIndex(ctx, top, p.Size) {
				p.confirmed = top
				return
			}
		}
	})
}

// confirmTopIndex reports whether the origin still has a stored top index, byte for byte.
func (m *Manager) confirmTopIndex(ctx context.Context, top *topIndex, fileSize int64) bool {
	mayCompare := top.isWorthComparing(fileSize)
	if top.hasStrongValidator() {
		same, answered := m.askForTopIndex(ctx, top, http.MethodHead)
		if same || !answered {
			return same
		}
		if !mayCompare { // Otherwise it may only be that each of the origin's servers has its own validator.
			m.noteSuperseded(top)
		}
	}
	if !mayCompare {
		return false
	}
	same, answered := m.askForTopIndex(ctx, top, http.MethodGet)
	if answered && !same {
		m.noteSuperseded(top)
	}
	return same
}

func (m *Manager) noteSuperseded(top *topIndex) {
	m.noteSetback(indexOutdated, nil)
	m.indexes.superseded.add(top.version)
}

// askForTopIndex compares the origin's top index with the stored one: by its validator for a HEAD, and by its body for a GET.
func (m *Manager) askForTopIndex(ctx context.Context, top *topIndex, method string) (same, answered bool) {
	get := top.get.Clone(ctx)
	get.Header.Set("Cache-Control", "max-age=0") // for a parent
	r := m.newRequest(get, toReadCopy)
	defer r.close()
	call := originCall{request: &r}
	out := call.outbound()
	out.Method = method
	response, _, err := call.send(out.WithContext(call.context(ctx)))
	if err != nil {
		return false, false
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != http.StatusOK || response.Doubtful {
		return false, response.StatusCode < http.StatusInternalServerError
	}
	if response.ContentLength >= 0 && response.ContentLength != top.size {
		return false, true
	}
	if method == http.MethodHead {
		return top.stored.SameBytes(response.Header, time.Now()), true
	}
	hash := sha256.New()
	_, err = io.Copy(hash, io.LimitReader(response.Body, top.size+1))
	return err == nil && bytes.Equal(hash.Sum(nil), top.sum), err == nil
}

// fits reports whether the head of the origin's 200 could be that of the file which the indexes describe.
func (p *indexProof) fits(reply *originReply) bool {
	coding := reply.Header.Get("Content-Encoding")
	claimed, claims := policy.HashOfReply(reply.Header)
	claimsAnother := claims && !bytes.Equal(claimed.Sum, p.SHA256[:]) // or one of a kind that cannot be compared
	return reply.size == p.Size && (coding == "" || coding == "identity") && !claimsAnother
}

// holdsFor waits for the origin to confirm a top index, and reports whether the file has not changed since.
func (p *indexProof) holdsFor(ctx context.Context, reply *originReply) bool {
	select {
	case <-p.asked:
	case <-time.After(confirmationGrace):
		return false
	case <-ctx.Done():
		return false
	}
	if p.confirmed == nil {
		return false
	}
	modified, known := httpcache.ParseDate(reply.Header.Get("Last-Modified"), reply.Received)
	return !known || !p.confirmed.predates(modified)
}

// predates reports whether the top index was sent, or made, before a file was changed.
// A mirror can have a republished file for a good while before it has the index to that.
func (top *topIndex) predates(changed time.Time) bool {
	made, known := httpcache.ParseDate(top.stored.Fields.Get("Last-Modified"), time.Now())
	return !top.date.IsZero() && changed.After(top.date) || known && changed.After(made.Add(maxCopyingTime))
}
