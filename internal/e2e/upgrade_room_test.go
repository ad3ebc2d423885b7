package e2e

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

// A changingSite serves the same documents over HTTP and HTTPS, until the test changes one.
type changingSite struct {
	plain, secure *origin

	mu       sync.Mutex
	versions map[string]int
}

func newChangingSite(t *testing.T) *changingSite {
	s := &changingSite{versions: map[string]int{}}
	s.plain = newOrigin(t, "http", s)
	s.secure = newOrigin(t, "https", s)
	return s
}

func (s *changingSite) flags() []string { return s.secure.flags() }

func (s *changingSite) origins() []*origin { return []*origin{s.plain, s.secure} }

func (s *changingSite) change(path string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.versions[path]++
}

// current returns a document. One whose path ends in "large" is too large to be packed into a segment.
func (s *changingSite) current(path string) (body, etag string) {
	s.mu.Lock()
	version := s.versions[path]
	s.mu.Unlock()
	body = fmt.Sprintln(path, version)
	if strings.HasSuffix(path, "large") {
		body = strings.Repeat(body, 300_000/len(body))
	}
	return body, fmt.Sprintf(`"%d"`, version)
}

func (s *changingSite) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, etag := s.current(r.URL.Path)
	w.Header().Set("Cache-Control", "max-age=3600")
	w.Header().Set("Etag", etag)
	http.ServeContent(w, r, "", time.Time{}, strings.NewReader(body))
}

// A seat is a node with its clients, who trust the CA that the node had at first.
type seat struct {
	t        *testing.T
	name, ca string
	site     *changingSite
	// answered counts the requests of the load.
	answered atomic.Int64

	// running is locked for writing while the node is stopped, so that its clients wait.
	running sync.RWMutex
	node    *process
	client  *http.Transport
}

func (w *seat) connect() {
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM([]byte(w.ca))
	proxy := Must(url.Parse(w.node.proxies[0]))
	w.client = &http.Transport{Proxy: http.ProxyURL(proxy), TLSClientConfig: &tls.Config{RootCAs: roots}}
}

// upgrade stops the node, calls meanwhile, and starts today's binary in the node's folder.
func (w *seat) upgrade(flags []string, meanwhile func()) {
	w.running.Lock()
	defer w.running.Unlock()
	w.client.CloseIdleConnections()
	w.node.stop()
	meanwhile()
	w.node = up(w.t, w.node.data, append([]string{"--name", w.name}, flags...)...)
	w.connect()
}

// purge changes a document at its origin, and purges it through this node.
func (w *seat) purge(path string) {
	w.site.change(path)
	w.node.run("purge", w.site.secure.url+path)
}

// get fails the test unless it gets the current document. It returns the Cache-Status.
func (w *seat) get(o *origin, path string) string {
	w.running.RLock()
	defer w.running.RUnlock()
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	response, err := w.client.RoundTrip(Must(http.NewRequestWithContext(ctx, http.MethodGet, o.url+path, nil)))
	if err != nil {
		w.t.Errorf("%s%s at %s: %v", o.url, path, w.name, err)
		return ""
	}
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(response.Body)
	status := response.Header.Get("Cache-Status")
	want, _ := w.site.current(path)
	if err != nil || string(body) != want {
		w.t.Errorf("%s%s at %s: got %.40q (%s, %v), want %.40q", o.url, path, w.name, body, status, err, want)
	}
	return status
}

// wantOwnDocuments has asker get the documents that w is the first to ask for.
func (w *seat) wantOwnDocuments(asker *seat, wantStatus string) {
	w.t.Helper()
	for _, o := range w.site.origins() {
		for _, name := range []string{"a", "b", "c", "d", "large"} {
			path := "/" + w.name + "/" + name
			status := asker.get(o, path)
			if !strings.Contains(status, wantStatus) {
				w.t.Errorf("%s%s at %s: got %q, want %q", o.url, path, asker.name, status, wantStatus)
			}
		}
	}
}

// An upgradeRoom is three seats in one cluster.
type upgradeRoom []*seat

func newUpgradeRoom(t *testing.T, program string, site *changingSite, flags []string) (room upgradeRoom) {
	for _, name := range []string{"first", "second", "third"} {
		own := append([]string{"--name", name}, flags...)
		if len(room) > 0 {
			own = append(own, "--join", strings.TrimSpace(room[0].node.run("invite")))
		}
		node := upProgram(t, program, t.TempDir(), own...)
		w := &seat{t: t, name: name, site: site, node: node, ca: node.run("ca")}
		w.connect()
		room = append(room, w)
	}
	room.waitUntilWhole()
	return room
}

func (room upgradeRoom) waitUntilWhole() {
	for _, w := range room {
		w.node.sees(len(room), len(room))
	}
}

// waitUntilAllShare waits until each node gets from each other a document that only that one has fetched.
func (room upgradeRoom) waitUntilAllShare(t *testing.T) {
	t.Helper()
	for _, holder := range room {
		for _, asker := range room {
			if asker == holder {
				continue
			}
			Until(t, true, func() bool {
				path := fmt.Sprint("/shared/", time.Now().UnixNano(), "/large")
				holder.get(holder.site.plain, path)
				return strings.Contains(asker.get(asker.site.plain, path), "hit")
			})
		}
	}
}

// cacheEverywhere waits until every node has its own copy of a document.
func (room upgradeRoom) cacheEverywhere(path string) {
	for _, w := range room {
		Until(w.t, true, func() bool { return strings.Contains(w.get(w.site.secure, path), "detail=local") })
	}
}

// wantCurrent fails the test if any node serves a purged version of a document.
func (room upgradeRoom) wantCurrent(path string) {
	for _, w := range room {
		w.get(w.site.secure, path)
	}
}

// startLoad has two clients at each node ask for the same growing series of documents, which makes hits, peer hits and misses.
func (room upgradeRoom) startLoad(t *testing.T) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	var clients sync.WaitGroup
	for _, w := range room {
		for _, o := range w.site.origins() {
			clients.Go(func() { w.load(ctx, o) })
		}
	}
	return func() {
		cancel()
		clients.Wait()
	}
}

func (w *seat) load(ctx context.Context, o *origin) {
	pace := time.NewTicker(20 * time.Millisecond) // which leaves the test's commands some of the processor
	defer pace.Stop()
	for i := 0; ctx.Err() == nil && !w.t.Failed(); i++ {
		path := fmt.Sprint("/load/", i/2)
		if i/2%20 == 0 {
			path += "/large"
		}
		w.get(o, path)
		w.answered.Add(1)
		<-pace.C
	}
}

// waitForLoad waits until every node has answered some more of the load.
func (room upgradeRoom) waitForLoad(t *testing.T) {
	t.Helper()
	for _, w := range room {
		enough := w.answered.Load() + 40
		Until(t, true, func() bool { return w.answered.Load() >= enough || t.Failed() })
	}
}
