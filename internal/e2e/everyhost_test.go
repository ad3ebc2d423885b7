package e2e

import (
	"bufio"
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/internal/ca"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

// An everyHost is a node with --intercept '*'. Its clients trust it, the origins' CA, and a private CA that it does not know.
type everyHost struct {
	*testing.T
	node            *process
	public, private *ca.Authority
	roots           *x509.CertPool
	hosts           atomic.Int32
}

func newEveryHost(t *testing.T) *everyHost {
	e := &everyHost{T: t, public: Must(ca.Open(t.TempDir())), private: Must(ca.Open(t.TempDir())), roots: x509.NewCertPool()}
	file := filepath.Join(t.TempDir(), "roots.pem")
	Check(os.WriteFile(file, e.public.PEM(), 0o600))
	e.node = up(t, t.TempDir(), "--origin-ca", file)
	has(t, e.node.run("config", "set", "intercept", "*", "*.named.localhost"), "any member of the cluster can supply scripts", "--peer-trust hashed")
	e.roots.AppendCertsFromPEM(fmt.Append(nil, e.node.run("ca"), "\n", string(e.public.PEM()), string(e.private.PEM())))
	return e
}

// serverTLS is for a new host below a domain.
func (e *everyHost) serverTLS(authority *ca.Authority, domain string) (host string, config *tls.Config) {
	host = fmt.Sprintf("host%d.%s", e.hosts.Add(1), domain)
	return host, &tls.Config{Certificates: []tls.Certificate{*Must(authority.Certificate(host))}}
}

func (e *everyHost) serve(host string, config *tls.Config, handler http.HandlerFunc) (addr string) {
	server := httptest.NewUnstartedServer(handler)
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.TLS, server.EnableHTTP2 = config, true
	server.StartTLS()
	e.Cleanup(server.Close)
	return strings.Replace(server.Listener.Addr().String(), "127.0.0.1", host, 1)
}

func (e *everyHost) plainOrigin() (addr string) {
	host, config := e.serverTLS(e.public, "localhost")
	return e.serve(host, config, countCertificates)
}

func countCertificates(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "max-age=3600")
	w.Header().Set("Alt-Svc", `h3=":443"`)
	_, _ = fmt.Fprint(w, len(r.TLS.PeerCertificates), " certificates")
}

// client returns one of its own kind, which keeps its connections.
func (e *everyHost) client(agent string, config *tls.Config) *http.Client {
	config.RootCAs = e.roots
	transport := &http.Transport{
		Proxy: http.ProxyURL(Must(url.Parse(e.node.proxies[0]))), ProxyConnectHeader: http.Header{"User-Agent": {agent}},
		TLSClientConfig: config, ForceAttemptHTTP2: true,
	}
	e.Cleanup(transport.CloseIdleConnections)
	return &http.Client{Transport: transport, Timeout: time.Minute}
}

// outcome is the body, and whether the reply came through the cache.
func (e *everyHost) outcome(client *http.Client, addr string) string {
	response, err := client.Do(Must(http.NewRequestWithContext(e.Context(), http.MethodGet, "https://"+addr+"/", nil)))
	if err != nil {
		return err.Error()
	}
	defer func() { _ = response.Body.Close() }()
	body := string(Must(io.ReadAll(response.Body)))
	if response.Header.Get("Cache-Status") == "" {
		return body + ", tunnelled"
	}
	return body + ", intercepted" + response.Header.Get("Alt-Svc")
}

func (e *everyHost) want(what string, client *http.Client, addr, want string) {
	e.Helper()
	if got := e.outcome(client, addr); got != want {
		e.Errorf("%s: got %q, want %q", what, got, want)
	}
}

// awaitListing waits until the node has drawn its conclusion about a host.
func (e *everyHost) awaitListing(addr string) {
	e.Helper()
	host, _, _ := net.SplitHostPort(addr)
	Until(e, true, func() bool {
		report, _ := e.node.command("doctor").CombinedOutput()
		return strings.Contains(string(report), host)
	})
}

func (e *everyHost) connect(agent, addr string, config *tls.Config) *tls.Conn {
	conn := Must(net.Dial("tcp", strings.TrimPrefix(e.node.proxies[0], "http://")))
	e.Cleanup(func() { _ = conn.Close() })
	Check(conn.SetDeadline(time.Now().Add(time.Minute)))
	Must(fmt.Fprintf(conn, "CONNECT %s HTTP/1.1\r\nHost: %[1]s\r\nUser-Agent: %s\r\n\r\n", addr, agent))
	Must(io.ReadFull(conn, make([]byte, len("HTTP/1.1 200 Connection established\r\n\r\n"))))
	config.RootCAs = e.roots
	secure := tls.Client(conn, config)
	Check(secure.HandshakeContext(e.Context()))
	return secure
}

func (e *everyHost) isOrigins(state tls.ConnectionState) bool {
	root, _ := pem.Decode(e.public.PEM())
	return bytes.Equal(root.Bytes, state.VerifiedChains[0][1].Raw)
}

func TestAClientThatPinsIsTunnelledAtThatHostAlone(t *testing.T) {
	t.Parallel()
	e := newEveryHost(t)
	other := e.plainOrigin()
	for _, version := range []uint16{tls.VersionTLS12, tls.VersionTLS13} {
		addr := e.plainOrigin()
		host, _, _ := net.SplitHostPort(addr)
		pinning := e.client("pins", &tls.Config{MaxVersion: version, VerifyConnection: func(state tls.ConnectionState) error {
			if state.ServerName == host && !e.isOrigins(state) {
				return errors.New("not the pinned key")
			}
			return nil
		}})
		has(t, e.outcome(pinning, addr), "not the pinned key")
		e.awaitListing(addr)
		e.want("the second try", pinning, addr, "0 certificates, tunnelled")
		e.want("another host", pinning, other, "0 certificates, intercepted")
		e.want("another client", e.client("other", &tls.Config{}), addr, "0 certificates, intercepted")
	}
	listing := Must(http.DefaultClient.Do(Must(http.NewRequestWithContext(t.Context(), http.MethodGet, e.node.proxies[0]+"/api/tunnels", nil))))
	defer func() { _ = listing.Body.Close() }()
	if text := string(Must(io.ReadAll(listing.Body))); strings.Contains(text, "localhost") || !strings.Contains(text, "has refused") {
		t.Errorf("without the key, the dashboard has %s", text)
	}

	connected := e.client("connected", &tls.Config{})
	e.want("before an exception", connected, other, "0 certificates, intercepted")
	has(t, e.node.run("config", "set", "no-intercept", "*.localhost"), "has taken it up")
	e.want("an exception", e.client("other", &tls.Config{}), other, "0 certificates, tunnelled")
	e.outcome(connected, other)
	e.want("an exception, for a client that had a connection", connected, other, "0 certificates, tunnelled")
}

func TestAnOriginThatAsksForACertificateGetsTheClientsOwn(t *testing.T) {
	t.Parallel()
	e := newEveryHost(t)
	own := []tls.Certificate{*Must(e.private.Certificate("user"))}
	for _, version := range []uint16{tls.VersionTLS12, tls.VersionTLS13} {
		for _, demand := range []tls.ClientAuthType{tls.RequestClientCert, tls.RequireAnyClientCert} {
			for _, domain := range []string{"localhost", "named.localhost"} {
				host, config := e.serverTLS(e.public, domain)
				config.MaxVersion, config.ClientAuth = version, demand
				addr := e.serve(host, config, countCertificates)
				client := e.client("has one", &tls.Config{Certificates: own})
				e.outcome(client, addr)
				e.want(fmt.Sprint(tls.VersionName(version), demand, domain), client, addr, "1 certificates, tunnelled")
			}
		}
	}
	e.awaitListing("host8.named.localhost:443")
	if stored := e.node.run("ls"); strings.Contains(stored, "localhost") {
		t.Errorf("a reply to no certificate is stored:\n%s", stored)
	}
}

func TestWhatIsNotThePublicWebWorksUnderEveryHost(t *testing.T) {
	t.Parallel()
	e := newEveryHost(t)
	client := e.client("plain", &tls.Config{})
	host, config := e.serverTLS(e.private, "localhost")
	private := e.serve(host, config, countCertificates)
	e.outcome(client, private) // On a busy machine, the node may not wait for its own handshake.
	e.want("a private CA", client, private, "0 certificates, tunnelled")
	literal := e.serve("127.0.0.1", &tls.Config{Certificates: []tls.Certificate{*Must(e.public.Certificate("127.0.0.1"))}}, countCertificates)
	e.want("an address", client, literal, "0 certificates, tunnelled")

	host, config = e.serverTLS(e.public, "localhost")
	fronted := e.serve("front.localhost", config, countCertificates)
	e.want("another name in the hello", e.client("fronts", &tls.Config{ServerName: host}), fronted, "0 certificates, tunnelled")

	for _, c := range []struct {
		protocols      []string
		greeting, line string
	}{{[]string{"imap"}, "* OK\n", "a NOOP\n"}, {nil, "* OK\n", "a NOOP\n"}, {nil, "", "\x10\x00\n"}, {nil, "", "PING\n"}} {
		host, config := e.serverTLS(e.public, "localhost")
		config.NextProtos = c.protocols
		addr := net.JoinHostPort(host, serveEcho(t, config, c.greeting))
		conn := e.connect("mail", addr, &tls.Config{ServerName: host, NextProtos: c.protocols})
		greeting := make([]byte, len(c.greeting))
		Must(io.ReadFull(conn, greeting))
		Must(io.WriteString(conn, c.line))
		if echo := Must(bufio.NewReader(conn).ReadString('\n')); echo != c.line || string(greeting) != c.greeting {
			t.Errorf("%q: got %q and %q", c, greeting, echo)
		}
	}
}

// serveEcho returns the port of a TLS server that greets, and then repeats what it is sent.
func serveEcho(t *testing.T, config *tls.Config, greeting string) (port string) {
	listener := Must(tls.Listen("tcp", "127.0.0.1:0", config))
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go func() {
				_, _ = io.Copy(conn, io.MultiReader(strings.NewReader(greeting), conn))
				_ = conn.Close()
			}()
		}
	}()
	_, port, _ = net.SplitHostPort(listener.Addr().String())
	return port
}

func TestStreamsPassBothWaysUnderEveryHost(t *testing.T) {
	t.Parallel()
	e := newEveryHost(t)
	host, config := e.serverTLS(e.public, "localhost")
	addr := e.serve(host, config, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Upgrade") != "" {
			conn, buffered, _ := http.NewResponseController(w).Hijack()
			_, _ = io.WriteString(conn, "HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n\r\n")
			_, _ = io.Copy(conn, buffered)
			_ = conn.Close()
			return
		}
		w.Header().Set("Content-Type", "application/grpc")
		_ = http.NewResponseController(w).Flush()
		for lines := bufio.NewScanner(r.Body); lines.Scan(); {
			_, _ = fmt.Fprintln(w, lines.Text())
			_ = http.NewResponseController(w).Flush()
		}
		w.Header().Set(http.TrailerPrefix+"Grpc-Status", "0")
	})
	converse := func(to io.Writer, from io.Reader) {
		for _, line := range []string{"one\n", "two\n"} {
			Must(io.WriteString(to, line))
			has(t, Must(bufio.NewReader(from).ReadString('\n')), line)
		}
	}

	body, send := io.Pipe()
	call := Must(http.NewRequestWithContext(t.Context(), http.MethodPost, "https://"+addr+"/Service/Call", body))
	call.Header = http.Header{"Content-Type": {"application/grpc"}, "Te": {"trailers"}}
	reply := Must(e.client("grpc", &tls.Config{}).Do(call))
	defer func() { _ = reply.Body.Close() }()
	converse(send, reply.Body)
	Check(send.Close())
	Must(io.ReadAll(reply.Body))
	has(t, reply.Trailer.Get("Grpc-Status")+reply.Header.Get("Cache-Status"), "^0.*fwd")

	conn := e.connect("socket", addr, &tls.Config{ServerName: host})
	Must(fmt.Fprintf(conn, "GET / HTTP/1.1\r\nHost: %s\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n\r\n", addr))
	buffered := bufio.NewReader(conn)
	switched := Must(http.ReadResponse(buffered, nil))
	defer func() { _ = switched.Body.Close() }()
	has(t, switched.Status, "^101")
	converse(conn, buffered)
}
