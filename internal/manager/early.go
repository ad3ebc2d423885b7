package manager

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/dcc-cache/dcc/internal/httpcache"
)

const (
	// headPatience is how long a request waits for the head of another's fetch before it asks the origin too.
	// The other may be a long poll, whose reply will be of no use to this one.
	headPatience = 1200 * time.Millisecond
	// leaderGrace is how much longer it waits once its own reply has shown that the two can share a body.
	leaderGrace = 2 * time.Second
)

// An earlyRequest goes to the origin while the search still follows another request's fetch. If that
// fetch can be shared after all, the early request is dropped, so that the body leaves the origin once.
type earlyRequest struct {
	timer *time.Timer
	// decided closes once the timer has run, and sent is then set if the request went out.
	decided chan struct{}
	sent    atomic.Bool
	cancel  context.CancelFunc
	// done closes when reply and err are set.
	done  chan struct{}
	reply *originReply
	err   error
}

func (e *earlyRequest) isSent() bool { return e != nil && e.sent.Load() }

// prepareEarlyRequest is called when the search starts to wait for another's fetch.
func (x *exchange) prepareEarlyRequest() {
	if x.early != nil || x.stale != nil || x.background || x.m.config.Offline || x.request.OnlyIfCached || x.isRuledAFile() {
		return
	}
	ctx, cancel := context.WithCancel(x.originContext(x.m.ctx))
	early := &earlyRequest{cancel: cancel, decided: make(chan struct{}), done: make(chan struct{})}
	// The timer's goroutine gets copies, since the exchange goes on changing.
	out, request := x.outboundForWhole().WithContext(ctx), x.request
	origin, search, stopSearching := x.m.config.Origin, x.search, x.stopSearching
	early.timer = time.AfterFunc(headPatience, func() {
		early.sent.Store(!search.KnownShareable())
		close(early.decided)
		if !early.isSent() {
			return
		}
		requested := time.Now()
		response, err := origin.Fetch(out)
		early.err = err
		worthWaiting := true // after a failure, the other's fetch is all that is left
		if err == nil {
			early.reply = newOriginReply(response, requested, cancel)
			early.reply.early = true
			_, refusal := httpcache.Admit(&request, early.reply.Reply, httpcache.Hints{})
			worthWaiting = refusal == "" && !response.Arrived && early.reply.isKeepable()
		}
		close(early.done)
		if worthWaiting {
			select {
			case <-time.After(leaderGrace):
			case <-ctx.Done():
				return
			}
		}
		if ctx.Err() == nil {
			stopSearching()
		}
	})
	x.early = early
}

// isRuledAFile reports whether a rule says that the URL is a document, and so no long poll.
func (x *exchange) isRuledAFile() bool {
	providers, _ := x.m.policy.Load().Providers(x.r.URL.Scheme, x.r.URL.Host, x.r.RequestURI)
	verdict := x.match("")
	return providers != nil || verdict.Immutable || verdict.Lifetime != nil && *verdict.Lifetime > 0
}

// takeEarlyRequest returns the early request if it has been sent, and otherwise sees that it never is.
func (x *exchange) takeEarlyRequest() *earlyRequest {
	early := x.early
	x.early = nil
	if early == nil {
		return nil
	}
	if !early.timer.Stop() {
		<-early.decided
	}
	if !early.isSent() {
		early.cancel()
		return nil
	}
	return early
}

// awaitEarly makes the early request this request's fetch.
func (x *exchange) awaitEarly(early *earlyRequest) (*originReply, error) {
	x.query.Late = true // the origin was asked before the search made any claim
	select {
	case <-early.done:
	case <-x.r.Context().Done():
		early.cancel()
		<-early.done
	}
	if early.err != nil {
		early.cancel()
		return nil, early.err
	}
	return x.checkEmpty(early.reply)
}

func (x *exchange) dropEarlyRequest() {
	early := x.takeEarlyRequest()
	if early == nil {
		return
	}
	early.cancel()
	<-early.done
	if early.reply != nil {
		early.reply.close()
	}
}
