package playback

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dcc-cache/dcc/internal/ca"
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
	tunnels   *tunnelListener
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
	o.tunnels = &tunnelListener{addr: listener.Addr(), opened: make(chan net.Conn), closed: make(chan struct{})}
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
	select {
	case o.tunnels.opened <- tls.Server(conn, &tls.Config{Certificates: []tls.Certificate{*certificate}}):
	case <-o.tunnels.closed:
		_ = conn.Close()
	}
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

// A tunnelListener hands tunnels to a server as new connections.
type tunnelListener struct {
	addr   net.Addr
	opened chan net.Conn
	closed chan struct{}
	once   sync.Once
}

func (l *tunnelListener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.opened:
		return conn, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *tunnelListener) Close() error {
	l.once.Do(func() { close(l.closed) })
	return nil
}

func (l *tunnelListener) Addr() net.Addr { return l.addr }
