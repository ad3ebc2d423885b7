package e2e

import (
	"bufio"
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

// A script is a reply in pieces, as an origin might get it wrong.
type script struct {
	prefix, statusLine string
	fields             []string
	lineEnd, blankLine string
	body               string
	// changes names the mutations that it has had.
	changes []string
}

const scriptBody = "hello, world"

func (s *script) String() string {
	return s.prefix + strings.Join(append([]string{s.statusLine}, s.fields...), s.lineEnd) + s.lineEnd + s.blankLine + s.body
}

// wellFormed returns a reply whose last field is its framing, if it has any.
func wellFormed(random *rand.Rand) *script {
	s := &script{
		statusLine: pick(random, "HTTP/1.1 200 OK", "HTTP/1.1 200 OK", "HTTP/1.0 200 OK", "HTTP/1.1 404 Not Found"),
		fields:     []string{"Content-Type: text/plain", "X-Probe: value", pick(random, "Cache-Control: max-age=60", "Cache-Control: no-store", `ETag: "1"`)},
		lineEnd:    "\r\n", blankLine: "\r\n", body: scriptBody,
	}
	switch framing := random.IntN(5); {
	case framing < 2 && strings.HasPrefix(s.statusLine, "HTTP/1.1"):
		s.fields = append(s.fields, "Transfer-Encoding: chunked")
		s.body = "5\r\nhello\r\n7\r\n, world\r\n0\r\n\r\n"
	case framing < 4:
		s.fields = append(s.fields, "Content-Length: 12")
	}
	return s
}

func pick(random *rand.Rand, choices ...string) string { return choices[random.IntN(len(choices))] }

// A mutation is one way in which origins get a reply wrong.
type mutation struct {
	name  string
	apply func(s *script, random *rand.Rand)
}

func insertLine(lines ...string) func(*script, *rand.Rand) {
	return func(s *script, random *rand.Rand) {
		s.fields = slices.Insert(s.fields, random.IntN(len(s.fields)+1), pick(random, lines...))
	}
}

func editField(old string, replacements ...string) func(*script, *rand.Rand) {
	return func(s *script, random *rand.Rand) {
		i := random.IntN(len(s.fields))
		s.fields[i] = strings.Replace(s.fields[i], old, pick(random, replacements...), 1)
	}
}

func setStatusLine(lines ...string) func(*script, *rand.Rand) {
	return func(s *script, random *rand.Rand) { s.statusLine = pick(random, lines...) }
}

func editBody(old string, replacements ...string) func(*script, *rand.Rand) {
	return func(s *script, random *rand.Rand) {
		s.body = strings.ReplaceAll(s.body, old, pick(random, replacements...))
	}
}

// setLength takes the place of any Content-Length that the reply has.
func setLength(values ...string) func(*script, *rand.Rand) {
	return func(s *script, random *rand.Rand) {
		s.fields = slices.DeleteFunc(s.fields, func(line string) bool { return strings.HasPrefix(line, "Content-Length") })
		s.fields = append(s.fields, "Content-Length:"+pick(random, values...))
	}
}

var mutations = []mutation{
	{"bare line feeds", func(s *script, _ *rand.Rand) { s.lineEnd, s.blankLine = "\n", "\n" }},
	{"mixed line ends", func(s *script, _ *rand.Rand) { s.blankLine = "\n" }},
	{"bytes before the head", func(s *script, random *rand.Rand) { s.prefix = pick(random, "\r\n", "\n", " ", "\xef\xbb\xbf") }},
	{"interim replies", func(s *script, random *rand.Rand) {
		s.prefix = pick(random, "HTTP/1.1 100 Continue\r\n\r\n", "HTTP/1.1 102 Processing\r\n\r\n", "HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n")
	}},
	{"odd status line", setStatusLine("HTTP/1.1 200", "HTTP/1.1 200 ", "HTTP/1.1  200  OK", "HTTP/1.1 200OK", "HTTP/1.1\t200\tOK", "HTTP/1.1 200 \xe9t\xe9", "HTTP/1.1 299 Fine", "HTTP/1.1 999 Denied")},
	{"odd version", setStatusLine("http/1.1 200 OK", "HTTP/1.2 200 OK", "HTTP/2.0 200 OK", "HTTP/2 200", "HTTP 200 OK", "HTTP/1.0 200 OK")},
	{"no status", setStatusLine("HTTP/1.1", "HTTP/1.1 OK")},
	{"status out of range", setStatusLine("HTTP/1.1 099 Low", "HTTP/1.1 2000 High", "HTTP/1.1 20 Short")},
	{"line that is no field", insertLine("no colon", ": no name", "Bad Name: a", "X(y): a", "N\xe4me: a", "HTTP/1.1 200 OK")},
	{"odd value", insertLine("X-Other:", "X-Other: a\x01b", "X-Other: \xff\xfe", "X-Other: a\x7f", "X-Other: "+strings.Repeat("a", 40_000), "Date: never", "Expires: -1", "Vary:")},
	{"odd hop field", insertLine("Connection: close", "Connection: keep-alive, close", "Connection:", "Keep-Alive: timeout=x", "Upgrade: h2c", "Trailer: Content-Length")},
	{"folded line", insertLine("X-Other: a\r\n b", "X-Other:\r\n\tb")},
	{"bare carriage return", insertLine("X-Other: a\rX-More: b", "X-Other: a\r")},
	{"NUL", insertLine("X-Other: a\x00b")},
	{"space before a colon", editField(":", " :", "\t:")},
	{"space after a colon", editField(": ", ":", ":\t", ":   ")},
	{"case", func(s *script, random *rand.Rand) {
		i := random.IntN(len(s.fields))
		s.fields[i] = strings.ToUpper(s.fields[i])
	}},
	{"repeated field", func(s *script, random *rand.Rand) { s.fields = append(s.fields, pick(random, s.fields...)) }},
	{"odd length", setLength(" 12, 12", " 012", " 12 ", " 5", " 0")},
	{"length that is no number", setLength("", " -1", " abc", " +12", " 12x", " 12.0", " 99999999999999999999")},
	{"length too long", setLength(" 13", " 1000")},
	{"lengths that disagree", setLength(" 12, 5", " 5\r\nContent-Length: 12")},
	{"odd coding", insertLine("Transfer-Encoding: identity", "Transfer-Encoding:")},
	{"odd chunk size", editBody("5\r\n", "5  \r\n", "05\r\n", "5;a=b\r\n", "5\n")},
	{"odd last chunk", editBody("0\r\n\r\n", "0\n\n", "000\r\n\r\n", "0\r\nX-Sum: 1\r\n\r\n", "0\r\nno colon\r\n\r\n")},
	{"bytes behind the body", func(s *script, _ *rand.Rand) { s.body += "\r\n" }},
	{"cut body", func(s *script, random *rand.Rand) { s.body = s.body[:random.IntN(len(s.body)+1)] }},
	{"cut head", func(s *script, _ *rand.Rand) { s.blankLine, s.body = "", "" }},
}

// mutated returns the reply for a seed. The first seeds have each mutation alone, and the others two.
func mutated(seed int) *script {
	random := rand.New(rand.NewPCG(uint64(seed), 0))
	s := wellFormed(random)
	chosen := []mutation{mutations[seed%len(mutations)]}
	if seed >= 8*len(mutations) {
		chosen = append(chosen, mutations[random.IntN(len(mutations))])
	}
	for _, m := range chosen {
		m.apply(s, random)
		s.changes = append(s.changes, m.name)
	}
	return s
}

// serveMutations answers /SEED with that seed's reply and hangs up. It answers / with page.
func serveMutations(t *testing.T, page string) (url string) {
	listener := Must(net.Listen("tcp", "127.0.0.1:0"))
	t.Cleanup(func() { _ = listener.Close() })
	answer := func(conn net.Conn) {
		defer func() { _ = conn.Close() }()
		request, err := http.ReadRequest(bufio.NewReader(conn))
		if err != nil {
			return
		}
		seed, err := strconv.Atoi(request.URL.Path[1:])
		if err != nil {
			_, _ = fmt.Fprintf(conn, "HTTP/1.0 200 OK\r\nContent-Type: text/html\r\n\r\n%s", page)
			return
		}
		_, _ = fmt.Fprint(conn, mutated(seed))
	}
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go answer(conn)
		}
	}()
	return "http://" + listener.Addr().String()
}
