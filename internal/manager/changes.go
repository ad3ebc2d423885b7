package manager

import (
	"net/http"
	"slices"
	"sync"

	"github.com/dcc-cache/dcc/internal/httpcache"
)

// A client must not be served an older version than one that it has had, even if that one was not stored.
// So the directory hears of every version that passes.

// announceUnstored tells the directory of a whole reply that is not stored.
func announceUnstored(r *request, a *admission) {
	if a.refusal == "" {
		r.m.config.Directory.Saw(r.key.text, a.label)
	} else {
		r.m.config.Directory.SawPrivate(a.verdict.Coherence)
	}
}

// announcePassing tells it of a version that the client gets only part of, or that bypasses the cache.
func announcePassing(l *lookup, reply *originReply) {
	r := l.request
	asked, whole, verdict := r.Request, reply.Reply, r.match(reply.contentType())
	asked.NoStore = false
	if whole.Status == http.StatusPartialContent || whole.Status == http.StatusNotModified {
		whole.Status = http.StatusOK
	}
	stored, refusal := httpcache.Admit(&asked, whole, verdict.Hints)
	if refusal != "" || r.key.kind == sharedURL || whole.Status >= http.StatusInternalServerError {
		l.directory().SawPrivate(verdict.Coherence)
		return
	}
	label := r.label(&stored, reply, verdict)
	held := l.held()
	if held == nil && label.Digest == 0 && reply.Status == http.StatusNotModified {
		return
	}
	if held != nil {
		defer held.Close()
		// Without a strong validator it cannot be told from any copy, but the origin's own word on the held one will do.
		var old httpcache.Stored
		err := old.Decode(held.Head)
		if err == nil && old.Status == whole.Status && old.HasValidator() && stored.HasValidator() && !old.Contradicts(reply.Header) {
			return
		}
	}
	l.directory().Saw(r.key.text, label)
}

// invalidateWritten drops, at every node, what a successful write has changed (RFC 9111 §4.4).
func invalidateWritten(r *request, reply *originReply, local bool) {
	keys := append(r.expectedKeys(), r.key)
	for _, field := range [...]string{"Location", "Content-Location"} {
		named, sameOrigin := r.keyOfReference(reply.Header.Get(field))
		if sameOrigin && !slices.Contains(keys, named) {
			keys = append(keys, named)
		}
	}
	m := r.m
	var all sync.WaitGroup
	for _, written := range keys {
		if r.session != nil {
			r.session.Use(written.text)
		}
		all.Go(func() {
			wantsUpdate := m.config.Directory.Invalidate(m.ctx, written.text, local)
			if target := written.url(); wantsUpdate && target != nil {
				update := newGet(m.ctx, target, anonymous(r.Header))
				update.RemoteAddr = r.raw.RemoteAddr
				m.spawn(func() { m.refresh(update, toRefresh) })
			}
		})
	}
	all.Wait()
}
