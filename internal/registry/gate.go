package registry

import (
	"io"
	"maps"
	"net/http"

	"github.com/dcc-cache/dcc/internal/manager/deliver"
)

// A gate stands between the manager and a client. It holds back a reply that another attempt may improve on.
type gate struct {
	client http.ResponseWriter
	// lets decides on a reply by its status and its fields, which it may change. If it is nil, every reply is held.
	lets func(status int, fields http.Header) bool

	// open says that the reply has gone to the client. Otherwise held has it.
	open bool
	held heldReply
}

// A heldReply is a whole reply in memory. The manager sends none through a gate that is both long and held.
type heldReply struct {
	status int
	fields http.Header
	body   []byte
}

func newGate(client http.ResponseWriter, lets func(int, http.Header) bool) *gate {
	return &gate{client: client, lets: lets, held: heldReply{fields: http.Header{}}}
}

func (g *gate) Header() http.Header {
	if g.open {
		return g.client.Header()
	}
	return g.held.fields
}

func (g *gate) WriteHeader(status int) {
	if status < http.StatusOK || g.held.status != 0 {
		return
	}
	g.held.status = status
	g.open = g.lets != nil && g.lets(status, g.held.fields)
	if g.open {
		maps.Copy(g.client.Header(), g.held.fields)
		g.client.WriteHeader(status)
	}
}

func (g *gate) Write(p []byte) (int, error) {
	g.WriteHeader(http.StatusOK)
	if g.open {
		return g.client.Write(p)
	}
	if len(g.held.body)+len(p) > maxManifest {
		return 0, io.ErrShortWrite
	}
	g.held.body = append(g.held.body, p...)
	return len(p), nil
}

// ReadFrom lets sendfile reach the socket.
func (g *gate) ReadFrom(r io.Reader) (int64, error) {
	if g.open {
		return io.Copy(g.client, r)
	}
	return io.Copy(struct{ io.Writer }{g}, r)
}

func (g *gate) Flush() {
	if g.open {
		deliver.Flush(g.client)
	}
}

// send gives the reply to a client after all. net/http drops the body if that has sent a HEAD.
func (h heldReply) send(w http.ResponseWriter) {
	maps.Copy(w.Header(), h.fields)
	w.WriteHeader(h.status)
	_, _ = w.Write(h.body)
}
