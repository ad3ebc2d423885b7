package playback

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/dcc-cache/dcc/internal/ca"
	"github.com/dcc-cache/dcc/internal/net/handoff"
)

// quietTime is how long the origin must go unasked, before a cache counts as done with what it does in the background.
const quietTime = 500 * time.Millisecond

// An Origin stands for all the hosts of a script. Caches use it as their parent proxy, on loopback.
// It answers every request and ends every tunnel itself, and never connects to anything.
type Origin struct {
	Addr string

	script    *Script
	authority *ca.Authority
	documents map[string]*document // by documentName
	server    http.Server
	tunnels   *handoff.Listener
	// events grows when a request begins.
	events atomic.Int64
}

// StartOrigin starts an origin whose certificates come from authority.
func StartOrigin(script *Script, authority *ca.Authority) (*Origin, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	o := &Origin{Addr: listener.Addr().String(), script: script, authority: authority, documents: map[string]*document{}}
	began := time.Now()
	for _, step := range script.Steps {
		o.documents[documentName(step.Method, step.target)] = &document{Step: step, began: began, bodies: map[string]body{}}
	}
	o.tunnels = handoff.NewListener(listener.Addr())
	o.server.Handler, o.server.ErrorLog = http.HandlerFunc(o.serve), log.New(io.Discard, "", 0)
	go func() { _ = o.server.Serve(listener) }()
	go func() { _ = o.server.Serve(o.tunnels) }()
	return o, nil
}

// Close stops the origin.
func (o *Origin) Close() { _ = o.server.Close() }

func (o *Origin) serve(w http.ResponseWriter, r *http.Request) {
	o.events.Add(1)
	if r.Method == http.MethodConnect {
		o.endTunnel(w, r)
		return
	}
	_, _ = io.Copy(io.Discard, r.Body)
	target := *r.URL
	if r.TLS != nil {
		target.Scheme, target.Host = "https", r.Host
	}
	found := o.documents[documentName(r.Method, &target)]
	if found == nil && r.Method == http.MethodHead {
		found = o.documents[documentName(http.MethodGet, &target)]
	}
	if found == nil {
		w.Header().Set("Cache-Control", "no-store")
		http.Error(w, "The recording has no such request.", http.StatusNotFound)
		return
	}
	found.ServeHTTP(w, r)
}

// endTunnel accepts a CONNECT, and serves what comes through it as the host that it names.
func (o *Origin) endTunnel(w http.ResponseWriter, r *http.Request) {
	certificate, err := o.authority.Certificate(r.URL.Hostname())
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadGateway)
		return
	}
	conn, _, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return
	}
	_, _ = io.WriteString(conn, "HTTP/1.1 200 OK\r\n\r\n") // The server notices a broken connection.
	o.tunnels.Offer(tls.Server(conn, &tls.Config{Certificates: []tls.Certificate{*certificate}}))
}

// awaitQuiet returns once the caches have stopped asking.
func (o *Origin) awaitQuiet(ctx context.Context) error {
	for range time.Minute / quietTime {
		before := o.events.Load()
		select {
		case <-time.After(quietTime):
		case <-ctx.Done():
			return ctx.Err()
		}
		if o.events.Load() == before {
			return nil
		}
	}
	return errors.New("the cache still asks the origin a minute after the last request")
}
