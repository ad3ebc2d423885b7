package manager

import (
	"context"
	"net/http"
	"time"

	"github.com/dcc-cache/dcc/gdo"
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
// It runs on its timer's goroutine. Most are never sent, so little is done before that.
type earlyRequest struct {
	call      *originCall
	search    *gdo.Search
	interrupt func()
	timer     *time.Timer

	// decided closes when the timer has run. If the request is sent, out and the fields beside it are set by then.
	decided chan struct{}
	out     *http.Request
	widened bool
	cancel  context.CancelFunc
	// done closes when reply and err are set.
	done  chan struct{}
	reply *originReply
	err   error
}

// prepareEarly is called when the search starts to wait for another's fetch.
func (o *originCall) prepareEarly(l *lookup) {
	r := o.request
	if o.early != nil || l.candidate != nil || r.isBackground() || !r.mayReachOrigin() {
		return
	}
	o.early = &earlyRequest{call: o, search: l.search, interrupt: l.interrupt, decided: make(chan struct{})}
	o.early.timer = time.AfterFunc(headPatience, o.early.run)
}

// isRuledAFile reports whether a rule says that the URL is a document, and so no long poll.
func (r *request) isRuledAFile() bool {
	providers, _ := r.mirrors()
	verdict := r.match("")
	return r.source != nil || providers != nil || verdict.IsLasting()
}

func (e *earlyRequest) run() {
	e.decide()
	if e.out == nil {
		return
	}
	e.call.request.m.noteSetback(slowHead, nil)
	worthWaiting := e.fetch()
	close(e.done)
	ctx := e.out.Context()
	if worthWaiting {
		select {
		case <-time.After(leaderGrace):
		case <-ctx.Done():
		}
	}
	if ctx.Err() == nil {
		e.interrupt()
	}
}

// decide makes the request, unless the URL is known to be a document.
func (e *earlyRequest) decide() {
	defer close(e.decided)
	r := e.call.request
	if e.search.KnownShareable() || r.isRuledAFile() {
		return
	}
	var ctx context.Context
	ctx, e.cancel = context.WithCancel(e.call.context(r.m.ctx))
	e.out, e.widened = e.call.outboundForWhole()
	e.out = e.out.WithContext(ctx)
	e.done = make(chan struct{})
}

// fetch reports whether the other request's fetch may still be the better answer.
func (e *earlyRequest) fetch() bool {
	r, requested := e.call.request, time.Now()
	response, err := e.call.askOrigin(e.out)
	if err != nil {
		e.err = err
		return true
	}
	e.reply = newOriginReply(response, requested, e.cancel)
	e.reply.early = true
	e.reply.widened = e.widened
	_, refusal := httpcache.Admit(&r.Request, e.reply.Reply, httpcache.Hints{})
	return refusal == "" && !response.Arrived && e.reply.isKeepable()
}

// await returns the reply, unless the client goes first.
func (e *earlyRequest) await(client context.Context) (*originReply, error) {
	select {
	case <-e.done:
	case <-client.Done():
		e.cancel()
		<-e.done
	}
	if e.err != nil {
		e.cancel()
	}
	return e.reply, e.err
}

// hasSentEarly reports whether an early request is at the origin, and sees that none is sent from now on.
func (o *originCall) hasSentEarly() bool {
	o.early = o.takeEarly()
	return o.early != nil
}

// takeEarly returns the early request if it has been sent, and otherwise sees that it never is.
func (o *originCall) takeEarly() *earlyRequest {
	early := o.early
	o.early = nil
	if early == nil {
		return nil
	}
	stopped := early.timer.Stop()
	if !stopped {
		<-early.decided
	}
	if stopped || early.out == nil {
		return nil
	}
	return early
}

func (o *originCall) dropEarly() {
	early := o.takeEarly()
	if early == nil {
		return
	}
	early.cancel()
	<-early.done
	if early.reply != nil {
		early.reply.close()
	}
}
