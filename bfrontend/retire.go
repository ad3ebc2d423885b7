package bfrontend

import (
	"net/http"
)

// An interceptedReply ends its connection if the origin has turned out to need a tunnel. A client
// that kept the connection would otherwise make its second try on that, and fail again.
type interceptedReply struct {
	http.ResponseWriter
	server *Server
	target string
}

func (r *interceptedReply) WriteHeader(status int) {
	if status >= http.StatusOK && r.server.config.Bypasses(r.target) {
		// Under HTTP/2, net/http turns this into a GOAWAY.
		r.Header().Set("Connection", "close")
		r.server.conns.closeUnusedTo(r.target)
	}
	r.ResponseWriter.WriteHeader(status)
}

func (r *interceptedReply) Flush() { _ = r.FlushError() }

func (r *interceptedReply) FlushError() error {
	return http.NewResponseController(r.ResponseWriter).Flush()
}

func (r *interceptedReply) Unwrap() http.ResponseWriter { return r.ResponseWriter }

// closeUnusedTo closes the intercepted connections to a target that are between requests.
func (cs *connections) closeUnusedTo(target string) {
	for _, c := range cs.list() {
		if c.interceptedTarget() == target && c.quietFor() > idleAfter {
			c.trial.abandon()
			_ = c.socket.Close()
		}
	}
}
