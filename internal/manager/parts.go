package manager

import (
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/internal/httpcache"
)

// A large body is held in parts, so that a node can pass on and keep whatever has come. A 206 begins such a body, under the
// head that a 200 would have had. This file decides what is stored so, and gaps.go gets the rest from the origin.

// maxWhole is the largest 200 that is stored in one piece. The shared memory keeps those in memory.
const maxWhole = 256 << 10

// partOfWhole returns the part that a reply with all of a body is, or nil if that is not held in parts.
func (r *request) partOfWhole(s *httpcache.Stored, reply *originReply) *dsm.Part {
	if reply.size <= maxWhole {
		return nil
	}
	part := &dsm.Part{Size: reply.size, Length: reply.size, Source: r.raw.URL.Host, Resumable: r.mayResume(s)}
	if reply.fromSite {
		part.Source, part.Secondhand = "a linked site", true
	}
	return part
}

// mayResume reports whether the origin can be asked for more of a stored body, and prove that it is the same.
func (r *request) mayResume(s *httpcache.Stored) bool {
	return r.Method == http.MethodGet && s.Status == http.StatusOK && !s.Borrowed && s.StrongValidator(time.Now()) != ""
}

// mayLeadWithRange reports whether the reply to a request for a later part is likely to be stored, so that others should wait for it.
func (r *request) mayLeadWithRange() bool {
	return !strings.Contains(r.Range, ",") && !r.m.partless.has(r.key.text)
}

// asWhole returns the 200 that a 206 is a part of, and that part. It returns nil if the 206 does not say exactly.
func (r *originReply) asWhole() (*originReply, httpcache.Fragment) {
	part, size, ok := httpcache.PartOf(r.Header.Get("Content-Range"), r.size)
	if !ok || len(r.Header["Content-Range"]) != 1 {
		return nil, part
	}
	whole := *r
	whole.Header = r.Header.Clone()
	whole.takeForWhole()
	whole.size = size
	whole.body = nil // Its first bytes may not be the document's.
	return &whole, part
}

// admitPart decides whether a 206 is stored, as the beginning of a new body.
func admitPart(x *exchange) step {
	r, l := &x.request, &x.lookup
	if r.Method != http.MethodGet || r.Range == "" || !r.mayLeadWithRange() || l.passedOverWhole {
		return passPart
	}
	whole, part := x.reply.asWhole()
	if whole == nil {
		r.m.partless.add(r.key.text)
		return passPart
	}
	// A 206 that answers If-Range may leave out the fields that describe the document (RFC 9110 §15.3.7).
	if r.Header["If-Range"] != nil && whole.contentType() == "" {
		return passPart
	}
	a := r.admit(whole, 0)
	resumable := r.mayResume(&a.stored)
	// Without a validator only a small one is kept, and never in place of another copy. A hash in the URL could not be checked.
	standsAlone := whole.size <= maxWhole && l.candidate == nil && r.hashFor(http.StatusOK, whole.contentType()) == nil
	switch {
	case a.refusal != "" || a.impostor || !x.reply.isKeepable(), resumable && part.OneShort, !resumable && !standsAlone:
		r.m.partless.add(r.key.text)
		return passPart
	case !resumable:
		a.stored.Fragment = part
	}
	a.part = &dsm.Part{Size: whole.size, Offset: part.Start, Length: part.Length, Source: r.raw.URL.Host, Resumable: resumable}
	x.admission = a
	return store
}

// passPart relays a reply that has only part of the document, or none.
func passPart(x *exchange) step {
	r, reply, l := &x.request, x.reply, &x.lookup
	if l.candidate != nil && reply.Status/100 == 2 && l.candidate.Contradicts(reply.Header) {
		l.invalidate(r.context())
	}
	l.search.Fail()
	announcePassing(l, reply)
	keepProbe(x)
	x.outcome.refusal = "the reply has only part of the document, or none"
	return relay
}

// askForRest asks for what follows a stored fragment, as RFC 9111 §3.3 has a cache do, and reports whether it has changed the request.
// An origin that sends the whole instead answers the request. A 206 cannot be joined to a fragment, so the whole is then asked for.
func (l *lookup) askForRest(h http.Header) bool {
	fragment := l.fragment
	l.fragment = httpcache.Fragment{}
	if !fragment.Exists() || fragment.Start != 0 || l.request.Range != "" || l.candidate != nil {
		return false
	}
	h.Set("Range", "bytes="+strconv.FormatInt(fragment.Length, 10)+"-")
	return true
}
