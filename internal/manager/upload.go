package manager

import (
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
	source         io.Reader
	started, ended atomic.Bool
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
	u.started.Store(true)
	if err == io.EOF {
		u.ended.Store(true)
	}
	return n, err
}

func (u *upload) Close() error {
	u.release()
	return nil
}

// uploadGoesOn reports whether the rest of the request's body still goes to the origin after a reply with that status.
func (o *originCall) uploadGoesOn(status int) bool {
	r := o.request
	if o.upload == nil {
		return false
	}
	// The next step of a login needs the same connections, so this request must end on both.
	if r.SignedIn && status == http.StatusUnauthorized {
		return r.raw.ProtoMajor == 1
	}
	// A client that awaited a 100 and got the final reply instead sends nothing.
	return status < http.StatusMultipleChoices && (o.upload.started.Load() || r.Header["Expect"] == nil)
}

// leavesBodyUnread reports whether a reply with that status leaves some of the request on a connection that can carry nothing else meanwhile.
func (o *originCall) leavesBodyUnread(status int) bool {
	raw := o.request.raw
	if raw.ProtoMajor > 1 || raw.ContentLength == 0 {
		return false
	}
	return o.upload == nil || !o.upload.ended.Load() && !o.uploadGoesOn(status)
}

// finishUpload lets a body reach an origin that has answered before its end. The client has the whole reply.
func (o *originCall) finishUpload(reply *originReply) {
	if reply == nil || !o.uploadGoesOn(reply.Status) {
		return
	}
	if !o.upload.ended.Load() {
		o.client.Flush()
	}
	select {
	case <-o.upload.released:
	case <-o.request.context().Done():
		if !o.upload.ended.Load() {
			panic(http.ErrAbortHandler)
		}
	}
	_ = reply.response.Body.Close() // which waits for the last bytes to be sent
	if o.upload.ended.Load() || o.request.raw.ProtoMajor > 1 {
		return
	}
	// The origin has stopped reading, but the client was not told that its connection would close.
	_, err := io.Copy(io.Discard, o.upload.source)
	if err != nil {
		panic(http.ErrAbortHandler)
	}
}
