package playback

import (
	"bytes"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

// A document answers the requests for one step's URL, as a file server with the recorded fields would.
type document struct {
	*Step
	// began is the moment of the playback that stands for the recorded reply's date.
	began time.Time

	mu     sync.Mutex
	bodies map[string]body // by seed
	cost   Cost
}

// A Cost is what the origin did for one URL.
type Cost struct {
	Requests int
	// Replies counts those that were the recorded reply again, as opposed to a 304, or the answer to a HEAD or for a sample.
	Replies int
	// Bytes counts all bodies, samples included.
	Bytes int64
}

func (d *document) body(request http.Header) body {
	seed := d.seed(request)
	d.mu.Lock()
	defer d.mu.Unlock()
	if _, isMade := d.bodies[seed]; !isMade {
		d.bodies[seed] = d.makeBody(seed)
	}
	return d.bodies[seed]
}

func (d *document) spend(cost Cost) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.cost.Requests += cost.Requests
	d.cost.Replies += cost.Replies
	d.cost.Bytes += cost.Bytes
}

func (d *document) takeCost() Cost {
	d.mu.Lock()
	defer d.mu.Unlock()
	cost := d.cost
	d.cost = Cost{}
	return cost
}

func (d *document) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	d.spend(Cost{Requests: 1})
	header := w.Header()
	d.setFields(header)
	body := d.body(r.Header)
	content := body.coded
	if d.Coding() != "" && !accepts(r.Header, d.Coding()) {
		content = body.plain
		header.Del("Content-Encoding")
		if tag, hasSuffix := strings.CutSuffix(header.Get("Etag"), "-"+d.Coding()+`"`); hasSuffix {
			header.Set("Etag", tag+`"`)
		}
	}
	out := &replyWriter{ResponseWriter: w, document: d, method: r.Method, size: len(content)}
	isFile := d.Method == http.MethodGet && (d.Status == http.StatusOK || d.Status == http.StatusPartialContent)
	if !isFile {
		out.WriteHeader(d.Status)
		_, _ = out.Write(content)
		return
	}
	if d.Status == http.StatusOK && !slices.Contains(members(d.Reply, "Accept-Ranges"), "bytes") {
		r.Header.Del("Range")
	}
	if tag := header.Get("Etag"); tag != "" && r.Header.Get("If-None-Match") == tag {
		r.Header.Set("If-None-Match", "*") // ServeContent cannot match a tag with no quotes, as a server that sends one does.
	}
	modified, _ := http.ParseTime(header.Get("Last-Modified"))
	http.ServeContent(out, r, "", modified, bytes.NewReader(content))
}

// setFields gives the recorded fields. Expires keeps its distance from Date, which is now, and Last-Modified stands still.
func (d *document) setFields(header http.Header) {
	header["Content-Type"] = nil // This keeps net/http from guessing one.
	for name, values := range d.Reply {
		header[name] = slices.Clone(values)
	}
	header.Del("Content-Length")
	header.Del("Content-Range")
	now := time.Now()
	header.Set("Date", now.UTC().Format(http.TimeFormat))
	for name, base := range map[string]time.Time{"Expires": now, "Last-Modified": d.began} {
		if recorded, err := http.ParseTime(header.Get(name)); err == nil && !d.date().IsZero() {
			header.Set(name, base.Add(recorded.Sub(d.date())).UTC().Format(http.TimeFormat))
		}
	}
}

func accepts(request http.Header, coding string) bool {
	return slices.ContainsFunc(members(request, "Accept-Encoding"), func(member string) bool {
		name, weight, hasWeight := strings.Cut(strings.ReplaceAll(member, " ", ""), ";q=")
		return (name == coding || name == "*") && (!hasWeight || strings.Trim(weight, "0.") != "")
	})
}

// A replyWriter counts what is sent, and declares a length and ranges only where the recorded origin did.
type replyWriter struct {
	http.ResponseWriter
	document *document
	method   string
	size     int
}

func (w *replyWriter) WriteHeader(status int) {
	d, header := w.document, w.Header()
	header["Accept-Ranges"] = d.Reply["Accept-Ranges"]
	isWhole := status == d.Status && status != http.StatusPartialContent || status == http.StatusOK
	if isWhole {
		header.Del("Content-Length")
		if d.Reply["Content-Length"] != nil {
			header.Set("Content-Length", strconv.Itoa(w.size))
		}
	}
	if isWhole && w.method == d.Method {
		d.spend(Cost{Replies: 1})
	}
	w.ResponseWriter.WriteHeader(status)
	if header["Content-Length"] == nil {
		_ = http.NewResponseController(w.ResponseWriter).Flush() // Otherwise net/http declares the length of a short body.
	}
}

func (w *replyWriter) Write(data []byte) (int, error) {
	if w.method == http.MethodHead {
		return len(data), nil
	}
	w.document.spend(Cost{Bytes: int64(len(data))})
	return w.ResponseWriter.Write(data)
}
