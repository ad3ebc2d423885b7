package e2e

import (
	"bytes"
	"crypto/md5"
	"crypto/tls"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/net/dns/dnsmessage"

	"github.com/dcc-cache/dcc/internal/ca"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

// internetAddress is from a range for documentation, which dcc does not take for an intranet's.
const internetAddress = "203.0.113.1"

// labDomain has certificates from an authority of its own, which computers do not trust.
const labDomain = ".lab.test"

// An internet stands for all public hosts, inside the namespaces of a test that is isolated.
// Every name leads to its one server, on ports 80 and 443.
type internet struct {
	t                       *testing.T
	authority, labAuthority *ca.Authority
	server                  *http.Server
	// sent counts bytes on the wire, so heads and handshakes too.
	sent atomic.Int64
	// modified is the time of what is put from now on. At first it is so old that a guessed lifetime would hide a new index.
	modified time.Time
	// javaStore has the root in the format of Java, once a computer has needed that.
	javaStore []byte

	mu sync.Mutex
	// handlers has those of whole hosts and of single files, under "HOST" and "HOST/PATH".
	handlers map[string]http.Handler
	requests []string
}

func newInternet(t *testing.T) *internet {
	if os.Getenv("DCC_TEST_ISOLATED") == "" {
		t.Fatal("an internet would change this machine's network: call isolated first")
	}
	shell(t, "ip link set lo up; ip addr add %s/32 dev lo", internetAddress)
	web := &internet{
		t:            t,
		authority:    Must(ca.Open(t.TempDir())),
		labAuthority: Must(ca.Open(t.TempDir())),
		modified:     time.Now().Add(-90 * 24 * time.Hour),
		handlers:     map[string]http.Handler{},
	}
	web.server = &http.Server{Handler: web, TLSConfig: &tls.Config{GetCertificate: web.certificate}, ErrorLog: log.New(io.Discard, "", 0)}
	// Each of the two calls below would otherwise decide on HTTP/2 for both, if it came first.
	web.server.TLSConfig.NextProtos = []string{"h2", "http/1.1"}
	plain, secure := web.listen("80"), web.listen("443")
	go func() { _ = web.server.Serve(plain) }()
	go func() { _ = web.server.ServeTLS(secure, "", "") }()
	names := Must(net.ListenPacket("udp", internetAddress+":53"))
	go answerNames(names)
	t.Cleanup(func() {
		web.stop()
		_ = names.Close()
		if t.Failed() {
			t.Logf("the origins were asked for:\n%s", strings.Join(web.takeRequests(), "\n"))
		}
	})
	return web
}

// stop makes every host refuse connections.
func (web *internet) stop() { _ = web.server.Close() }

func (web *internet) certificate(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
	if strings.HasSuffix(hello.ServerName, labDomain) {
		return web.labAuthority.Certificate(hello.ServerName)
	}
	return web.authority.Certificate(hello.ServerName)
}

// handle gives a handler a whole host, as in "example.org", or one path, as in "example.org/file".
func (web *internet) handle(place string, handler http.Handler) {
	web.mu.Lock()
	defer web.mu.Unlock()
	web.handlers[place] = handler
}

// put serves a file at a URL, under either scheme and with any query. It has both validators, and fields like "Vary: Accept".
func (web *internet) put(target string, data []byte, fields ...string) {
	// As in the buckets behind most of these hosts, the ETag is the MD5. Bundler relies on that.
	modified, etag := web.modified, fmt.Sprintf(`"%x"`, md5.Sum(data))
	web.handle(placeOf(target), http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Etag", etag)
		setFields(w, fields...)
		http.ServeContent(w, r, "", modified, bytes.NewReader(data))
	}))
}

// redirectSigned answers a URL with a redirect to another, in which SIGNATURE is different each time.
func (web *internet) redirectSigned(from, to string, fields ...string) {
	var count atomic.Int64
	web.handle(placeOf(from), http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		setFields(w, fields...)
		w.Header().Set("Location", strings.ReplaceAll(to, "SIGNATURE", fmt.Sprint(1_900_000_000+count.Add(1))))
		w.WriteHeader(http.StatusFound)
	}))
}

func placeOf(target string) string {
	parsed := Must(url.Parse(target))
	return parsed.Host + parsed.Path
}

func setFields(w http.ResponseWriter, fields ...string) {
	for _, field := range fields {
		name, value, _ := strings.Cut(field, ": ")
		w.Header().Add(name, value)
	}
	// A reply with a lifetime comes as if from a CDN that has had it for a day. A test thus sees what happens once
	// an index has expired, and need not wait for that.
	if w.Header().Get("Cache-Control") != "" {
		w.Header().Set("Age", "86400")
	}
}

func (web *internet) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	host := strings.TrimSuffix(r.Host, ":443")
	web.mu.Lock()
	handler := web.handlers[host+r.URL.Path]
	if handler == nil {
		handler = web.handlers[host]
	}
	web.requests = append(web.requests, fmt.Sprintf("%s %s%s %s", r.Method, host, r.RequestURI, r.Header.Get("If-None-Match")))
	web.mu.Unlock()
	if handler == nil {
		handler = http.NotFoundHandler()
	}
	handler.ServeHTTP(w, r)
}

// takeRequests returns the method, URL and any If-None-Match of each request since it was last called.
func (web *internet) takeRequests() []string {
	web.mu.Lock()
	defer web.mu.Unlock()
	requests := web.requests
	web.requests = nil
	return requests
}

// takeBytes returns how many bytes the hosts have sent since it was last called.
func (web *internet) takeBytes() int64 { return web.sent.Swap(0) }

func (web *internet) listen(port string) net.Listener {
	return countingListener{Must(net.Listen("tcp", internetAddress+":"+port)), &web.sent}
}

type countingListener struct {
	net.Listener
	sent *atomic.Int64
}

func (l countingListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return countingConn{conn, l.sent}, nil
}

type countingConn struct {
	net.Conn
	sent *atomic.Int64
}

func (c countingConn) Write(data []byte) (int, error) {
	// Counted first, so that a client never has bytes which the count lacks.
	c.sent.Add(int64(len(data)))
	return c.Conn.Write(data)
}

// answerNames is a DNS server that gives every name the internet's address.
func answerNames(conn net.PacketConn) {
	buffer := make([]byte, 1500)
	for {
		size, asker, err := conn.ReadFrom(buffer)
		if err != nil {
			return
		}
		var query dnsmessage.Message
		err = query.Unpack(buffer[:size])
		if err != nil || len(query.Questions) != 1 {
			continue
		}
		question := query.Questions[0]
		reply := dnsmessage.Message{Header: dnsmessage.Header{ID: query.ID, Response: true, RecursionAvailable: true}, Questions: query.Questions}
		if question.Type == dnsmessage.TypeA {
			reply.Answers = []dnsmessage.Resource{{
				Header: dnsmessage.ResourceHeader{Name: question.Name, Class: question.Class, TTL: 60},
				Body:   &dnsmessage.AResource{A: netip.MustParseAddr(internetAddress).As4()},
			}}
		}
		_, _ = conn.WriteTo(Must(reply.Pack()), asker)
	}
}

// up starts a node on a computer of its own.
func (web *internet) up(flags ...string) *process {
	web.t.Helper()
	node := &process{t: web.t, data: web.t.TempDir(), prefix: web.newComputer().enter()}
	node.start(append([]string{"--listen", "127.0.0.1:0", "--peer-listen", "127.0.0.1:0", "--peer-timeout", "2s"}, flags...)...)
	return node
}

// upTwo starts a cluster of two nodes.
func (web *internet) upTwo(flags ...string) []*process {
	web.t.Helper()
	first := web.up(flags...)
	second := web.up(append([]string{"--join", strings.TrimSpace(first.run("invite"))}, flags...)...)
	first.sees(2, 2)
	second.sees(2, 2)
	return []*process{first, second}
}
