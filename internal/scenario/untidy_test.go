package scenario

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/ifrontend"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

// These are the things that work directly, and so must work through dcc.

// A rawOrigin answers plain HTTP with whatever bytes a test likes.
type rawOrigin struct {
	connections, requests atomic.Int32
}

// listenWith replaces the origin. answer gets each request with the time that its
// connection had been unused, and returns the reply, or "" to hang up.
func (l *lab) listenWith(answer func(r *http.Request, idle time.Duration) string) *rawOrigin {
	l.stopOrigin()
	o, listener := &rawOrigin{}, l.network.Listen(originHost, "http").Listener()
	serve := func(conn net.Conn) {
		defer func() { _ = conn.Close() }()
		for in := bufio.NewReader(conn); ; {
			since := time.Now()
			request, err := http.ReadRequest(in)
			if err != nil {
				return
			}
			o.requests.Add(1)
			reply := answer(request, time.Since(since))
			if reply == "" {
				return
			}
			_, _ = io.WriteString(conn, reply)
			_, _ = io.Copy(io.Discard, request.Body)
		}
	}
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			o.connections.Add(1)
			go serve(conn)
		}
	}()
	return o
}

func TestDoubtfulRepliesPassButAreNotStoredAndEndTheirConnection(t *testing.T) {
	const start = "HTTP/1.1 200 OK\r\n" + forAnHour + "\r\n"
	for name, reply := range map[string]string{
		"length and chunks": start + "Content-Length: 2\r\nTransfer-Encoding: chunked\r\n\r\n5\r\nhello\r\n0\r\n\r\n",
		"a list of lengths": start + "Content-Length: 5, 5\r\n\r\nhello",
		"no colon":          start + "Cache-Control private\r\nContent-Length: 5\r\n\r\nhello",
		"a stray line end":  "\r\n" + start + "Content-Length: 5\r\n\r\nhello",
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(l *lab) {
				o := l.listenWith(func(*http.Request, time.Duration) string { return reply })
				for range 2 {
					l.get(1, "/").is(200, "hello", "").has("Cache-Status", "dcc; fwd=uri-miss")
				}
				if got := o.connections.Load(); got != 2 {
					l.Errorf("two requests took %d connections", got)
				}
			})
		})
	}
}

func TestBytesBehindABodyAnswerNoOtherRequest(t *testing.T) {
	inLab(t, func(l *lab) {
		const reply = "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\n"
		l.listenWith(func(r *http.Request, _ time.Duration) string { return reply + r.URL.Path + reply + "/x" })
		l.get(1, "/a").is(200, "/a", "")
		l.get(1, "/b").is(200, "/b", "")
	})
}

func TestRedirectMayEndByClosing(t *testing.T) {
	inLab(t, func(l *lab) {
		l.handle("/", verbatim("HTTP/1.0 302 Found\r\nLocation: /login\r\n"))
		l.get(1, "/").is(302, "", "fwd=uri-miss").has("Location", "/login")
	})
}

func TestPostNeverMeetsAConnectionThatTheOriginHasGivenUp(t *testing.T) {
	for _, hint := range []string{"Keep-Alive: timeout=1\r\n", ""} {
		inLab(t, func(l *lab) {
			o := l.listenWith(func(_ *http.Request, idle time.Duration) string {
				if idle >= time.Second {
					return ""
				}
				return "HTTP/1.1 200 OK\r\n" + hint + "Content-Length: 2\r\n\r\nok"
			})
			for range 3 {
				l.do(1, "POST", "/").is(200, "ok", "fwd=method")
				time.Sleep(1500 * time.Millisecond)
			}
			if got := o.requests.Load(); got != 3 {
				l.Errorf("with %q, three POSTs were sent %d times", hint, got)
			}
			l.get(1, "/").is(200, "ok", "fwd=uri-miss")
		})
	}
}

func TestConnectionsAreReusedAndAPostIsNeverRepeated(t *testing.T) {
	inLab(t, func(l *lab) {
		o := l.listenWith(func(r *http.Request, _ time.Duration) string {
			if r.URL.Path == "/crash" {
				return ""
			}
			return "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok"
		})
		l.get(1, "/")
		l.get(1, "/")
		request := func(line string) string { return line + " HTTP/1.1\r\nHost: a\r\nContent-Length: 0\r\n\r\n" }
		replies := l.raw(1, request("GET "+site+"/")+request("POST "+site+"/")+request("POST "+site+"/crash"))
		// The client sees its connection close, as it would directly.
		if strings.Count(replies, "HTTP/1.1 ") != 2 || o.connections.Load() != 1 || o.requests.Load() != 5 {
			l.Errorf("%d requests on %d connections drew %s", o.requests.Load(), o.connections.Load(), replies)
		}
	})
}

// A watchedBody notes whether anything has read it.
type watchedBody struct {
	io.Reader
	read atomic.Bool
}

func (w *watchedBody) Read(p []byte) (int, error) {
	w.read.Store(true)
	return w.Reader.Read(p)
}

func TestTheOriginDecidesOnExpect(t *testing.T) {
	for _, c := range []struct {
		url   string
		http2 bool
		// thinking is how long the origin takes to decide.
		thinking time.Duration
	}{{site, false, 5 * time.Second}, {"https://origin.test", false, 5 * time.Second}, {"https://origin.test", true, continueSoon}} {
		inLab(t, func(l *lab) {
			l.handle("/refused", after(c.thinking, answering(401)))
			l.handle("/accepted", after(c.thinking, func(w http.ResponseWriter, r *http.Request) {
				Must(fmt.Fprint(w, len(Must(io.ReadAll(r.Body)))))
			}))
			put := func(path string) (result, bool) {
				body := &watchedBody{Reader: strings.NewReader(noise(1, 1<<20))}
				request := Must(http.NewRequestWithContext(l.Context(), "PUT", c.url+path, body))
				request.ContentLength = 1 << 20
				request.Header.Set("Expect", "100-continue")
				transport := l.transport(1)
				transport.ExpectContinueTimeout, transport.ForceAttemptHTTP2 = time.Minute, c.http2
				start := time.Now()
				r := l.finish(Must(transport.RoundTrip(request)))
				if took := time.Since(start); took > c.thinking+time.Second {
					l.Errorf("%+v: %s took %v", c, path, took)
				}
				return r, body.read.Load()
			}
			refused, sent := put("/refused")
			refused.is(401, "", "fwd=method")
			if sent {
				l.Errorf("%+v: a refused upload was sent", c)
			}
			accepted, _ := put("/accepted")
			accepted.is(200, "1048576", "fwd=method")
		})
	}
}

const continueSoon = 500 * time.Millisecond

func TestUploadGoesOnAfterAnEarlyAcceptance(t *testing.T) {
	inLab(t, func(l *lab) {
		var received atomic.Int64
		l.stopOrigin()
		listener := l.network.Listen(originHost, "http").Listener()
		go func() {
			conn := Must(listener.Accept())
			request := Must(http.ReadRequest(bufio.NewReader(conn)))
			Must(io.WriteString(conn, "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok"))
			size, _ := io.Copy(io.Discard, request.Body)
			received.Store(size)
		}()
		conn := Must(l.clients.Dial(l.Context(), 1))
		Must(io.WriteString(conn, "PUT "+site+"/ HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\nabc"))
		l.finish(Must(http.ReadResponse(bufio.NewReader(conn), nil))).is(200, "ok", "fwd=method")
		for range 2 {
			time.Sleep(time.Minute)
			Must(io.WriteString(conn, "def"))
		}
		l.settle()
		if got := received.Load(); got != 9 {
			l.Errorf("the origin got %d of 9 bytes", got)
		}
	})
}

func TestStreamEndsWhenItsOriginEndsIt(t *testing.T) {
	inLab(t, func(l *lab) {
		l.handle("/call", func(w http.ResponseWriter, r *http.Request) {
			Must(r.Body.Read(make([]byte, 1)))
			Must(io.WriteString(w, "done"))
			Check(http.NewResponseController(w).Flush())
		})
		stream, client := io.Pipe()
		defer func() { _ = client.Close() }()
		go func() { _, _ = io.WriteString(client, "a") }()
		start := time.Now()
		request := Must(http.NewRequestWithContext(l.Context(), "POST", "https://origin.test/call", stream))
		l.finish(Must(l.transport(1).RoundTrip(request))).is(200, "done", "fwd=method")
		if took := time.Since(start); took > time.Second {
			l.Errorf("the end of the reply took %v", took)
		}
	})
}

func TestLoginOutlivesUntidyRepliesAndUploads(t *testing.T) {
	inLab(t, func(l *lab) {
		o := l.listenWith(func(*http.Request, time.Duration) string {
			return "HTTP/1.1 401 Unauthorized\r\nWWW-Authenticate: NTLM\r\n a\r\nContent-Length: 2\r\n\r\nno\r\n"
		})
		conn := Must(l.clients.Dial(l.Context(), 1))
		in := bufio.NewReader(conn)
		for range 3 {
			Check(conn.SetDeadline(time.Now().Add(time.Second)))
			Must(io.WriteString(conn, "POST "+site+"/ HTTP/1.1\r\nHost: a\r\nAuthorization: NTLM a\r\nExpect: 100-continue\r\nContent-Length: 3\r\n\r\n"))
			l.finish(Must(http.ReadResponse(in, nil))).is(401, "no", "fwd=method").has("Proxy-Support", "Session-Based-Authentication")
			Must(io.WriteString(conn, "abc"))
		}
		if got := o.connections.Load(); got != 1 {
			l.Errorf("the login took %d connections", got)
		}
	})
}

func TestRealTimeoutReachesTheClient(t *testing.T) {
	inLab(t, func(l *lab) {
		o := l.listenWith(func(*http.Request, time.Duration) string {
			return "HTTP/1.1 408 Request Timeout\r\nKeep-Alive: timeout=9\r\nContent-Length: 0\r\n\r\n"
		})
		for _, method := range []string{"GET", "POST", "GET"} {
			l.do(1, method, "/").is(408, "", "fwd=")
		}
		if got := o.requests.Load(); got != 3 {
			l.Errorf("three requests were sent %d times", got)
		}
	})
}

func TestFileWhoseBodyNeverStartsHoldsNothingUp(t *testing.T) {
	inLab(t, func(l *lab) {
		l.handle(debPath, func(w http.ResponseWriter, r *http.Request) {
			setFields(w.Header(), []string{"Content-Length: 1000", "Content-Type: application/octet-stream"})
			Check(http.NewResponseController(w).Flush())
			<-r.Context().Done()
		})
		conn := Must(l.clients.Dial(l.Context(), 1))
		Must(io.WriteString(conn, "GET "+site+debPath+" HTTP/1.1\r\nHost: a\r\n\r\n"))
		time.Sleep(500 * time.Millisecond)
		Check(conn.Close())
		time.Sleep(15 * time.Second)
		if l.seen(debPath)[0].Context().Err() == nil {
			l.Error("the fetch outlives its client")
		}
	})
}

func TestOwnRefusalDoesNotWaitForAnExpectedBody(t *testing.T) {
	inLab(t, func(l *lab) {
		conn := Must(l.clients.Dial(l.Context(), 1))
		defer func() { _ = conn.Close() }()
		Must(io.WriteString(conn, "PUT "+site+"/ HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nDcc-Accuracy: wrong\r\nContent-Length: 9\r\n\r\n"))
		Check(conn.SetDeadline(time.Now().Add(time.Second)))
		l.finish(Must(http.ReadResponse(bufio.NewReader(conn), nil))).fails(400, "DCC-Accuracy")
	})
}

func TestHTTP10ClientOfAnInterceptedHost(t *testing.T) {
	inLab(t, func(l *lab) {
		l.serve("/", "hello")
		conn := Must(l.clients.Dial(l.Context(), 1))
		Must(io.WriteString(conn, "CONNECT origin.test:443 HTTP/1.0\r\n\r\n"))
		Must(http.ReadResponse(bufio.NewReader(conn), &http.Request{Method: "CONNECT"}))
		secure := tls.Client(conn, &tls.Config{RootCAs: l.trust, ServerName: "origin.test", NextProtos: []string{"http/1.0"}})
		Must(io.WriteString(secure, "GET / HTTP/1.0\r\n\r\n"))
		l.finish(Must(http.ReadResponse(bufio.NewReader(secure), nil))).is(200, "hello", "fwd=uri-miss")
	})
}

func TestEveryLongPollGetsTheEvent(t *testing.T) {
	for _, fields := range [][]string{{"Cache-Control: no-store"}, {"Cache-Control: no-cache", `Etag: "1"`}, nil} {
		inLab(t, func(l *lab) {
			event := make(chan struct{})
			l.handle("/poll", func(w http.ResponseWriter, r *http.Request) {
				select {
				case <-event:
					document("too late", fields...)(w, r)
				default:
					<-event
					document("the event", fields...)(w, r)
				}
			})
			time.AfterFunc(1500*time.Millisecond, func() { close(event) })
			l.crowd(6, func(_, node int) { l.get(node, "/poll").is(200, "the event", "fwd=") })
			l.wantFetches("/poll", 6)
		})
	}
}

func TestSlowHeadStillSendsOneBody(t *testing.T) {
	body := noise(1, 1<<20)
	for name, fields := range map[string][]string{"fresh": {forAnHour}, "slower than its lifetime": {forASec}} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(l *lab) {
				var bodies atomic.Int32
				l.handle("/", after(5*time.Second, func(w http.ResponseWriter, r *http.Request) {
					if r.Context().Err() == nil {
						bodies.Add(1)
						document(body, fields...)(w, r)
					}
				}))
				l.crowd(30, func(_, node int) { l.get(node, "/").is(200, body, "") })
				l.settle()
				if got := bodies.Load(); got != 1 {
					l.Errorf("the origin sent %d bodies", got)
				}
			})
		})
	}
}

func TestKnownDocumentIsWaitedFor(t *testing.T) {
	inLab(t, func(l *lab) {
		l.serve("/seen", "old", forASec)
		l.get(1, "/seen")
		l.settle()
		for path, fetches := range map[string]int{"/seen": 2, "/pool/a_1_all.deb": 1} {
			l.handle(path, after(5*time.Second, document("new", forAnHour, "Content-Type: application/octet-stream")))
			l.crowd(9, func(_, node int) { l.get(node, path).is(200, "new", "") })
			l.wantFetches(path, fetches)
		}
	})
}

func TestRequestDoesNotHangOnAnothersStuckFetch(t *testing.T) {
	inLab(t, func(l *lab) {
		body := noise(1, 1<<20)
		l.handle("/", after(time.Minute, document(body, forAnHour, `Etag: "1"`)))
		var first sync.WaitGroup
		first.Go(func() { l.get(1, "/").is(200, body, "") })
		time.Sleep(time.Second)
		l.serve("/", body, forAnHour, `Etag: "1"`)
		if took := l.get(2, "/").is(200, body, stored).took; took > 3300*time.Millisecond {
			l.Errorf("it took %v", took)
		}
		first.Wait()
	})
}

func TestOnlyAParentGetsVia(t *testing.T) {
	parent := &ifrontend.Parent{URL: Must(http.NewRequest("GET", "http://parent.test", nil)).URL, Skips: func(host string) bool { return host == "near.test" }}
	inLabWith(t, options{parent: parent}, func(l *lab) {
		l.handle("/", echoing("Via"))
		if got := l.get(1, "/").body; !strings.HasPrefix(got, "1.1 dcc-") {
			l.Errorf("the parent got Via: %s", got)
		}
		l.get(1, "http://near.test/").is(200, "", "fwd=uri-miss")
		l.get(1, "http://near.test/", "Via: 1.1 below").is(200, "1.1 below", "fwd=uri-miss")
	})
}
