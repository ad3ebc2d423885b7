// Package admin is how the commands talk to a running node: JSON over a
// loopback port of its own, with the credential in the node's data folder.
package admin

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/subtle"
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

	"github.com/dcc-cache/dcc/internal/safefile"
)

const (
	fileName   = "admin.json"
	fileFormat = 1
	maxBody    = 1 << 20
)

// contact is the file that says where a node is.
type contact struct {
	Addr  string `json:"addr"`
	Token string `json:"token"`
}

// An Operation is something that a command can ask of a node.
type Operation[In, Out any] struct {
	name string
	// slow says that it may take any time.
	slow bool
}

// A Server answers operations.
type Server struct {
	path  string
	token string
	mux   http.ServeMux
	http  http.Server
}

// Handle says how s carries out the operation.
func (o Operation[In, Out]) Handle(s *Server, do func(context.Context, In) (Out, error)) {
	s.mux.HandleFunc("POST /"+o.name, func(w http.ResponseWriter, r *http.Request) {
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

// Start listens, and leaves word of it in dir.
func (s *Server) Start(ctx context.Context, dir string) error {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	c := contact{listener.Addr().String(), rand.Text()}
	s.path, s.token = filepath.Join(dir, fileName), c.Token
	if err := safefile.Save(s.path, fileFormat, c); err != nil {
		return errors.Join(err, listener.Close())
	}
	s.mux.HandleFunc("/debug/pprof/", pprof.Index)
	s.mux.HandleFunc("/debug/pprof/profile", pprof.Profile)
	s.http.ReadHeaderTimeout = 5 * time.Second
	s.http.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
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
func (s *Server) Token() string { return s.token }

// Admits reports whether a request carries the credential.
func (s *Server) Admits(r *http.Request) bool {
	return s.token != "" && subtle.ConstantTimeCompare([]byte(r.Header.Get("Authorization")), []byte("Bearer "+s.token)) == 1
}

// Close lets the operations under way finish, for as long as ctx allows.
func (s *Server) Close(ctx context.Context) {
	if s.path != "" {
		_ = os.Remove(s.path)
	}
	_ = s.http.Shutdown(ctx)
	_ = s.http.Close()
}

// ErrNotRunning says that no node answers for a data folder.
var ErrNotRunning = errors.New("no node is running")

// IsListening reports whether a node has started in dir and not stopped cleanly.
func IsListening(dir string) bool {
	_, err := os.Stat(filepath.Join(dir, fileName))
	return err == nil
}

// Call asks the node whose data folder is dir.
func (o Operation[In, Out]) Call(ctx context.Context, dir string, in In) (out Out, err error) {
	notRunning := fmt.Errorf("%w in %s: start one with `dcc up`, or name its folder with --data", ErrNotRunning, dir)
	c, err := safefile.Load[contact](filepath.Join(dir, fileName), fileFormat)
	switch {
	case errors.Is(err, os.ErrNotExist):
		return out, notRunning
	case errors.Is(err, os.ErrPermission):
		return out, fmt.Errorf("the node in %s is another user's: run this with sudo", dir)
	case err != nil:
		return out, err
	}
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
	if err != nil {
		return out, err
	}
	request.Header.Set("Authorization", "Bearer "+c.Token)
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request) // with no proxy
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return out, fmt.Errorf("the node in %s does not answer: is it suspended?", dir)
	case errors.Is(err, context.Canceled):
		return out, errors.New("interrupted: `dcc status` shows whether it took effect")
	case err != nil:
		return out, notRunning
	}
	defer func() { _ = response.Body.Close() }()
	switch response.StatusCode {
	case http.StatusOK:
		return out, json.NewDecoder(response.Body).Decode(&out)
	case http.StatusConflict:
		message, _ := io.ReadAll(io.LimitReader(response.Body, maxBody))
		return out, errors.New(strings.TrimSpace(string(message)))
	}
	return out, notRunning // something else has its port now
}
