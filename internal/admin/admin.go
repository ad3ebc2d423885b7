// Package admin is how the commands talk to a running node: JSON over a
// loopback port of its own, with the credential in the node's data folder.
package admin

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/pprof"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/dcc-cache/dcc/internal/config"
)

const maxBody = 1 << 20

// An Operation is something that a command can ask of a node.
type Operation[In, Out any] struct {
	name string
	// slow says that it may take any time.
	slow bool
}

// A Server answers operations.
type Server struct {
	dir     string
	contact contact
	// saved is the contact's file as the server wrote it. While there is none, spare offers the contact.
	saved os.FileInfo
	spare io.Closer

	guestToken string

	mux, guestMux http.ServeMux
	http          http.Server
}

// Handle says how s carries out the operation.
func (o Operation[In, Out]) Handle(s *Server, do func(context.Context, In) (Out, error)) {
	s.mux.Handle("POST /"+o.name, handlerOf(do))
}

func handlerOf[In, Out any](do func(context.Context, In) (Out, error)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var in In
		var out Out
		err := json.NewDecoder(io.LimitReader(r.Body, maxBody)).Decode(&in)
		if err == nil {
			out, err = do(r.Context(), in)
		}
		if err != nil {
			http.Error(w, err.Error(), http.StatusConflict)
			return
		}
		_ = json.NewEncoder(w).Encode(out) // the command sees a broken reply
	})
}

// Start listens for the commands about dir, which find the server after Announce.
func (s *Server) Start(ctx context.Context, dir string) error {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	s.dir = dir
	s.contact = contact{listener.Addr().String(), rand.Text()}
	s.guestToken = rand.Text()
	s.mux.HandleFunc("/debug/pprof/", pprof.Index)
	s.mux.HandleFunc("/debug/pprof/profile", pprof.Profile)
	s.http.ReadHeaderTimeout = 5 * time.Second
	s.http.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if hasToken(r, s.guestToken) {
			s.serveGuest(w, r)
			return
		}
		if !s.Admits(r) {
			http.Error(w, "this needs the credential in the node's data folder", http.StatusUnauthorized)
			return
		}
		s.mux.ServeHTTP(w, r)
	})
	go func() { _ = s.http.Serve(listener) }()
	return nil
}

// Token returns the credential, which is new at each start.
func (s *Server) Token() string { return s.contact.Token }

// Admits reports whether a request carries the credential.
func (s *Server) Admits(r *http.Request) bool {
	return hasToken(r, s.contact.Token)
}

// Close lets the operations under way finish, for as long as ctx allows.
func (s *Server) Close(ctx context.Context) {
	if s.saved != nil {
		_ = os.Remove(filepath.Join(s.dir, fileName))
		s.withdrawFromGuests()
	}
	s.closeSpare()
	_ = s.http.Shutdown(ctx)
	_ = s.http.Close()
}

// ErrNotRunning says that no node answers for a data folder.
var ErrNotRunning = errors.New("no node is running")

func notRunning(dir string) error {
	if dir == config.PackagedData {
		return fmt.Errorf("%w in %s: start the service with `sudo systemctl start dcc`", ErrNotRunning, dir)
	}
	return fmt.Errorf("%w in %s: start one with `dcc up`, or name its folder with --data", ErrNotRunning, dir)
}

// Call asks the node whose data folder is dir.
func (o Operation[In, Out]) Call(ctx context.Context, dir string, in In) (out Out, err error) {
	contacts, err := findContacts(ctx, dir)
	if err != nil {
		return out, err
	}
	for _, c := range contacts {
		out, err = o.callAt(ctx, c, dir, in)
		if !errors.Is(err, ErrNotRunning) {
			return out, err
		}
	}
	return out, notRunning(dir)
}

func (o Operation[In, Out]) callAt(ctx context.Context, c contact, dir string, in In) (out Out, err error) {
	body, err := json.Marshal(in)
	if err != nil {
		return out, err
	}
	if !o.slow {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, 30*time.Second)
		defer cancel()
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://"+c.Addr+"/"+o.name, bytes.NewReader(body))
	if err != nil { // the contact is damaged
		return out, notRunning(dir)
	}
	request.Header.Set("Authorization", "Bearer "+c.Token)
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request) // with no proxy
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return out, fmt.Errorf("the node in %s does not answer: is it suspended?", dir)
	case errors.Is(err, context.Canceled):
		return out, errors.New("interrupted: `dcc status` shows whether it took effect")
	case err != nil:
		return out, notRunning(dir)
	}
	defer func() { _ = response.Body.Close() }()
	switch response.StatusCode {
	case http.StatusOK:
		return out, json.NewDecoder(response.Body).Decode(&out)
	case http.StatusForbidden:
		return out, needsSudo(dir)
	case http.StatusConflict:
		message, _ := io.ReadAll(io.LimitReader(response.Body, maxBody))
		return out, errors.New(strings.TrimSpace(string(message)))
	}
	return out, notRunning(dir) // something else has its port now
}
