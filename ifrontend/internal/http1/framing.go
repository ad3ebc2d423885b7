package http1

import (
	"bufio"
	"errors"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/dcc-cache/dcc/internal/httpcache"
)

// A framing says where a reply's body ends (RFC 9112 §6.3).
type framing struct {
	// length is what the reply declares, or -1. With neither a length nor chunks, the body ends with the connection.
	length  int64
	chunked bool
	// bodiless says that no body follows, whatever the length.
	bodiless bool
}

var errTwoLengths = errors.New("it has Content-Length fields that disagree")

// frame works out the framing of a final reply, and leaves at most one Content-Length in its fields.
func (h *head) frame(method string, in *bufio.Reader) (framing, error) {
	f := framing{length: -1}
	f.bodiless = method == http.MethodHead || h.status == http.StatusNoContent || h.status == http.StatusNotModified
	lengths, codings := h.fields["Content-Length"], h.fields["Transfer-Encoding"]
	delete(h.fields, "Content-Length")
	delete(h.fields, "Transfer-Encoding")
	if codings != nil && !f.bodiless {
		plain := len(codings) == 1 && strings.EqualFold(codings[0], "chunked")
		h.doubtful = h.doubtful || !plain || lengths != nil || h.minor == 0
		// HTTP/1.0 has no chunks. curl believes such a field and Chromium does not, so the body decides.
		f.chunked = httpguts.HeaderValuesContainsToken(codings, "chunked") && (h.minor > 0 || startsWithChunk(in))
	}
	if lengths != nil && !f.chunked {
		var err error
		f.length, err = h.parseLength(lengths)
		if err != nil && !f.bodiless {
			return f, err
		}
	}
	if h.status == http.StatusNoContent && (f.length > 0 || codings != nil) {
		h.doubtful = true
		f.length = -1
	}
	if h.status == http.StatusResetContent && f.length < 0 && !f.chunked {
		// Browsers expect no body here, so the origin may never close the connection.
		h.doubtful = true
		f.length = 0
	}
	if f.length >= 0 {
		h.fields["Content-Length"] = []string{strconv.FormatInt(f.length, 10)}
	}
	return f, nil
}

// parseLength returns -1 for a length that is no number.
func (h *head) parseLength(lines []string) (int64, error) {
	values := slices.Collect(httpcache.Elements(lines...))
	if len(values) != 1 || len(lines) != 1 || values[0] != lines[0] {
		h.doubtful = true
	}
	values = slices.Compact(values)
	if len(values) > 1 {
		return -1, errTwoLengths
	}
	if len(values) == 1 {
		length, err := strconv.ParseUint(values[0], 10, 63)
		if err == nil {
			return int64(length), nil
		}
	}
	h.doubtful = true
	return -1, nil
}

// endsWithConnection reports whether only the connection's end can end the body.
func (f framing) endsWithConnection() bool { return !f.bodiless && !f.chunked && f.length < 0 }

// reader returns the body. If it is chunked, its trailers go to the response.
func (f framing) reader(in *bufio.Reader, response *http.Response) io.Reader {
	switch {
	case f.chunked:
		return &chunkReader{in: in, response: response}
	case f.length >= 0:
		return &sizedReader{in: in, left: f.length}
	}
	return in
}

// A sizedReader returns io.EOF with the last bytes, so that the connection is free before the client has them.
type sizedReader struct {
	in   io.Reader
	left int64
}

func (s *sizedReader) Read(p []byte) (int, error) {
	n, err := s.in.Read(p[:min(int64(len(p)), s.left)])
	s.left -= int64(n)
	if s.left == 0 {
		return n, io.EOF
	}
	return n, unexpectedIfEOF(err)
}

func unexpectedIfEOF(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}

// keepsAlive reports whether the origin will take another request on the connection.
func (h *head) keepsAlive() bool {
	says := func(token string) bool {
		return httpguts.HeaderValuesContainsToken(h.fields["Connection"], token) ||
			httpguts.HeaderValuesContainsToken(h.fields["Proxy-Connection"], token)
	}
	return !says("close") && (h.minor > 0 || says("keep-alive"))
}

// keepAliveTimeout returns how long the origin says that it keeps an unused connection, and whether it says.
func (h *head) keepAliveTimeout() (time.Duration, bool) {
	for element := range httpcache.Elements(h.fields["Keep-Alive"]...) {
		name, value, _ := strings.Cut(element, "=")
		seconds, err := strconv.ParseUint(strings.Trim(value, `" `), 10, 31)
		if err == nil && strings.EqualFold(strings.TrimSpace(name), "timeout") {
			return time.Duration(seconds) * time.Second, true
		}
	}
	return 0, false
}
