package manager

import (
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/dcc-cache/dcc/ifrontend"
)

// OpenCopy is for a Source that has been redirected to a URL of which the cluster may have a copy. It returns the 200 or 206
// that an anonymous GET of the same range would draw, or nil if there is no copy or no such reply. The caller closes the body.
func (m *Manager) OpenCopy(r *http.Request) *ifrontend.Response {
	reader, writer := io.Pipe()
	client := &pipedClient{PipeWriter: writer, header: http.Header{}, head: make(chan *http.Response, 1)}
	fields := anonymous(r.Header)
	if r.Header["Range"] != nil {
		fields["Range"] = r.Header["Range"]
	}
	x := m.newExchange(client, newGet(r.Context(), r.URL, fields), toWarm)
	former, isAnother := x.request.formerKey()
	hasCopy := m.isListed(r.Context(), x.request.key, copyPatience) || isAnother && m.isListed(r.Context(), former, copyPatience)
	if !hasCopy {
		x.close()
		return nil
	}
	m.spawn(func() {
		defer x.close()
		x.run()
		client.WriteHeader(http.StatusBadGateway) // Nothing has been sent if the request was cancelled.
		_ = writer.CloseWithError(x.outcome.broken)
	})
	response := <-client.head
	if response.StatusCode != http.StatusOK && response.StatusCode != http.StatusPartialContent {
		_ = reader.Close()
		return nil
	}
	response.Body = reader
	response.Request = r
	return &ifrontend.Response{Response: response}
}

// copyPatience is how long OpenCopy waits to hear whether a peer has a copy.
const copyPatience = 200 * time.Millisecond

// A pipedClient turns what the manager sends into a response.
type pipedClient struct {
	*io.PipeWriter
	header  http.Header
	head    chan *http.Response
	hasHead bool
}

func (c *pipedClient) Header() http.Header { return c.header }

func (c *pipedClient) WriteHeader(status int) {
	if status < http.StatusOK || c.hasHead {
		return
	}
	c.hasHead = true
	size, err := strconv.ParseInt(c.header.Get("Content-Length"), 10, 64)
	if err != nil {
		size = -1
	}
	c.head <- &http.Response{StatusCode: status, ProtoMajor: 1, ProtoMinor: 1, Header: c.header.Clone(), ContentLength: size}
}

func (c *pipedClient) Write(p []byte) (int, error) {
	c.WriteHeader(http.StatusOK)
	return c.PipeWriter.Write(p)
}
