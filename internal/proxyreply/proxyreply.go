// Package proxyreply writes the replies that dcc makes up itself.
package proxyreply

import (
	"io"
	"maps"
	"net/http"
	"strconv"
	"strings"

	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/text/printable"
)

// Via is dcc's member of the Via field of a reply.
const Via = "1.1 dcc"

// An Error is a failure or refusal, as the client is to see it.
type Error struct {
	Status int
	// Text says what failed and what to do. It may quote a request or an origin.
	Text string
	// Forward is set if the request went to the origin.
	Forward httpcache.Forward
}

func (e Error) Error() string { return e.Text }

// Response returns e as plain text that no browser will interpret or keep.
func (e Error) Response() *http.Response {
	body := "dcc: " + printable.Text(e.Text) + "\n"
	return &http.Response{
		StatusCode: e.Status, ProtoMajor: 1, ProtoMinor: 1, Close: true,
		ContentLength: int64(len(body)), Body: io.NopCloser(strings.NewReader(body)),
		Header: http.Header{
			"Content-Type": {"text/plain; charset=utf-8"}, "X-Content-Type-Options": {"nosniff"}, "Cache-Control": {"no-store"},
			"Via": {Via}, "Cache-Status": {httpcache.Status{Forward: e.Forward, Detail: "error"}.String()},
		},
	}
}

// Send answers a request with e.
func (e Error) Send(w http.ResponseWriter) {
	response := e.Response()
	maps.Copy(w.Header(), response.Header)
	w.Header().Set("Content-Length", strconv.FormatInt(response.ContentLength, 10))
	w.WriteHeader(e.Status)
	_, _ = io.Copy(w, response.Body)
}
