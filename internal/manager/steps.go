package manager

import (
	"errors"
	"net/http"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/manager/deliver"
)

// A step does one part of a request, and returns the next step, or nil once the client has its answer.
// Any step may answer. Otherwise it leads on to one of these, of which the first is the usual one:
//
//	receive        lookLocally, pass, stayOffline
//	lookLocally    searchCluster
//	searchCluster  askSites, lookLocally once at most, leaveToOrigin
//	leaveToOrigin  pass, stayOffline
//	askSites       fetch, askByHash, stayOffline, claimAgain
//	askByHash      fetch, serveByHash, sortReply, searchAgain
//	serveByHash    pass
//	claimAgain     fetch
//	fetch          sortReply, searchAgain
//	sortReply      admit, renew, relay, lookAgain
//	lookAgain      admit, relay
//	renew          fetch, once at most
//	admit          store, relay, serveByHash, provePublic, admitPart, passPart
//	provePublic    store, relay
//	admitPart      store, passPart
//	passPart       relay
//	store          relay, pass, standIn
//	searchAgain    standIn
//	standIn        pass
//	pass           relay, afterWrite, switchProtocols
//	afterWrite     relay, store
type step func(*exchange) step

func (x *exchange) run() {
	for next := step(receive); next != nil; {
		next = next(x)
	}
}

const bypassRefusal = "the request bypasses the cache"

// receive refuses what is wrong, and has what no stored reply can answer bypass the cache.
func receive(x *exchange) step {
	r := &x.request
	problem := x.m.refusalOf(r.raw, r.raw.URL.Hostname(), r.raw.URL.Host)
	if problem == nil {
		problem = r.readOwnFields()
	}
	if problem != nil {
		problem.Send(&x.client)
		return nil
	}
	reason := r.bypassReason()
	if reason == "" {
		return lookLocally
	}
	x.lookup.forward = reason
	x.outcome.refusal = bypassRefusal
	if r.unshared {
		x.outcome.refusal = unsharedRefusal
	}
	if !r.mayReachOrigin() {
		return stayOffline
	}
	r.precedeWrite()
	return pass
}

// lookLocally tries this node's own copy, with no lock and no message.
func lookLocally(x *exchange) step {
	held := x.lookup.held()
	if held != nil && serveIfHit(x, held) {
		return nil
	}
	return searchCluster
}

// searchCluster tries what the peers have, or are fetching. If nothing will do, the search leaves a claim.
func searchCluster(x *exchange) step {
	r := &x.request
	x.lookup.startSearch(func() { x.origin.prepareEarly(&x.lookup) })
	if r.WantsLaterPart() && !r.Personal && r.source == nil && !x.lookup.query.Reload && r.match("").WholeAccess {
		defer x.m.fetchLater(r.again(anonymous(r.Header)), "", toWarm)
	}
	if serveFromSearch(x) {
		return nil
	}
	if r.ForOrigin && x.lookup.candidate == nil {
		return leaveToOrigin
	}
	if adoptFormerKey(x) {
		return lookLocally
	}
	return askSites
}

// askSites tries the linked sites that list the URL.
func askSites(x *exchange) step {
	originDown := x.m.config.Offline && x.lookup.candidate == nil // offline, with nothing here to serve
	if serveFromSites(x, originDown) {
		return nil
	}
	if !x.request.mayReachOrigin() {
		return stayOffline
	}
	if c := x.lookup.candidate; c != nil && c.imported {
		return claimAgain
	}
	if findByURLHash(x) {
		return askByHash
	}
	return fetch
}

// claimAgain follows the import of a copy that the origin must confirm. Storing that has used the search's claim up.
func claimAgain(x *exchange) step {
	x.lookup.endSearch()
	x.lookup.startSearch(nil)
	if serveFromSearch(x) {
		return nil
	}
	return fetch
}

// stayOffline answers a request that must not reach the origin.
func stayOffline(x *exchange) step {
	if !x.m.config.Offline {
		errNotCached.Send(&x.client)
		return nil
	}
	stored := x.lookup.candidate
	if stored != nil && !stored.Guarded && serveUnconfirmed(x, 0) {
		return nil
	}
	if standInByHash(x) || standInForProbe(x, 0) {
		return nil
	}
	errOffline.Send(&x.client)
	return nil
}

// fetch asks the origin, on behalf of all who follow the claim. If there is a candidate, it asks whether that has changed.
func fetch(x *exchange) step {
	x.setReply(nil)
	x.reply, x.failure = x.origin.fetch(&x.lookup)
	if x.failure != nil {
		return searchAgain
	}
	return sortReply
}

// sortReply decides whether the origin has confirmed the candidate, has failed, or has sent a document.
func sortReply(x *exchange) step {
	r, reply, stored := &x.request, x.reply, x.lookup.candidate
	r.learn(stored, reply)
	if x.budget != nil && !x.budget.charge(reply, x.lookup.search.Followed()) {
		return nil
	}
	if deservesSecondLook(x) {
		return lookAgain
	}
	if stored == nil && standInForError(x) {
		return nil
	}
	if stored == nil {
		return admit
	}
	if reply.confirms(stored, r.Method) {
		return renew
	}
	r.noteForgottenTag(stored, reply)
	if stored.Behind || !stored.ServesInsteadOf(reply.Status, &r.Request, stored.age()) {
		return admit
	}
	x.lookup.search.Fail()
	if serveUnconfirmed(x, reply.Status) {
		return nil
	}
	return relay
}

// renew gives the candidate, which the origin has confirmed, a new head, and answers from it.
func renew(x *exchange) step {
	reply, old := x.reply, x.lookup.candidate
	reply.close()
	if !old.ConfirmedBy(reply.Header) {
		// The candidate is kept only so that the next reply can end it.
		x.m.noteSetback(otherVersion, nil)
		old.distrust()
		old.needsRefetch = true
		return fetch
	}
	x.admission = x.request.admit(reply.updating(old), old.Unchanged+old.age())
	x.lookup.renew(&x.admission)
	status := httpcache.Status{Forward: x.lookup.forward, OriginStatus: reply.Status, Detail: old.source().String()}
	if serve(x, deliver.Head{Status: status, Firsthand: reply.Header}, nil) {
		return nil
	}
	return fetch // the body has gone meanwhile, and the candidate with it
}

// admit decides whether the origin's reply is stored.
func admit(x *exchange) step {
	r, reply := &x.request, x.reply
	if r.Method == http.MethodHead || reply.Status == http.StatusNotModified {
		return passPart
	}
	if reply.Status == http.StatusPartialContent {
		return admitPart
	}
	if r.isRangeIgnoredBy(reply) {
		r.noteRangesIgnored()
	}
	x.admission = r.admit(reply, 0)
	if findByReplyHash(x) {
		return serveByHash
	}
	if deservesProof(x) {
		return provePublic
	}
	return storeOrRelay(x)
}

// storeOrRelay acts on the admission. If the reply is not stored, it frees those who follow the claim.
func storeOrRelay(x *exchange) step {
	r, reply, l, a := &x.request, x.reply, &x.lookup, &x.admission
	switch {
	case a.isMereError(l.candidate):
		a.refuse("it is an error")
		l.search.Fail() // it must not replace the copy that stands in for the origin
	case a.isImpostor():
		l.search.Fail() // nor must a portal's page
	case reply.checkHash(r) && a.refusal == "" && reply.isKeepable():
		return store
	default:
		l.withhold(reply.Status)
		announceUnstored(r, a)
		keepProbe(x)
		a.refuse("a stored copy might not be whole, checked or free of secrets")
	}
	x.outcome.refusal = a.refusal
	return relay
}

// store publishes the origin's reply, and answers from the document as it fills.
func store(x *exchange) step {
	r, reply, a := &x.request, x.reply, &x.admission
	writer, err := x.lookup.publish(a, reply.size)
	if err != nil {
		x.outcome.refusal = "it changed or was purged during its fetch"
		if errors.Is(err, dsm.ErrNoRoom) {
			x.outcome.refusal = "it does not fit in --cache-size, or the disk is full"
			x.lookup.withhold(reply.Status)
		}
		announceUnstored(r, a)
		return relay
	}
	if r.key.kind != behindLogin && !r.isProvenPublic(&a.stored) {
		listNewBody(x)
	}
	supersedeEarlierCopy(x)
	fill := r.startFill(reply, writer, deliver.Source{Limit: a.sizeLimit, IsPart: a.part != nil})
	defer fill.Release()
	if a.verdict.Prefetch.Resources && reply.Status != http.StatusPartialContent {
		r.prefetchResources(&a.stored)
	}
	status := reply.cacheStatus(x.lookup.forward)
	status.Stored = true
	head := deliver.Head{Status: status, Firsthand: reply.Header}
	head.Whole = a.part != nil && r.isRangeIgnoredBy(reply) // The range could be a long wait away.
	if reply.Status == http.StatusPartialContent {
		head.Part = httpcache.Range{Start: a.part.Offset, Length: a.part.Length}
	}
	if serve(x, head, fill) {
		return nil
	}
	if r.Method == http.MethodPost {
		x.failure = errPostedUnreadable
		return standIn
	}
	return pass // the new document cannot supply the range that was asked for
}

// relay sends the origin's reply to the client and nowhere else.
func relay(x *exchange) step {
	x.lookup.close()
	sendReply(x)
	return nil
}

// searchAgain follows a fetch that drew no reply. A slow peer or another site now beats no answer.
func searchAgain(x *exchange) step {
	x.lookup.search.Fail()
	x.lookup.byHash.close()
	if x.clientGone() {
		return nil
	}
	if errors.Is(x.failure, errSlow) {
		x.request.refreshLater(x.lookup.candidate)
	}
	if x.lookup.candidate != nil || !isUnreachable(x.failure) {
		return standIn
	}
	x.lookup.search.Retry()
	if serveFromSearch(x) {
		return nil
	}
	if x.lookup.candidate == nil && serveFromSites(x, true) {
		return nil
	}
	if standInByHash(x) || standInForProbe(x, 0) {
		return nil
	}
	return standIn
}

// standIn answers for an origin that gave no reply: with a stale copy if that is allowed, or else with the reason.
func standIn(x *exchange) step {
	problem, stored := explain(x.failure), x.lookup.candidate
	switch {
	case stored == nil || !isUnreachable(x.failure):
	case !stored.ServesUnreachable(stored.age()):
		problem.Status = http.StatusGatewayTimeout // RFC 9111 §5.2.2.2
		problem.Text += ". A copy is stored, but the origin forbade using it unconfirmed"
	case x.request.hasOtherSignature(&stored.Stored):
		problem.Text += ". A copy is stored, but only the origin can check this signature"
	case stored.unwitnessed:
		problem.Text += ". A copy is stored, but it was fetched away from the cluster"
	case stored.Behind:
		problem.Text += ". A copy is stored, but it may be older than what was served before"
	default:
		if serveUnconfirmed(x, 0) {
			return nil
		}
		if errors.Is(x.failure, errSlow) { // The origin was given up on for a copy that cannot answer after all.
			return pass
		}
	}
	x.lookup.endSearch()
	problem.Forward = x.lookup.forward
	problem.Send(&x.client)
	return nil
}

// pass sends the request on as it is.
func pass(x *exchange) step {
	r, l := &x.request, &x.lookup
	l.close()
	x.setReply(nil)
	out := x.origin.outbound()
	if !spendHop(out) {
		answerAsLastHop(x)
		return nil
	}
	if r.Method == http.MethodPost {
		l.watchForChanges()
	}
	x.reply, x.failure = x.origin.pass(out, l)
	l.stopWatching()
	switch {
	case x.failure != nil:
		failToPass(x)
		return nil
	case x.reply.Status == http.StatusSwitchingProtocols:
		return switchProtocols
	case r.Invalidates(x.reply.Status):
		return afterWrite
	case r.Method == http.MethodGet:
		x.reply.checkHash(r)
	}
	if l.forward != httpcache.ByMethod && r.raw.ContentLength == 0 && !r.unshared {
		announcePassing(l, x.reply)
	}
	return relay
}

// afterWrite drops what a write has changed, before its client hears of it. It
// keeps the reply to a POST that says it is the URL's new content (RFC 9110 §9.3.3).
func afterWrite(x *exchange) step {
	r, reply := &x.request, x.reply
	x.lookup.query.Local = reply.local && !x.m.config.OneMachine
	invalidateWritten(r, reply, x.lookup.query.Local)
	named, sameOrigin := r.keyOfReference(reply.Header.Get("Content-Location"))
	isOwnContent := sameOrigin && named.text == r.key.text
	if r.Method != http.MethodPost || reply.Status != http.StatusOK || !isOwnContent || x.lookup.overtaken {
		return relay
	}
	x.admission = r.admit(reply, 0)
	x.outcome.refusal = x.admission.refusal
	if x.admission.refusal != "" || !reply.isKeepable() || x.admission.verdict.Immutable {
		return relay
	}
	r.Conditional = false // the origin has dealt with the preconditions
	x.lookup.claimLate()
	return store
}

// switchProtocols joins the client's connection to the origin's, as for a WebSocket.
func switchProtocols(x *exchange) step {
	joinConnections(x)
	return nil
}
