package manager

import (
	"context"
	"errors"
	"io"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dcc-cache/dcc/internal/httpcache"
)

// continueAfter is how long the origin has to answer "Expect: 100-continue" for a client on HTTP/2.
// Clients themselves wait about as long.
const continueAfter = time.Second

// An upload is a request's body, which the origin may answer before its end.
type upload struct {
	source io.Reader
	// reads counts the pieces that the client has sent.
	reads atomic.Int64
	ended atomic.Bool
	// goesOn says that the rest still goes to the origin, although that has answered.
	goesOn bool
	// released closes when the origin's side has done with the body.
	released chan struct{}
	release  func()

	// Over HTTP/2, net/http tells a client that awaits a 100 to go on as soon as its body is read.
	// The first read therefore waits for decided, which closes when the origin has answered.
	// It is nil for other requests.
	decided chan struct{}
	decide  sync.Once
	refused bool
}

func newUpload(r *http.Request) *upload {
	u := &upload{source: r.Body, released: make(chan struct{})}
	u.release = sync.OnceFunc(func() { close(u.released) })
	if r.ProtoMajor > 1 && httpcache.HasToken(r.Header["Expect"], "100-continue") {
		u.decided = make(chan struct{})
	}
	return u
}

func (u *upload) awaitsOrigin() bool { return u != nil && u.decided != nil }

// hear takes in the status of a reply from the origin.
func (u *upload) hear(status int) {
	if !u.awaitsOrigin() {
		return
	}
	u.decide.Do(func() {
		u.refused = status >= http.StatusMultipleChoices
		if !u.refused {
			close(u.decided)
		}
	})
}

// abandon ends the wait of a body that the origin has refused, once the client has the refusal.
func (u *upload) abandon() {
	if !u.awaitsOrigin() {
		return
	}
	u.hear(http.StatusBadGateway)
	if u.refused {
		close(u.decided)
	}
}

func (u *upload) Read(p []byte) (int, error) {
	if u.awaitsOrigin() {
		silence := time.AfterFunc(continueAfter, func() { u.hear(http.StatusContinue) })
		<-u.decided
		silence.Stop()
		if u.refused {
			return 0, io.ErrClosedPipe
		}
	}
	n, err := u.source.Read(p)
	u.reads.Add(1)
	if err == io.EOF {
		u.ended.Store(true)
	}
	return n, err
}

func (u *upload) Close() error {
	u.release()
	return nil
}

// uploadGoesOn reports whether the rest of the request's body still goes to the origin after its reply.
func (o *originCall) uploadGoesOn(reply *originReply) bool {
	r := o.request
	switch {
	case o.upload.ended.Load():
		return true // only its last bytes may be left
	case r.SignedIn && reply.Status == http.StatusUnauthorized:
		// The next step of a login needs the same connections, so this request must end on both.
		return r.raw.ProtoMajor == 1 && !reply.response.Close
	case reply.Status >= http.StatusMultipleChoices:
		return false
	case r.Header["Expect"] != nil && o.upload.reads.Load() == 0:
		return false // a client that awaited a 100 and got the final reply instead sends nothing
	}
	// The client of a stream may wait for the reply's end, which it sees before the handler returns only if that has a length.
	return r.raw.ContentLength > 0 || r.raw.ProtoMajor == 1 && reply.size >= 0
}

// leavesBodyUnread reports whether the reply leaves some of the request on a connection that can carry nothing else meanwhile.
func (o *originCall) leavesBodyUnread() bool {
	raw := o.request.raw
	if raw.ProtoMajor > 1 || raw.ContentLength == 0 {
		return false
	}
	return o.upload == nil || !o.upload.ended.Load() && !o.upload.goesOn
}

// These bound the wait for an upload that the origin has answered.
const (
	uploadStartLimit = 10 * time.Second
	uploadStallLimit = 2 * time.Minute
	maxDiscarded     = 256 << 10
)

// finishUpload lets a body reach an origin that has answered before its end. The client has been sent the whole reply.
func (o *originCall) finishUpload(reply *originReply) {
	u := o.upload
	if u == nil || !u.goesOn {
		return
	}
	if !u.ended.Load() {
		o.client.Flush()
	}
	released := u.awaitRelease(o.request.context())
	if released && u.ended.Load() {
		impatience := time.AfterFunc(uploadStallLimit, reply.interrupt)
		defer impatience.Stop()
		_ = reply.response.Body.Close() // which waits for the last bytes to be sent
	}
	if u.ended.Load() || o.request.raw.ProtoMajor > 1 {
		return
	}
	// The origin has stopped reading, but the client was not told that its connection would close.
	if !released || !o.discardUpload() {
		panic(http.ErrAbortHandler)
	}
}

// awaitRelease reports whether the origin's side has done with the body. It gives up when nothing moves.
func (u *upload) awaitRelease(client context.Context) bool {
	for {
		reads, limit := u.reads.Load(), uploadStallLimit
		if reads == 0 {
			limit = uploadStartLimit
		}
		select {
		case <-u.released:
			return true
		case <-client.Done():
			return false
		case <-time.After(limit):
		}
		if u.reads.Load() == reads {
			return false
		}
	}
}

// discardUpload reads the rest of the body if that is short, and reports whether it was.
func (o *originCall) discardUpload() bool {
	_ = http.NewResponseController(o.client).SetReadDeadline(time.Now().Add(uploadStartLimit))
	_, err := io.CopyN(io.Discard, o.upload.source, maxDiscarded)
	return errors.Is(err, io.EOF)
}
