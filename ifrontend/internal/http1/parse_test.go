package http1

import (
	"bufio"
	"bytes"
	"io"
	"net/http"
	"reflect"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/net/http/httpguts"
)

// A parsed is a reply that has been read to its end.
type parsed struct {
	status   int
	fields   http.Header
	body     string
	doubtful bool
	failed   bool
}

func parse(source io.Reader) parsed {
	in := bufio.NewReaderSize(source, readBuffer)
	h, err := readHead(in)
	if err != nil {
		return parsed{failed: true}
	}
	f, err := h.frame(http.MethodGet, in)
	if err != nil {
		return parsed{failed: true}
	}
	p := parsed{status: h.status, fields: h.fields, doubtful: h.doubtful}
	if !f.bodiless && f.length != 0 {
		body, err := io.ReadAll(f.reader(in, &http.Response{}))
		p.body, p.failed = string(body), err != nil
	}
	return p
}

const (
	ok      = "HTTP/1.1 200 OK\r\n"
	sized   = "Content-Length: 5\r\n\r\nhello"
	chunked = "Transfer-Encoding: chunked\r\n\r\n"
	chunks  = "2\r\nhe\r\n3\r\nllo\r\n0\r\n\r\n"
)

var (
	tidyReplies = []string{
		ok + sized,
		ok + chunked + chunks,
		ok + "\r\nhello",
		"HTTP/1.0 200\r\n" + sized,
		"HTTP/1.1 200 OK\nContent-Length: 5\n\nhello",
		ok + "X-Spaced : a\r\n" + sized,
		ok + chunked + "2  \nhe\n3;name=value\r\nllo\r\n0\nX-Sum: 1\n\n",
	}
	doubtfulReplies = []string{
		"\r\n" + ok + sized,
		"\xef\xbb\xbf" + ok + sized,
		"http/1.1 200 OK\r\n" + sized,
		"HTTP/2.0 200 OK\r\n" + sized,
		"HTTP/1.1\r\n" + sized,
		"ICY 200 OK\r\n" + sized,
		ok + "no colon\r\n" + sized,
		ok + "Bad Name: a\r\n" + sized,
		ok + ": no name\r\n" + sized,
		ok + " Indented: a\r\n" + sized,
		ok + "X: a\r\n folded\r\n" + sized,
		ok + "X: a\r" + sized,
		ok + "Content-Length: 5, 5\r\n\r\nhello",
		ok + "Content-Length: 5\r\n" + sized,
		ok + "Content-Length : 5\r\n\r\nhello",
		ok + "Content-Length: -1\r\n\r\nhello",
		ok + "Content-Length: five\r\n\r\nhello",
		ok + "Content-Length:\r\n\r\nhello",
		ok + "Content-Length: 2\r\n" + chunked + chunks,
		ok + "Transfer-Encoding: chunked\r\n" + chunked + chunks,
		ok + "Transfer-Encoding: identity\r\n" + sized,
		"HTTP/1.0 200 OK\r\n" + chunked + chunks,
		"HTTP/1.0 200 OK\r\n" + chunked + "hello",
	}
	brokenReplies = []string{
		"hello, and no head",
		"HTTP/1.1 099 Odd\r\n" + sized,
		ok + "X: a\x00\r\n" + sized,
		ok + "Content-Length: 4\r\n" + sized,
		ok + "Content-Length: 6\r\n\r\nhello",
		ok + "Content-Len",
		ok + chunked + "5\r\nhello\r\n",
		ok + chunked + "5\r\nhello\r\n0\r\n",
		ok + chunked + "4\r\nhello\r\n0\r\n\r\n",
		ok + chunked + "0x5\r\nhello\r\n0\r\n\r\n",
		ok + chunked + "ffffffffffffffff\r\nhello",
	}
)

func TestUntidyRepliesAreReadAndDoubted(t *testing.T) {
	for doubtful, replies := range map[bool][]string{false: tidyReplies, true: doubtfulReplies} {
		for _, reply := range replies {
			got := parse(strings.NewReader(reply))
			if got.failed || got.status != 200 || got.body != "hello" || got.doubtful != doubtful {
				t.Errorf("%q gives %+v", reply, got)
			}
		}
	}
	for _, reply := range brokenReplies {
		if got := parse(strings.NewReader(reply)); !got.failed {
			t.Errorf("%q passes as %+v", reply, got)
		}
	}
}

// A reply means the same however its bytes arrive, its fields can be sent on, and
// one that is not doubted has the status and the body that net/http finds in it.
func FuzzReply(f *testing.F) {
	for _, replies := range [][]string{tidyReplies, doubtfulReplies, brokenReplies} {
		for _, reply := range replies {
			f.Add([]byte(reply))
		}
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		got := parse(bytes.NewReader(data))
		if slowly := parse(iotest.OneByteReader(bytes.NewReader(data))); !reflect.DeepEqual(got, slowly) {
			t.Fatalf("%+v, but a byte at a time %+v", got, slowly)
		}
		for name, values := range got.fields {
			if !httpguts.ValidHeaderFieldName(name) || strings.ContainsAny(strings.Join(values, ""), "\r\n\x00") {
				t.Fatalf("the field %q: %q cannot be sent on", name, values)
			}
		}
		if got.failed || got.doubtful || got.status < 200 {
			return
		}
		strict, err := http.ReadResponse(bufio.NewReader(bytes.NewReader(data)), nil)
		if err != nil {
			return
		}
		body, err := io.ReadAll(strict.Body)
		if err == nil && (strict.StatusCode != got.status || string(body) != got.body) {
			t.Fatalf("%+v, but net/http finds %d %q", got, strict.StatusCode, body)
		}
	})
}
