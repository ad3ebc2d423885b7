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
	source io.Reader
	ended  atomic.Bool

	// Over HTTP/2, net/http tells a client that awaits a 100 to go on as soon as its body is read.
	// The first read therefore waits for decided, which closes when the origin has answered.
	// It is nil for other requests.
	decided chan struct{}
	decide  sync.Once
	refused bool
}

func newUpload(r *http.Request) *upload {
	u := &upload{source: r.Body}
	if r.ProtoMajor > 1 && httpcache.HasToken(r.Header["Expect"], "100-continue") {
		u.decided = make(chan struct{})
	}
	return u
}

// leavesBodyUnread reports whether some of the request's body is still on a connection that can carry nothing else meanwhile.
func (x *exchange) leavesBodyUnread() bool {
	return x.r.ProtoMajor == 1 && x.r.ContentLength != 0 && (x.upload == nil || !x.upload.ended.Load())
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
	if err == io.EOF {
		u.ended.Store(true)
	}
	return n, err
}

func (*upload) Close() error { return nil }
