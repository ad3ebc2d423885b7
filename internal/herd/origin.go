package herd

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/internal/herd/lan"
)

// An origin is a web server on a host of its own. It answers ranges, and gives each file a strong ETag and a day's lifetime.
type origin struct {
	room *room
	host *lan.Host

	mu    sync.Mutex
	files map[string]file // by path
}

// A file is what the origin serves at one URL.
type file struct {
	url  string
	body []byte
	hash [sha256.Size]byte
}

func (r *room) startOrigin() error {
	host, err := r.network.Add(r.OriginRate)
	if err != nil {
		return err
	}
	r.origin = &origin{room: r, host: host, files: map[string]file{}}
	return r.serve(host, 80, r.origin)
}

// serve runs a web server until the room closes.
func (r *room) serve(host *lan.Host, port int, handler http.Handler) error {
	listener, err := host.Listen(port)
	if err != nil {
		return err
	}
	server := &http.Server{Handler: handler, ReadHeaderTimeout: time.Minute}
	go func() { _ = server.Serve(listener) }()
	r.stops = append(r.stops, func() { _ = server.Close() })
	return nil
}

// newFile publishes random bytes that follow from the name.
func (o *origin) newFile(name string, size int) file {
	return o.publish("/"+name, noise(name, size))
}

func noise(name string, size int) []byte {
	body := make([]byte, size)
	_, _ = rand.NewChaCha8(sha256.Sum256([]byte(name))).Read(body)
	return body
}

func (o *origin) publish(path string, body []byte) file {
	f := file{url: "http://" + o.host.IP + path, body: body, hash: sha256.Sum256(body)}
	o.mu.Lock()
	defer o.mu.Unlock()
	o.files[path] = f
	return f
}

func (o *origin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	o.mu.Lock()
	f, found := o.files[r.URL.Path]
	o.mu.Unlock()
	if !found {
		http.NotFound(w, r)
		return
	}
	if len(f.body) > smallSize {
		o.room.event(fmt.Sprintf("origin: %s %.40q %q from %s", r.Method, r.URL.Path, r.Header.Get("Range"), r.RemoteAddr))
	}
	header := w.Header()
	header.Set("Content-Type", "application/octet-stream")
	header.Set("Cache-Control", "max-age=86400")
	header.Set("Etag", fmt.Sprintf(`"%x"`, f.hash[:8]))
	if strings.HasPrefix(r.URL.Path, "/v2/") {
		header.Set("Docker-Content-Digest", fmt.Sprintf("sha256:%x", f.hash))
	}
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(f.body))
}
