package manager

import (
	"context"
	"net/http"
	"time"

	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/manager/deliver"
)

// A search that runs out of time sends its request to the origin. If the reply is large, the cluster may well be
// busy with that very body, and each further copy would slow all. So the reply waits unread while the search goes on.

const (
	// minWorthWaiting is the smallest body for which it does.
	minWorthWaiting = 2 << 20
	// sampleSize is how much is read to learn the origin's rate. The wait may add one part in waitShare to the time that the body would take.
	sampleSize = 192 << 10
	waitShare  = 4
)

// deservesSecondLook reports whether the search goes on. Only a strong validator could show a peer's copy to be this body.
func deservesSecondLook(x *exchange) bool {
	r, reply := &x.request, x.reply
	hasBody := r.Method == http.MethodGet && (reply.Status == http.StatusOK || reply.Status == http.StatusPartialContent)
	if !hasBody || reply.size < minWorthWaiting || x.lookup.candidate != nil {
		return false
	}
	whole := reply.Reply
	whole.Status = http.StatusOK
	stored, refusal := httpcache.Admit(&r.Request, whole, r.match(reply.contentType()).Hints)
	return refusal == "" && r.mayResume(&stored) && x.lookup.search.Prolong()
}

// lookAgain answers from a peer's copy if the origin's reply confirms that. Otherwise the reply is taken up where it was left.
func lookAgain(x *exchange) step {
	reply, l := x.reply, &x.lookup
	reply.early = true
	ctx, stop := context.WithCancel(x.request.context())
	defer stop()
	sample := reply.readAhead(sampleSize)
	go stopWhenNotWorthIt(ctx, stop, sample, reply.size)
	metAnother := false
	for found := l.search.Next(ctx); found != nil; found = l.search.Next(ctx) {
		metAnother = true
		c := l.consider(found)
		if c == nil || !reply.confirms(c, http.MethodGet) {
			continue
		}
		status := httpcache.Status{Forward: l.forward, OriginStatus: reply.Status, Collapsed: true, Detail: c.source().String()}
		if serve(x, deliver.Head{Status: status, Firsthand: reply.Header}, nil) {
			return nil
		}
	}
	x.origin.dropEarly()
	if !metAnother {
		return admit
	}
	// Nothing says whether the reply is older or newer than what the cluster has, so it replaces nothing.
	l.search.Fail()
	announcePassing(l, reply)
	reply.checkHash(&x.request)
	x.outcome.refusal = "the cluster got another copy while it was on its way"
	return relay
}

// stopWhenNotWorthIt calls stop once the wait has taken its share of what a body of that size would take at the sample's rate.
func stopWhenNotWorthIt(ctx context.Context, stop func(), sample *peekedBody, size int64) {
	began := time.Now()
	select {
	case <-sample.peeked:
	case <-ctx.Done():
		return
	}
	took := time.Since(began)
	limit := time.Duration(min(float64(took)*float64(size)/sampleSize/waitShare, float64(time.Hour)))
	select {
	case <-time.After(limit - took):
		stop()
	case <-ctx.Done():
	}
}
