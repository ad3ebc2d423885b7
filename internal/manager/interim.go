package manager

import (
	"context"
	"errors"
	"maps"
	"net/http"
	"net/http/httptrace"
	"net/textproto"
	"sync"

	"github.com/dcc-cache/dcc/internal/httpcache"
)

const maxInterim = 32

var errEndlessInterim = errors.New("too many 1xx replies")

// interimReplies passes 1xx replies to the client until the final one arrives. They may come on another goroutine.
type interimReplies struct {
	client  http.ResponseWriter
	request *http.Request
	upload  *upload

	mu      sync.Mutex
	count   int
	stopped bool
}

func (i *interimReplies) trace(ctx context.Context) context.Context {
	return httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{Got1xxResponse: i.pass})
}

func (i *interimReplies) pass(status int, fields textproto.MIMEHeader) error {
	i.mu.Lock()
	defer i.mu.Unlock()
	i.count++
	if i.count > maxInterim {
		return errEndlessInterim
	}
	if status == http.StatusContinue && i.upload.awaitsOrigin() {
		i.upload.hear(status) // net/http then sends a 100 of its own
		return nil
	}
	unasked := status == http.StatusContinue && i.request.Header["Expect"] == nil
	if i.stopped || unasked || !i.request.ProtoAtLeast(1, 1) {
		return nil
	}
	h := i.client.Header()
	final := maps.Clone(h)
	maps.Copy(h, http.Header(fields))
	httpcache.RemoveHopByHop(h)
	i.client.WriteHeader(status)
	clear(h)
	maps.Copy(h, final)
	return nil
}

func (i *interimReplies) stop() {
	i.mu.Lock()
	defer i.mu.Unlock()
	i.stopped = true
}
