package manager

import (
	"context"
	"errors"
	"io"
	"maps"
	"net/http"
	"net/http/httptrace"
	"net/textproto"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/dcc-cache/dcc/ifrontend"
	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/net/duplex"
	"github.com/dcc-cache/dcc/internal/proxyreply"
	"github.com/dcc-cache/dcc/internal/traffic"
)

// pass sends the request on as it is, and acts on what a write has changed before the client hears of it.
func (x *exchange) pass() {
	x.endSearch()
	out := x.outbound()
	if !x.spendHop(out) {
		return
	}
	if out.Body != nil {
		_ = http.NewResponseController(x.w).EnableFullDuplex() // HTTP/2 always is
	}
	if out.Method == http.MethodPost { // a search that asks nobody, and only hears what overtakes the reply
		x.search = x.m.config.Directory.Search(&x.query, nil)
	}
	reply, err := x.ask(out)
	overtaken := x.search == nil || x.search.Overtaken()
	x.endSearch()
	defer x.upload.abandon()
	if err != nil {
		x.failToPass(err)
		return
	}
	x.upload.hear(reply.Status)
	defer reply.close()
	switch {
	case reply.Status == http.StatusSwitchingProtocols:
		x.switchProtocols(reply)
		return
	case x.request.Invalidates(reply.Status):
		if x.invalidate(reply); !overtaken && x.storePosted(reply) {
			return
		}
	case x.r.Method == http.MethodGet:
		reply.checkHash(x.match(reply.Header.Get("Content-Type")))
	}
	if x.forward != httpcache.ByMethod && x.r.ContentLength == 0 {
		x.passVersion(reply)
	}
	x.relay(reply)
}

// failToPass tells the client that its request drew no reply.
func (x *exchange) failToPass(err error) {
	x.clientGone()
	failure, _ := errors.AsType[*ifrontend.Failure](err)
	if failure != nil && failure.Dropped && x.r.ProtoMajor == 1 && !x.background {
		// A client that sees its own connection dropped decides for itself whether to repeat the request.
		panic(http.ErrAbortHandler)
	}
	problem := explain(err)
	problem.Forward = x.forward
	problem.Send(x.w)
}

// spendHop counts Max-Forwards down, and answers for the origin when it has run out (RFC 9110 §7.6.2).
func (x *exchange) spendHop(out *http.Request) bool {
	hops, err := strconv.ParseUint(out.Header.Get("Max-Forwards"), 10, 31)
	switch {
	case err != nil || out.Method != http.MethodOptions && out.Method != http.MethodTrace:
	case hops > 0:
		out.Header.Set("Max-Forwards", strconv.FormatUint(hops-1, 10))
	case out.Method == http.MethodTrace:
		proxyreply.Error{Status: http.StatusMethodNotAllowed, Text: "the proxy does not echo TRACE requests"}.Send(x.w)
		return false
	default:
		sign(x.w.Header(), httpcache.Status{})
		return false
	}
	return true
}

// keyOf resolves a field of a reply that names a URL. It returns "" for one of another origin.
func (x *exchange) keyOf(reference string) string {
	target, err := x.r.URL.Parse(reference)
	if err != nil || reference == "" {
		return ""
	}
	key, _ := x.m.cacheKey(target.Scheme, target.Host, target.RequestURI())
	if root, _ := x.m.cacheKey(x.r.URL.Scheme, x.r.URL.Host, "/"); !strings.HasPrefix(key, root) {
		return ""
	}
	return key
}

// invalidate drops, at every node, what a successful write has changed (RFC 9111 §4.4).
func (x *exchange) invalidate(reply *originReply) {
	keys := []string{x.query.URL, x.keyOf(reply.Header.Get("Location")), x.keyOf(reply.Header.Get("Content-Location"))}
	slices.Sort(keys)
	x.query.Local = reply.local && !x.m.config.OneMachine
	var all sync.WaitGroup
	for _, key := range slices.Compact(keys) {
		if key == "" {
			continue
		}
		if x.session != nil {
			x.session.Use(key)
		}
		all.Go(func() {
			update := x.m.config.Directory.Invalidate(x.m.ctx, key, x.query.Local)
			if target, err := url.Parse(key); update && err == nil && !strings.Contains(key, " ") {
				r := newRequest(x.m.ctx, target, anonymous(x.r.Header))
				r.RemoteAddr = x.r.RemoteAddr
				x.m.spawn(func() { x.m.runErrand(r) })
			}
		})
	}
	all.Wait()
}

// storePosted keeps the reply to a POST that says it is the URL's new content (RFC 9110 §9.3.3).
func (x *exchange) storePosted(reply *originReply) bool {
	if x.r.Method != http.MethodPost || reply.Status != http.StatusOK || x.keyOf(reply.Header.Get("Content-Location")) != x.query.URL {
		return false
	}
	stored, verdict, shareable := x.admit(reply, 0)
	if !shareable || !reply.isKeepable() || verdict.Immutable {
		return false
	}
	x.query.Reload, x.query.Alone, x.query.Lazy, x.query.Late, x.request.Conditional = true, true, true, true, false
	x.search = x.m.config.Directory.Search(&x.query, nil)
	for doc := x.search.Next(x.r.Context()); doc != nil; doc = x.search.Next(x.r.Context()) {
		doc.Close()
	}
	x.store(reply, stored, verdict)
	return true
}

// relay sends the origin's reply to the client and nowhere else.
func (x *exchange) relay(reply *originReply) {
	x.endSearch()
	x.setStale(nil)
	x.source = traffic.Origin
	defer context.AfterFunc(x.r.Context(), reply.cancel)()
	h := x.w.Header()
	maps.Copy(h, reply.Header)
	sign(h, x.forwarded())
	for name := range reply.response.Trailer {
		h.Add("Trailer", name)
	}
	status := reply.Status
	if x.widened && status == http.StatusOK && reply.size > 0 && httpcache.HasToken(h["Accept-Ranges"], "bytes") {
		status, h["Content-Range"] = http.StatusPartialContent, []string{httpcache.Range{Length: reply.size}.ContentRange(reply.size)}
	}
	if status == http.StatusNotModified {
		delete(h, "Content-Length") // some HTTP/2 clients would wait for the body
	}
	if x.w.WriteHeader(status); status == http.StatusNotModified || status == http.StatusNoContent || x.r.Method == http.MethodHead || x.background {
		return
	}
	x.finish(x.stream(reply.body, reply.size))
	x.sendTrailers(reply)
}

// sendTrailers may be called once the reply's body has ended.
func (x *exchange) sendTrailers(reply *originReply) {
	for name, values := range reply.response.Trailer {
		x.w.Header()[http.TrailerPrefix+name] = values
	}
}

// switchProtocols joins the two connections, as for a WebSocket.
func (x *exchange) switchProtocols(reply *originReply) {
	origin, upgraded := reply.response.Body.(io.ReadWriteCloser)
	if !upgraded {
		proxyreply.Error{Status: http.StatusBadGateway, Text: x.r.URL.Host + " switched to no protocol", Forward: x.forward}.Send(x.w)
		return
	}
	client, buffered, err := http.NewResponseController(x.w).Hijack()
	if err != nil {
		x.finish(err)
		return
	}
	defer func() { _ = client.Close() }()
	x.source, x.w.status = traffic.Origin, reply.Status
	h := reply.Header
	h["Connection"], h["Upgrade"] = []string{"Upgrade"}, reply.upgrade
	sign(h, httpcache.Status{Forward: x.forward})
	_, _ = buffered.WriteString("HTTP/1.1 101 Switching Protocols\r\n")
	_ = h.Write(buffered)
	if _, _ = buffered.WriteString("\r\n"); buffered.Flush() != nil {
		return
	}
	duplex.Join(client, buffered, origin)
}

var errEndlessInterim = errors.New("too many 1xx replies")

// An interimRelay passes 1xx replies to the client until the final one arrives.
type interimRelay struct {
	x       *exchange
	upload  *upload
	mu      sync.Mutex
	stopped bool
}

func (i *interimRelay) trace(ctx context.Context) context.Context {
	const most = 32
	count := 0
	return httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{Got1xxResponse: func(status int, fields textproto.MIMEHeader) error {
		i.mu.Lock()
		defer i.mu.Unlock()
		if count++; count > most {
			return errEndlessInterim
		}
		if status == http.StatusContinue && i.upload.awaitsOrigin() {
			i.upload.hear(status) // net/http then sends a 100 of its own
			return nil
		}
		unasked := status == http.StatusContinue && i.x.r.Header["Expect"] == nil
		if !i.stopped && !unasked && i.x.r.ProtoAtLeast(1, 1) {
			h := i.x.w.Header()
			final := maps.Clone(h)
			maps.Copy(h, http.Header(fields))
			httpcache.RemoveHopByHop(h)
			i.x.w.WriteHeader(status)
			clear(h)
			maps.Copy(h, final)
		}
		return nil
	}})
}

func (i *interimRelay) stop() {
	i.mu.Lock()
	defer i.mu.Unlock()
	i.stopped = true
}
