// Package mirror gets an origin's documents from a mirror of it, or from a folder: the providers of Relais §2.1.
package mirror

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"
	"net/url"
	"os"
	"path"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/dcc-cache/dcc/internal/httpcache"
)

const (
	// patience is how long a mirror may take to begin a reply. One that fails is then left alone for rest.
	patience = 2 * time.Second
	rest     = 30 * time.Second
)

// A Provider is a mirror or a folder. It is safe for concurrent use.
type Provider struct {
	base   *url.URL
	folder string
	// These are times of failure, in Unix nanoseconds. Another file's failure must not move an index to another source.
	fileFailed, indexFailed atomic.Int64
}

// ParsePrefix reads the start of some URLs, and ends it with a slash.
func ParsePrefix(text string) (*url.URL, error) {
	u, err := url.Parse(strings.TrimSuffix(text, "/") + "/")
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || u.RawQuery != "" || u.Fragment != "" || u.User != nil {
		return nil, fmt.Errorf(`%q is not the start of some URLs: write it like "http://deb.debian.org/debian/"`, text)
	}
	return u, nil
}

// IsFolder reports whether a provider's name is a path, and not a URL.
func IsFolder(text string) bool { return !strings.Contains(text, "://") }

// New returns the provider at a URL, or in a folder.
func New(text string) (*Provider, error) {
	if text == "" {
		return nil, errors.New("a mirror is empty: give a URL or a folder")
	}
	if IsFolder(text) {
		return &Provider{folder: text}, nil
	}
	base, err := ParsePrefix(text)
	if err != nil {
		return nil, err
	}
	return &Provider{base: base}, nil
}

// Get asks for the document at target, which is what follows the origin's prefix in its URL. Of the request it
// passes on only what chooses a variant, a version or a range. It returns nil if the provider is out of order.
func (p *Provider) Get(request *http.Request, target string, index bool, fetch func(*http.Request) (*http.Response, error)) *http.Response {
	name, _, _ := strings.Cut(target, "?")
	name, err := url.PathUnescape(name)
	if err != nil || path.Clean("/"+name) != strings.TrimSuffix("/"+name, "/") && name != "" || strings.Contains(name, `\`) {
		return nil // it would lead out of the mirror
	}
	if p.base == nil {
		if name == "" || strings.HasSuffix(name, "/") {
			name += "index.html"
		}
		return p.open(request, name, strings.Contains(target, "?"))
	}
	failed := &p.fileFailed
	if index {
		failed = &p.indexFailed
	}
	address, err := url.Parse(p.base.String() + target)
	if err != nil || time.Since(time.Unix(0, failed.Load())) < rest {
		return nil
	}
	ctx, cancel := context.WithCancel(request.Context())
	out := (&http.Request{Method: request.Method, URL: address, Header: http.Header{}}).WithContext(ctx)
	for _, name := range [...]string{"Accept", "Accept-Encoding", "Accept-Language", "User-Agent", "Via", "Cdn-Loop", "Cache-Control", "If-None-Match", "If-Modified-Since", "Range", "If-Range"} {
		if request.Header[name] != nil {
			out.Header[name] = request.Header[name]
		}
	}
	defer time.AfterFunc(patience, cancel).Stop()
	response, err := fetch(out)
	if err == nil && response.StatusCode < http.StatusInternalServerError {
		delete(response.Header, "Set-Cookie") // it would be taken for the origin's
		return response
	}
	if err == nil {
		_ = response.Body.Close()
	}
	if request.Context().Err() == nil {
		failed.Store(time.Now().UnixNano())
	}
	return nil
}

// open answers from the folder, as a plain web server would.
func (p *Provider) open(request *http.Request, name string, hasQuery bool) *http.Response {
	if hasQuery {
		return nil
	}
	root, err := os.OpenRoot(p.folder)
	if err != nil {
		return nil
	}
	defer func() { _ = root.Close() }()
	response := &http.Response{StatusCode: http.StatusNotFound, ProtoMajor: 1, ProtoMinor: 1, Header: http.Header{}, Body: http.NoBody}
	// A pipe or a device would make the open wait.
	if info, err := root.Stat(filepath.FromSlash(name)); err != nil || !info.Mode().IsRegular() {
		return response
	}
	file, err := root.Open(filepath.FromSlash(name))
	if err != nil {
		return nil
	}
	info, err := file.Stat()
	if err != nil {
		_ = file.Close()
		return nil
	}
	h, tag, part := response.Header, fmt.Sprintf(`"%x-%x"`, info.ModTime().UnixNano(), info.Size()), httpcache.Range{Length: info.Size()}
	h.Set("Etag", tag)
	h.Set("Last-Modified", info.ModTime().UTC().Format(http.TimeFormat))
	h.Set("Date", time.Now().UTC().Format(http.TimeFormat))
	h.Set("Content-Type", cmp.Or(mime.TypeByExtension(path.Ext(name)), "application/octet-stream"))
	h.Set("Accept-Ranges", "bytes")
	ranges, _ := httpcache.ParseRanges(request.Header.Get("Range"), info.Size())
	response.StatusCode = http.StatusOK
	switch {
	case httpcache.HasToken(request.Header["If-None-Match"], tag):
		response.StatusCode, part.Length = http.StatusNotModified, 0
	case len(ranges) == 1 && cmp.Or(request.Header.Get("If-Range"), tag) == tag:
		response.StatusCode, part = http.StatusPartialContent, ranges[0]
		h.Set("Content-Range", part.ContentRange(info.Size()))
	}
	h.Set("Content-Length", strconv.FormatInt(part.Length, 10))
	response.ContentLength, response.Body = part.Length, struct {
		io.Reader
		io.Closer
	}{io.NewSectionReader(file, part.Start, part.Length), file}
	return response
}
