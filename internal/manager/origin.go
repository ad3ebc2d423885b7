package manager

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"time"

	"github.com/dcc-cache/dcc/gdo"
	"github.com/dcc-cache/dcc/internal/httpcache"
)

var (
	errSlow             = fmt.Errorf("a stale copy will not wait: %w", context.DeadlineExceeded)
	errPostedUnreadable = errors.New("the origin has accepted the request, but its reply could not be read back from the cache: see `dcc doctor`")
	errEmptyBody        = errors.New("the origin sent an empty body, which does not have the hash in its URL: try again later, or another mirror")
)

// An originCall is one request's dealings with its origin.
type originCall struct {
	request *request
	// client gets the interim replies.
	client *meter
	// upload is the request's body, once that is on its way.
	upload *upload
	// early is set while the search follows another request's fetch.
	early *earlyRequest
}

func (o *originCall) close() {
	o.dropEarly()
	o.upload.abandon()
}

// fetch asks for the whole document, or whether the lookup's candidate has changed.
func (o *originCall) fetch(l *lookup) (*originReply, error) {
	if early := o.takeEarly(); early != nil {
		l.query.Late = true // the origin was asked before the search made any claim
		return o.checkEmpty(early.await(o.request.context()))
	}
	if c := l.candidate; c != nil && !c.needsRefetch && o.request.isProvenPublic(&c.Stored) {
		reply, err := o.confirmByHead(l)
		if err != nil || !c.needsRefetch {
			return reply, err
		}
	}
	out, widened := o.outboundForWhole()
	validating := o.addValidators(out.Header, l.candidate)
	forRest := l.askForRest(out.Header)
	reply, err := o.ask(out, l)
	if err != nil {
		return nil, err
	}
	if forRest && (reply.Status == http.StatusPartialContent || reply.Status == http.StatusRequestedRangeNotSatisfiable) {
		reply.close()
		return o.fetch(l)
	}
	reply.widened = widened
	reply.validating = validating
	return reply, nil
}

// addValidators reports whether the candidate has any by which the origin can confirm it.
func (o *originCall) addValidators(h http.Header, c *candidate) bool {
	if c == nil || c.needsRefetch {
		return false
	}
	// An index must show at once that it was republished, and a developer's file that it was edited, even within the second.
	exact := c.Heuristic && (c.Local() || o.request.isIndex()) || c.Basis == httpcache.Sequential || c.Behind
	o.request.source.noteValidation(c)
	added := c.AskIfChanged(h, exact, time.Now())
	// Two servers' documents, or two users', can have the same date.
	if added && (c.unwitnessed || o.request.key.kind == behindLogin || o.request.hasOtherSignature(&c.Stored)) {
		delete(h, "If-Modified-Since")
	}
	if added && o.request.forgetsItsTags(c) {
		c.OfferUncodedTag(h)
	}
	c.AskForSameCoding(h)
	return added
}

// pass sends a request that the cache does not answer, with any body that it has.
func (o *originCall) pass(out *http.Request, l *lookup) (*originReply, error) {
	if out.Body != nil {
		_ = http.NewResponseController(o.client).EnableFullDuplex() // HTTP/2 always is
	}
	reply, err := o.ask(out, l)
	if err == nil && o.upload != nil {
		o.upload.goesOn = o.uploadGoesOn(reply)
		o.upload.hear(reply.Status)
	}
	return reply, err
}

// refetch asks again for a body that is half sent, with these fields in place of the client's range and preconditions.
func (o *originCall) refetch(stored *httpcache.Stored, fields http.Header) (*http.Response, error) {
	out := o.outbound()
	delete(out.Header, "Range")
	removePreconditions(out.Header)
	stored.AskForSameCoding(out.Header)
	maps.Copy(out.Header, fields)
	response, _, err := o.send(out.WithContext(o.context(o.request.context())))
	if err != nil {
		return nil, err
	}
	return response.Response, nil
}

// ask sends a request, and waits for the head of its reply.
func (o *originCall) ask(out *http.Request, l *lookup) (*originReply, error) {
	r := o.request
	ctx, cancel := context.WithCancelCause(o.context(r.m.ctx))
	answered := cancelWhenAbandoned(r.context(), l.search, cancel)
	defer answered()
	if patience := r.patienceWith(l.candidate); patience > 0 {
		impatience := time.AfterFunc(patience, func() { cancel(errSlow) })
		defer impatience.Stop()
	}
	interim := &interimReplies{client: o.client, request: r.raw, upload: o.upload}
	defer interim.stop()
	requested := time.Now()
	response, mirrored, err := o.send(out.WithContext(interim.trace(ctx)))
	r.noteSilence(err, time.Since(requested))
	if err != nil {
		cancel(nil)
		return nil, err
	}
	if l.search != nil && out.Method == http.MethodGet {
		r.m.config.Links.TimeHead(r.raw.URL.Host, time.Since(requested))
	}
	reply := newOriginReply(response, requested, func() { cancel(nil) })
	reply.mirrored = mirrored
	return o.checkEmpty(reply, nil)
}

// cancelWhenAbandoned cancels a request once its client has gone, and no other request follows its search.
// The caller says when the reply's head has come. From then on, the body's readers decide.
func cancelWhenAbandoned(client context.Context, search *gdo.Search, cancel context.CancelCauseFunc) (answered func()) {
	done := make(chan struct{})
	untie := context.AfterFunc(client, func() {
		for search != nil && search.Followed() {
			select {
			case <-done:
				return
			case <-time.After(100 * time.Millisecond):
			}
		}
		cancel(context.Canceled)
	})
	return func() {
		untie()
		close(done)
	}
}

// checkEmpty refuses an empty body that belies the hash in its URL. It has no last byte to hold back.
func (o *originCall) checkEmpty(reply *originReply, err error) (*originReply, error) {
	if err != nil || reply.size != 0 || o.request.Method != http.MethodGet {
		return reply, err
	}
	hash := o.request.hashFor(reply.Status, reply.contentType())
	if hash != nil && !hash.IsOfNothing() {
		reply.close()
		return nil, errEmptyBody
	}
	return reply, nil
}
