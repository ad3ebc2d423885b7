package manager

import (
	"context"
	"net/http"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo"
	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/manager/deliver"
	"github.com/dcc-cache/dcc/internal/traffic"
)

// A candidate is a stored reply that may answer a request, as it is or once the origin has confirmed it.
type candidate struct {
	*gdo.Document
	httpcache.Stored
	// imported says that it has just come from a linked site.
	imported bool
	// needsRefetch says that no 304 can make it the right answer.
	needsRefetch bool
	// unwitnessed says that it came over a network that this node has no reason to trust.
	unwitnessed bool
	// confirmOnly says that it is fresh, and that the origin is asked only to vouch for bytes which cannot be checked.
	confirmOnly bool
	// hash is set if its body was found by that hash.
	hash *deliver.Hash
}

func (c *candidate) age() time.Duration { return c.Age(c.Resident()) }

func (c *candidate) source() traffic.Source {
	switch {
	case c.imported:
		return traffic.Site
	case c.FromPeer:
		return traffic.Peer
	}
	return traffic.Local
}

// distrust leaves it to the origin to vouch for the candidate, which then does not even stand in for it.
func (c *candidate) distrust() {
	c.Doubted = true
	c.Behind = true
}

func (c *candidate) markUnwitnessed() {
	c.distrust()
	c.unwitnessed = true
	// A date cannot tell two servers' documents apart: any older file is "not modified since".
	c.needsRefetch = c.Fields.Get("Etag") == ""
}

// A lookup is one request's dealings with the directory.
type lookup struct {
	request *request
	query   gdo.Query
	// search is nil before the cluster is searched, and again once the answer is chosen.
	search *gdo.Search
	// interrupt ends the search's wait for another's fetch. It may be called from any goroutine.
	interrupt func()
	restarted bool
	// overtaken says that the URL changed while a POST was at the origin.
	overtaken bool

	// candidate is the best document so far, and forward why the origin must be asked.
	candidate *candidate
	forward   httpcache.Forward
	// unavailable is the last body that could not supply what was asked for, and fragment is set if that was one.
	// passedOverWhole says that it may yet become whole, and so is worth more than a new part.
	unavailable     dsm.Addr
	fragment        httpcache.Fragment
	passedOverWhole bool

	byHash hashLookup
}

func (l *lookup) directory() Directory { return l.request.m.config.Directory }

func (l *lookup) prepare(r *request) {
	l.request = r
	l.forward = httpcache.URIMiss
	l.query.URL = r.key.text
	l.query.Variant = func(selector string) uint64 {
		// The directory asks only if it has a document that varies.
		if l.forward == httpcache.URIMiss {
			l.forward = httpcache.VaryMiss
		}
		return r.m.secret.variant(selector, r.Header)
	}
}

// held returns this node's own document, or nil.
func (l *lookup) held() *gdo.Document { return l.directory().Held(&l.query) }

// startSearch begins the search of the cluster. onFollow is called when that waits for another request's fetch.
func (l *lookup) startSearch(onFollow func()) {
	r, q := l.request, &l.query
	q.Reload = r.Reload() && !r.m.config.Offline
	q.Lazy = r.Method == http.MethodHead || r.WantsLaterPart()
	q.Sparse = r.Method == http.MethodGet
	bringsNothing := r.Method == http.MethodHead || r.WantsLaterPart() && !r.mayLeadWithRange() || !r.mayReachOrigin() || r.ForOrigin
	q.Alone = q.Alone || bringsNothing || httpcache.HasToken(r.Header["Accept"], "text/event-stream")
	q.Local = r.isLocalOrigin()
	q.OnFollow = onFollow
	var held *gdo.Document
	if l.candidate != nil {
		held = l.candidate.Document
	}
	l.search = l.directory().Search(q, held)
}

// consider makes a document the candidate, or else closes it and returns nil.
func (l *lookup) consider(found *gdo.Document) *candidate {
	r, c := l.request, &candidate{Document: found}
	err := c.Decode(c.Head)
	if err == nil && !r.m.mayServeUnconfirmed(&c.Stored) {
		r.m.noteSetback(fetchedAway, nil)
		c.markUnwitnessed()
	}
	if err != nil || c.Behind && l.candidate != nil || c.Body.Addr() == l.unavailable || !c.IsExpectedBy(&r.Request, time.Now()) {
		c.Close()
		return nil
	}
	if c.Fragment.Exists() && !c.HasRange(&r.Request, c.Body.Size(), time.Now()) {
		l.passOver(c)
		c.Close()
		return nil
	}
	c.Lifetime = r.lifetimeOf(&c.Stored)
	// An eventual document leaves no threshold for a session to go by.
	unordered := r.session != nil && c.Coherence().Model == gdo.Eventual && c.Basis != httpcache.Unchanging
	if r.sessionUnsure || unordered {
		c.distrust()
	}
	if r.hasOtherSignature(&c.Stored) {
		l.awaitApproval(c)
	}
	// A 304 need not repeat the CORS fields, so their absence from one would prove nothing.
	if !c.SuitsOrigin(&r.Request) {
		c.needsRefetch = true
	}
	l.setCandidate(c)
	return c
}

func (l *lookup) setCandidate(c *candidate) {
	if l.candidate != nil {
		l.candidate.Close()
	}
	l.candidate = c
}

// giveUpOnCandidate lets go of one whose body cannot be had.
func (l *lookup) giveUpOnCandidate() {
	l.passOver(l.candidate)
	l.setCandidate(nil)
}

// askToConfirm has the origin asked about a fresh candidate. Each request asks for itself, so none waits for this one.
func (l *lookup) askToConfirm() {
	l.candidate.confirmOnly = true
	l.forward = httpcache.BecauseStale
	l.query.Alone = true
}

// passOver notes a document that lacks the bytes which the request wants.
func (l *lookup) passOver(c *candidate) {
	r := l.request
	_, sparse := c.Body.Held()
	l.forward = httpcache.URIMiss
	if r.Range != "" || c.Fragment.Exists() {
		l.forward = httpcache.Partial
	}
	if sparse { // Another copy of any other body may do better.
		l.unavailable = c.Body.Addr()
	}
	l.fragment = c.Fragment
	l.passedOverWhole = !c.Fragment.Exists() && (!sparse || !r.mayResume(&c.Stored))
}

// publish makes a new document of the origin's reply, and that the candidate. The caller fills its body.
func (l *lookup) publish(a *admission, size int64) (writer *dsm.ExtentWriter, err error) {
	var doc *gdo.Document
	if a.part != nil {
		doc, writer, err = l.search.PublishPart(a.label, a.stored.Encode(), *a.part)
	} else {
		doc, writer, err = l.search.Publish(a.label, a.stored.Encode(), size)
	}
	if err != nil {
		return nil, err
	}
	l.setCandidate(&candidate{Document: doc, Stored: a.stored})
	return writer, nil
}

// renew gives the candidate the head that a confirmation has made, and stores that if it is worth it.
func (l *lookup) renew(a *admission) {
	old := l.candidate
	a.stored.Fragment, a.stored.Borrowed = old.Fragment, old.Borrowed
	a.stored.InheritOutageTerms(&old.Stored, a.verdict.Hints)
	l.candidate = &candidate{Document: old.Document, Stored: a.stored, imported: old.imported}
	if a.refusal == httpcache.RefusedCookies && l.request.isProvenPublic(&old.Stored) {
		return // The copy stays as it was proven, without this user's fields.
	}
	if a.refusal != "" {
		l.withhold(a.stored.Status)
		return
	}
	wasInDoubt := old.Doubted || old.Outdated || len(old.Witnesses) > 0
	if !wasInDoubt && (old.confirmOnly || a.stored.SaysNoMore(&old.Stored)) {
		return
	}
	renewed, err := l.search.Renew(a.label, a.stored.Encode(), old.Document)
	if err != nil {
		l.directory().Saw(l.query.URL, a.label)
		return
	}
	renewed.Close()
}

// withhold frees the followers of a reply that is not stored. If that reply is
// anybody's, it also ends the stored copy, which nothing else would replace.
func (l *lookup) withhold(status int) {
	l.search.Withhold()
	r := l.request
	isAnybodys := !r.Personal && r.key.kind != behindLogin && r.key.kind != withoutSignature && r.key.kind != presigned && r.key.kind != sharedURL
	speaksOfDocument := status < http.StatusBadRequest || status == http.StatusNotFound || status == http.StatusGone
	if l.candidate != nil && isAnybodys && speaksOfDocument {
		l.invalidate(r.m.ctx)
	}
}

// invalidate ends the URL's documents at every node.
func (l *lookup) invalidate(ctx context.Context) {
	l.directory().Invalidate(ctx, l.query.URL, l.query.Local)
}

// dropWrongCandidate ends a document with the wrong hash at every node. That voids this
// request's search too, so it starts another, or what it fetches could not be stored.
func (l *lookup) dropWrongCandidate() {
	l.request.m.noteSetback(wrongHash, nil)
	l.directory().Invalidate(l.request.m.ctx, l.query.URL, l.query.Local || l.candidate.Local())
	l.dropWrongListing()
	if l.search != nil && !l.restarted {
		l.restarted = true
		l.endSearch()
		l.search = l.directory().Search(&l.query, nil)
	}
}

// watchForChanges starts a search that asks nobody, and only hears what overtakes a reply.
func (l *lookup) watchForChanges() { l.search = l.directory().Search(&l.query, nil) }

func (l *lookup) stopWatching() {
	l.overtaken = l.search != nil && l.search.Overtaken()
	l.endSearch()
}

// claimLate leaves a claim for a reply that the origin has sent already.
func (l *lookup) claimLate() {
	l.query.Reload = true
	l.query.Alone = true
	l.query.Lazy = true
	l.query.Late = true
	l.search = l.directory().Search(&l.query, nil)
	for {
		doc := l.search.Next(l.request.context())
		if doc == nil {
			return
		}
		doc.Close()
	}
}

// endSearch gives up any claim, which lets the requests that wait for this one go on.
func (l *lookup) endSearch() {
	l.byHash.close()
	if l.search != nil {
		l.search.Close()
		l.search = nil
	}
}

func (l *lookup) close() {
	l.endSearch()
	l.setCandidate(nil)
}
