package ifrontend

import (
	"bytes"
	"errors"
	"net"
	"strings"
	"sync/atomic"
	"time"
)

// A tap shows a reply's head as it was sent. net/http drops a Connection field
// that says close, with the hop-by-hop fields that it names, and makes up a
// Cache-Control field for Pragma. It also lets two framings pass.
type tap struct {
	net.Conn
	head  atomic.Pointer[rawHead]
	timed bool
}

var errTwoFramings = errors.New("it has both Content-Length and Transfer-Encoding")

// record has the next reply's head read into h.
func (t *tap) record(h *rawHead) {
	*h = rawHead{}
	t.head.Store(h)
}

func (t *tap) Read(p []byte) (int, error) {
	n, err := t.Conn.Read(p)
	h := t.head.Load()
	if h == nil {
		return n, err
	}
	if h.scan(p[:n]) {
		t.head.CompareAndSwap(h, nil)
	}
	if h.hasLength && h.hasEncoding {
		return 0, errTwoFramings
	}
	// An origin may think for long, but a head that has begun must end soon.
	if inHead := h.started || len(h.partial) > 0; inHead != t.timed {
		deadline := time.Time{}
		if t.timed = inHead; inHead {
			deadline = time.Now().Add(headTimeout)
		}
		_ = t.SetReadDeadline(deadline)
	}
	return n, err
}

// CloseWrite keeps half-close working after a switch of protocols.
func (t *tap) CloseWrite() error {
	if conn, ok := t.Conn.(interface{ CloseWrite() error }); ok {
		return conn.CloseWrite()
	}
	return errors.ErrUnsupported
}

// rawHead is what net/http loses of a head. net/http also bounds its size.
type rawHead struct {
	partial        []byte // a line so far
	started, final bool
	complete       bool
	connection     []string

	// following is how much came after the head, in the read that ended it.
	following int

	hasCacheControl, hasLength, hasEncoding bool
}

// scan takes more of a reply, and reports whether the final head has ended.
func (h *rawHead) scan(data []byte) bool {
	left := len(data)
	for line := range bytes.Lines(data) {
		left -= len(line)
		if len(h.partial) > 0 || line[len(line)-1] != '\n' {
			if h.partial = append(h.partial, line...); line[len(line)-1] != '\n' {
				break
			}
			line, h.partial = h.partial, nil
		}
		line = bytes.TrimRight(line, "\r\n")
		name, value, _ := bytes.Cut(line, []byte(":"))
		switch {
		case !h.started:
			_, status, _ := bytes.Cut(line, []byte(" "))
			status = bytes.TrimLeft(status, " ")
			*h = rawHead{started: true, final: !bytes.HasPrefix(status, []byte("1")) || bytes.HasPrefix(status, []byte("101"))}
		case len(line) == 0:
			if h.started, h.complete = false, h.final; h.complete {
				h.following = left
				return true
			}
		case bytes.EqualFold(name, []byte("Connection")):
			h.connection = append(h.connection, strings.TrimSpace(string(value)))
		case bytes.EqualFold(name, []byte("Cache-Control")):
			h.hasCacheControl = true
		case bytes.EqualFold(name, []byte("Content-Length")):
			h.hasLength = true
		case bytes.EqualFold(name, []byte("Transfer-Encoding")):
			h.hasEncoding = true
		}
	}
	return false
}

func (h *rawHead) restore(response *Response) {
	if !h.complete {
		return
	}
	response.Arrived = response.ContentLength >= 0 && response.ContentLength <= int64(h.following)
	if response.Header["Connection"] == nil && h.connection != nil {
		response.Header["Connection"] = h.connection
	}
	if !h.hasCacheControl {
		delete(response.Header, "Cache-Control")
	}
}
