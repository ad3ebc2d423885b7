package ifrontend

import (
	"errors"
	"io"
	"sync"
)

// maxKept is how much of a request's body is kept, in case the origin asks for it over HTTP/1.1 instead.
const maxKept = 4 << 20

var errUploadGone = errors.New("the request must be sent again, but its body was too large to keep: repeat it")

// An upload lets several attempts read a request's body, each from the start.
type upload struct {
	source io.ReadCloser
	// reading is held while source is read. An attempt that has failed may still be
	// waiting for the client there, and what it gets then belongs to the next attempt.
	reading chan struct{}

	mu      sync.Mutex
	current *attemptBody
	kept    []byte // the last bytes of the source
	dropped int64  // how many came before kept
	err     error  // with which the source has ended
	// final says that there will be no further attempt, and settled that Fetch has returned.
	final, settled bool
}

func newUpload(source io.ReadCloser) *upload {
	return &upload{source: source, reading: make(chan struct{}, 1)}
}

// canRestart reports whether the body can be sent again. A request with no body has a nil upload.
func (u *upload) canRestart() bool {
	if u == nil {
		return true
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.dropped == 0
}

// restart returns the body for a new attempt, and ends that of the one before.
func (u *upload) restart() (io.ReadCloser, error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.dropped > 0 {
		return nil, errUploadGone
	}
	u.current = &attemptBody{upload: u}
	return u.current, nil
}

// stopKeeping says that the current attempt is the last.
func (u *upload) stopKeeping() {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.final = true
}

// settle has the source closed when the last attempt has done with it.
func (u *upload) settle() {
	u.mu.Lock()
	u.final, u.settled = true, true
	unused := u.current == nil || u.current.closed
	u.mu.Unlock()
	if unused {
		_ = u.source.Close()
	}
}

// An attemptBody is one attempt's view of an upload.
type attemptBody struct {
	upload *upload
	// These are guarded by the upload's mu.
	offset int64
	closed bool
}

func (b *attemptBody) Read(p []byte) (int, error) {
	u := b.upload
	n, answered, err := b.readKept(p)
	if answered {
		return n, err
	}
	u.reading <- struct{}{}
	defer func() { <-u.reading }()
	n, answered, err = b.readKept(p)
	if answered {
		return n, err
	}
	n, err = u.source.Read(p)

	u.mu.Lock()
	defer u.mu.Unlock()
	u.err = err
	b.offset += int64(n)
	if u.current == b && (u.final || u.dropped > 0 || len(u.kept)+n > maxKept) {
		u.kept = nil
		u.dropped = b.offset
	} else {
		u.kept = append(u.kept, p[:n]...)
	}
	return n, err
}

// readKept answers a Read if that needs nothing new from the source.
func (b *attemptBody) readKept(p []byte) (n int, answered bool, err error) {
	u := b.upload
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.current != b {
		return 0, true, io.ErrClosedPipe
	}
	n = copy(p, u.kept[b.offset-u.dropped:])
	b.offset += int64(n)
	if n > 0 {
		return n, true, nil
	}
	return 0, u.err != nil, u.err
}

func (b *attemptBody) Close() error {
	u := b.upload
	u.mu.Lock()
	last := u.settled && u.current == b && !b.closed
	b.closed = true
	u.mu.Unlock()
	if last {
		return u.source.Close()
	}
	return nil
}
