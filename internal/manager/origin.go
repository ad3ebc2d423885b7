package manager

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/dcc-cache/dcc/gdo"
	"github.com/dcc-cache/dcc/ifrontend"
	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/policy"
	"github.com/dcc-cache/dcc/internal/proxyreply"
)

// staleAfter is how long a request that has a stale copy waits for the origin's reply to begin.
const staleAfter = 10 * time.Second

var errSlow = fmt.Errorf("a stale copy will not wait: %w", context.DeadlineExceeded)

// fetch asks the origin, on behalf of all who follow the claim.
func (x *exchange) fetch() {
	var reply *originReply
	var err error
	validating := false
	if early := x.takeEarlyRequest(); early != nil {
		reply, err = x.awaitEarly(early)
	} else {
		out := x.outboundForWhole()
		validating = x.askIfChanged(out.Header)
		reply, err = x.ask(out)
	}
	if err != nil {
		x.fallBack(err)
		return
	}
	defer reply.close()
	x.learn(reply)
	switch {
	case x.overBudget(reply):
	case validating && reply.Status == http.StatusNotModified, x.confirmsStale(reply):
		x.renew(reply)
	case x.stale != nil && !x.stale.Behind && x.stale.ServesInsteadOf(reply.Status, &x.request, x.stale.age()):
		x.search.Fail()
		if !x.respondStale(reply.Status) {
			x.relay(reply)
		}
	default:
		x.accept(reply)
	}
}

// outboundForWhole is outbound, but asks for the whole document in place of "bytes=0-".
func (x *exchange) outboundForWhole() *http.Request {
	out := x.outbound()
	x.widened = !x.wantsLaterPart() && x.request.Range != "" && out.Header["If-Range"] == nil
	if x.widened {
		delete(out.Header, "Range")
	}
	return out
}

// askIfChanged adds the stale copy's validators to a request, and reports whether it has any that can confirm it.
func (x *exchange) askIfChanged(h http.Header) bool {
	doc := x.stale
	if doc == nil || doc.needsRefetch {
		return false
	}
	// An index must show at once that it was republished, and a developer's file that it was edited, even within the second.
	exact := doc.Heuristic && (x.isIndex() || doc.Local()) || doc.Basis == httpcache.Sequential || doc.Behind
	if !doc.AskIfChanged(h, exact, time.Now()) {
		return false
	}
	if doc.unwitnessed {
		delete(h, "If-Modified-Since")
	}
	return true
}

func (x *exchange) isIndex() bool {
	lifetime := x.match("").Lifetime
	return lifetime != nil && *lifetime == 0
}

func (x *exchange) match(contentType string) policy.Verdict {
	path, _, _ := strings.Cut(x.r.RequestURI, "?")
	verdict := x.m.policy.Load().Match(policy.Subject{
		Scheme: x.r.URL.Scheme, Authority: x.r.URL.Host, Host: x.r.URL.Hostname(), Path: path, Agent: x.r.UserAgent(), ContentType: contentType,
	})
	verdict.Guarded = x.guarded
	return verdict
}

// confirmsStale recognises a whole reply that says no more than a 304 would:
// to a HEAD (RFC 9111 §4.3.5), to a request that was sent before the copy was found, or to a signed URL for the same hash.
func (x *exchange) confirmsStale(reply *originReply) bool {
	doc := x.stale
	if doc == nil || doc.needsRefetch || reply.Status != http.StatusOK || doc.Status != http.StatusOK || doc.Contradicts(reply.Header) ||
		reply.size >= 0 && reply.size != doc.Body.Size() {
		return false
	}
	return (x.r.Method == http.MethodHead || reply.early) && doc.SameBytes(reply.Header, reply.Received) || doc.Guarded && doc.Immutable
}

// renew answers from the stale document, which the origin has confirmed, and gives it a new head.
func (x *exchange) renew(reply *originReply) {
	old := x.stale
	reply.close()
	if !old.ConfirmedBy(reply.Header) {
		// The origin speaks of another version. The copy is kept only so that the next reply can end it.
		old.needsRefetch, old.Doubted, old.Behind = true, true, true
		x.fetch()
		return
	}
	updated := &originReply{Reply: old.Updated(reply.Reply), size: old.Body.Size(), local: reply.local, addr: reply.addr, doubtful: reply.doubtful}
	stored, verdict, shareable := x.admit(updated, old.Unchanged+old.age())
	x.stale = &document{Document: old.Document, Stored: stored}
	if shareable && (old.Doubted || old.Outdated || len(old.Witnesses) > 0 || !stored.SaysNoMore(&old.Stored)) {
		if renewed, err := x.search.Renew(x.label(&stored, reply, verdict), stored.Encode(), old.Document); err == nil {
			renewed.Close()
		} else {
			x.m.config.Directory.Saw(x.query.URL, x.label(&stored, reply, verdict))
		}
	} else if !shareable {
		x.withhold(updated.Status)
	}
	status := httpcache.Status{Forward: x.forward, OriginStatus: reply.Status, Detail: old.source().String()}
	if x.respond(answer{status: status, extra: httpcache.Withheld(reply.Header), firsthand: reply}) {
		return
	}
	// The body has gone meanwhile.
	x.setStale(nil)
	x.fetch()
}

// accept stores a reply if it may be shared, and answers with it either way.
func (x *exchange) accept(reply *originReply) {
	if x.r.Method == http.MethodHead || reply.Status == http.StatusNotModified || reply.Status == http.StatusPartialContent {
		if x.stale != nil && reply.Status/100 == 2 && x.stale.Contradicts(reply.Header) {
			x.m.config.Directory.Invalidate(x.r.Context(), x.query.URL, x.query.Local)
		}
		x.search.Fail()
		x.passVersion(reply)
		x.refusal = "the reply has only part of the document, or none"
		x.relay(reply)
		return
	}
	stored, verdict, shareable := x.admit(reply, 0)
	switch {
	case reply.Status >= http.StatusInternalServerError && (!shareable || stored.Lifetime == 0 || x.stale != nil && x.stale.Status < reply.Status):
		x.refusal = cmp.Or(x.refusal, "it is an error")
		x.search.Fail() // an error must not replace the copy that stands in for the origin
		x.relay(reply)
	case reply.standIn && !shareable:
		x.search.Fail() // nor must a portal's page
		x.relay(reply)
	case reply.checkHash(verdict) && shareable && reply.isKeepable():
		x.store(reply, stored, verdict)
	default:
		x.refusal = cmp.Or(x.refusal, "a stored copy might not be whole, checked or free of secrets")
		if x.withhold(reply.Status); shareable {
			x.m.config.Directory.Saw(x.query.URL, x.label(&stored, reply, verdict))
		} else {
			x.m.config.Directory.SawPrivate(verdict.Coherence)
		}
		x.relay(reply)
	}
}

// withhold frees the followers of a reply that is not stored. If that reply is
// anybody's, it also ends the stored copy, which nothing else would replace.
func (x *exchange) withhold(status int) {
	x.search.Withhold()
	if x.stale != nil && !x.request.Personal && !x.guarded && !x.folded && (status < 400 || status == http.StatusNotFound || status == http.StatusGone) {
		x.m.config.Directory.Invalidate(x.m.ctx, x.query.URL, x.query.Local)
	}
}

func (x *exchange) label(s *httpcache.Stored, reply *originReply, verdict policy.Verdict) gdo.Label {
	label := gdo.Label{
		Selector: s.Selector, Variant: x.m.variant(s.Selector, x.r.Header),
		Lifetime: s.Lifetime, FreshFor: s.Lifetime - s.InitialAge, Local: reply.local && !x.m.config.OneMachine,
		Coherence: verdict.Coherence,
	}
	if x.session != nil && label.Coherence.Model == gdo.Eventual && s.Basis != httpcache.Unchanging {
		label.Coherence.Model = gdo.FIFO
	}
	if validator := s.StrongValidator(reply.Received); validator != "" {
		label.Digest = xxhash.Sum64String(fmt.Sprint(s.Status, " ", validator))
	}
	return label
}

// passVersion has the cluster hear of a version that the client gets only part of, or that bypasses the cache.
func (x *exchange) passVersion(reply *originReply) {
	request, whole, verdict := x.request, reply.Reply, x.match(reply.Header.Get("Content-Type"))
	if request.NoStore = false; whole.Status == http.StatusPartialContent || whole.Status == http.StatusNotModified {
		whole.Status = http.StatusOK
	}
	stored, refusal := httpcache.Admit(&request, whole, verdict.Hints)
	if refusal != "" || x.folded || whole.Status >= http.StatusInternalServerError {
		x.m.config.Directory.SawPrivate(verdict.Coherence)
		return
	}
	label := x.label(&stored, reply, verdict)
	// Without a strong validator it cannot be told from any copy, but the origin's own word on the held one will do.
	if held := x.m.config.Directory.Held(&x.query); held != nil {
		defer held.Close()
		if old := (httpcache.Stored{}); old.Decode(held.Head) == nil && old.Status == whole.Status && old.HasValidator() && stored.HasValidator() && !old.Contradicts(reply.Header) {
			return
		}
	} else if label.Digest == 0 && reply.Status == http.StatusNotModified {
		return
	}
	x.m.config.Directory.Saw(x.query.URL, label)
}

// fallBack answers when the origin gave no reply: with a stale copy from any node, or with the reason.
func (x *exchange) fallBack(err error) {
	x.search.Fail()
	if x.clientGone() {
		return
	}
	if errors.Is(err, errSlow) {
		x.refreshLater()
	}
	problem := explain(err)
	if failure, ok := errors.AsType[*ifrontend.Failure](err); ok && failure.Unreachable {
		if x.stale == nil {
			x.search.Retry()
			if x.offerFound() || x.stale == nil && x.trySites(true) {
				return
			}
		}
		switch {
		case x.stale == nil:
		case !x.stale.ServesUnreachable(x.stale.age()):
			problem.Status = http.StatusGatewayTimeout // RFC 9111 §5.2.2.2
			problem.Text += ". A copy is stored, but the origin forbade using it unconfirmed"
		case x.stale.Behind:
			problem.Text += ". A copy is stored, but it may be older than what was served before"
		case x.respondStale(0):
			return
		}
	}
	x.endSearch()
	problem.Forward = x.forward
	problem.Send(x.w)
}

func explain(err error) proxyreply.Error {
	problem := proxyreply.Error{Status: http.StatusBadGateway, Text: err.Error()}
	if failure, ok := errors.AsType[*ifrontend.Failure](err); ok {
		problem.Status = failure.Status
	}
	return problem
}

// ask sends a request to the origin. Until the reply's head arrives, the
// request outlives the client for as long as others follow it.
func (x *exchange) ask(out *http.Request) (*originReply, error) {
	ctx, cancel := context.WithCancelCause(x.originContext(x.m.ctx))
	search, answered := x.search, make(chan struct{})
	defer close(answered)
	defer context.AfterFunc(x.r.Context(), func() {
		for search != nil && search.Followed() {
			select {
			case <-answered:
				return
			case <-time.After(100 * time.Millisecond):
			}
		}
		cancel(context.Canceled)
	})()
	if x.stale != nil && !x.stale.Behind && !x.background && !x.request.Personal && !x.request.Reload() && x.stale.ServesUnreachable(x.stale.age()+staleAfter) {
		defer time.AfterFunc(staleAfter, func() { cancel(errSlow) }).Stop()
	}
	interim := &interimRelay{x: x, upload: x.upload}
	defer interim.stop()
	requested := time.Now()
	response, err := x.send(out.WithContext(interim.trace(ctx)))
	if err != nil {
		cancel(nil)
		return nil, err
	}
	if search != nil && out.Method == http.MethodGet {
		x.m.config.Links.TimeHead(x.r.URL.Host, time.Since(requested))
	}
	return x.checkEmpty(newOriginReply(response, requested, func() { cancel(nil) }))
}

// checkEmpty refuses an empty body that belies the hash in its URL.
func (x *exchange) checkEmpty(reply *originReply) (*originReply, error) {
	if reply.size == 0 && x.r.Method == http.MethodGet && reply.lacksBody(x.match(reply.Header.Get("Content-Type"))) {
		reply.close()
		return nil, errEmptyBody
	}
	return reply, nil
}
