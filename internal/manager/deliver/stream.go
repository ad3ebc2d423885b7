package deliver

import (
	"io"
	"net/http"
	"sync"
	"time"
)

const bufferSize = 256 << 10

var buffers = sync.Pool{New: func() any { return new([bufferSize]byte) }}

// Stream copies a body to a client, and sends each piece as it comes. size is -1 if it is unknown.
func Stream(w http.ResponseWriter, source io.Reader, size int64) error {
	_, err := stream(client{w: w}, struct{ io.Reader }{source}, size)
	return err
}

// stream lets a source that is an io.WriterTo write for itself, which an extent does by sendfile.
func stream(to client, source io.Reader, size int64) (int64, error) {
	// The head of a short reply can wait for its body, and share its packet.
	if size < 0 || size > 16<<10 {
		Flush(to.w)
	}
	if direct, ok := source.(io.WriterTo); ok {
		return direct.WriteTo(to)
	}
	buf, _ := buffers.Get().(*[bufferSize]byte)
	defer buffers.Put(buf)
	return io.CopyBuffer(struct{ io.Writer }{to}, source, buf[:])
}

// Flush sends the client what net/http has buffered.
func Flush(w http.ResponseWriter) {
	if flusher, ok := w.(http.Flusher); ok {
		flusher.Flush()
	}
}

// A client gets each piece at once.
type client struct {
	w http.ResponseWriter
	// stall is paused during each write, since a slow client is no stall of the source.
	stall *stallTimer
}

func (c client) Write(p []byte) (int, error) {
	c.stall.stop()
	defer c.stall.start()
	n, err := c.w.Write(p)
	Flush(c.w)
	return n, err
}

func (c client) ReadFrom(file io.Reader) (int64, error) {
	c.stall.stop()
	defer c.stall.start()
	Flush(c.w) // or net/http copies the first bytes itself
	return io.Copy(c.w, file)
}

// stallLimit is how long a request waits for more of another's fetch before it makes its own.
const stallLimit = 30 * time.Second

// A stallTimer runs while a request waits for another's fetch. A nil one never does.
type stallTimer struct{ timer *time.Timer }

func newStallTimer(onStall func()) *stallTimer {
	timer := time.AfterFunc(stallLimit, onStall)
	timer.Stop()
	return &stallTimer{timer}
}

func (s *stallTimer) start() {
	if s != nil {
		s.timer.Reset(stallLimit)
	}
}

func (s *stallTimer) stop() {
	if s != nil {
		s.timer.Stop()
	}
}
