// Package http1 sends requests to origins over HTTP/1.x.
//
// net/http's client will not do here. It refuses replies that browsers take, hides part of those that
// it accepts, and cannot keep a connection for one user. This package reads a reply about as
// leniently as Chromium does, and says when it had to guess. net/http still writes the request.
package http1

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"
)

const (
	// MaxHead is the size of the largest head, which is Chromium's limit too.
	MaxHead = 256 << 10
	// maxJunk is how many stray bytes may come before a status line.
	maxJunk = 4
)

var (
	errNotHTTP     = errors.New("it does not start with an HTTP status line")
	errHeadTooLong = fmt.Errorf("its head is over %d KiB", MaxHead>>10)
	errNUL         = errors.New("its head has a NUL byte")
)

// A head is a reply's status line and fields.
type head struct {
	minor  int // of the version, HTTP/1.minor
	status int
	fields http.Header
	// doubtful says that another parser might have read it differently.
	doubtful bool
	// cut says that the connection closed where the blank line should have been.
	cut bool
}

// readHead reads up to the blank line that ends a head.
func readHead(in *bufio.Reader) (*head, error) {
	junk, err := skipJunk(in)
	if err != nil {
		return nil, err
	}
	text, cut, err := readHeadText(in)
	if err != nil {
		return nil, err
	}
	h, err := parseHead(text)
	if err != nil {
		return nil, err
	}
	h.cut = cut
	h.doubtful = h.doubtful || junk > 0 || cut
	return h, nil
}

// skipJunk finds the status line, and returns how many bytes were before it. Most often
// they are a line end that the server sent behind its previous body.
func skipJunk(in *bufio.Reader) (int, error) {
	for skipped := 0; skipped <= maxJunk; skipped++ {
		start, err := in.Peek(len("HTTP"))
		if err != nil {
			return skipped, err
		}
		// Shoutcast's radio servers write ICY in place of a version.
		if bytes.EqualFold(start, []byte("HTTP")) || string(start) == "ICY " {
			return skipped, nil
		}
		_, _ = in.Discard(1)
	}
	return 0, errNotHTTP
}

// readHeadText returns the lines of a head. cut says that the input ended after a line, but before the blank one.
func readHeadText(in *bufio.Reader) (text string, cut bool, err error) {
	var lines strings.Builder
	lines.Grow(min(in.Buffered(), 512))
	for atLineStart := true; ; {
		piece, err := in.ReadSlice('\n')
		if atLineStart && (string(piece) == "\r\n" || string(piece) == "\n") {
			return lines.String(), false, nil
		}
		lines.Write(piece)
		switch {
		case lines.Len() > MaxHead:
			return "", false, errHeadTooLong
		case errors.Is(err, io.EOF) && atLineStart && len(piece) == 0:
			return lines.String(), true, nil
		case errors.Is(err, io.EOF):
			return "", false, io.ErrUnexpectedEOF
		case err != nil && !errors.Is(err, bufio.ErrBufferFull):
			return "", false, err
		}
		atLineStart = err == nil
	}
}

func parseHead(text string) (*head, error) {
	if strings.IndexByte(text, 0) >= 0 {
		return nil, errNUL
	}
	h := &head{fields: make(http.Header, min(strings.Count(text, "\n"), 64))}
	if strings.Count(text, "\r") != strings.Count(text, "\r\n") {
		// A carriage return on its own ends a line too.
		text = strings.ReplaceAll(text, "\r", "\n")
		h.doubtful = true
	}
	statusLine, rest, _ := strings.Cut(text, "\n")
	err := h.parseStatusLine(strings.TrimSuffix(statusLine, "\r"))
	if err != nil {
		return nil, err
	}
	h.parseFields(rest)
	return h, nil
}

func (h *head) parseStatusLine(line string) error {
	version, rest, _ := strings.Cut(strings.ReplaceAll(line, "\t", " "), " ")
	switch version {
	case "HTTP/1.1":
		h.minor = 1
	case "HTTP/1.0":
	default:
		h.doubtful = true
		_, number, _ := strings.Cut(version, "/")
		parsed, _ := strconv.ParseFloat(number, 64)
		if parsed > 1 {
			h.minor = 1
		}
	}
	rest = strings.TrimLeft(rest, " ")
	reason := strings.TrimLeft(rest, "0123456789")
	digits := rest[:len(rest)-len(reason)]
	if digits == "" {
		h.status = http.StatusOK
		h.doubtful = true
		return nil
	}
	status, err := strconv.Atoi(digits)
	if err != nil || status < 100 || status > 999 {
		return fmt.Errorf("its status is %.10s", digits)
	}
	h.status = status
	h.doubtful = h.doubtful || len(digits) != 3
	return nil
}

// parseFields drops the lines that are no field. One of those may have been meant to say "private", so it makes the head doubtful.
func (h *head) parseFields(text string) {
	for text != "" {
		var line string
		line, text = h.cutField(text)
		if line == "" {
			continue
		}
		written, value, hasColon := strings.Cut(line, ":")
		name := strings.TrimRight(written, " \t") // RFC 9112 §5.1
		if !hasColon || !httpguts.ValidHeaderFieldName(name) {
			h.doubtful = true
			continue
		}
		name = http.CanonicalHeaderKey(name)
		if len(name) != len(written) && (name == "Content-Length" || name == "Transfer-Encoding") {
			h.doubtful = true
		}
		h.fields[name] = append(h.fields[name], strings.Trim(value, " \t"))
	}
}

// cutField returns the first line of text, joined with any lines that are folded into it (RFC 9112 §5.2).
func (h *head) cutField(text string) (line, rest string) {
	line, rest = cutLine(text)
	if !isFolded(rest) {
		return line, rest
	}
	h.doubtful = true
	pieces := []string{strings.TrimRight(line, " \t")}
	for isFolded(rest) {
		line, rest = cutLine(rest)
		pieces = append(pieces, strings.Trim(line, " \t"))
	}
	return strings.Join(pieces, " "), rest
}

func cutLine(text string) (line, rest string) {
	line, rest, _ = strings.Cut(text, "\n")
	return strings.TrimSuffix(line, "\r"), rest
}

func isFolded(text string) bool { return text != "" && (text[0] == ' ' || text[0] == '\t') }
