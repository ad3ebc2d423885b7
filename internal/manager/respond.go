package manager

import (
	"crypto/rand"
	"fmt"
	"io"
	"maps"
	"net/http"
	"strconv"
	"time"

	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/proxyreply"
	"github.com/dcc-cache/dcc/internal/traffic"
)

// An answer is how a stored document comes to answer this request.
type answer struct {
	status   httpcache.Status
	warnings []string
	// firsthand is the origin's reply to this very request, and extra its fields that are not stored.
	firsthand *originReply
	extra     http.Header
	// fill is set if the body is this request's own fetch.
	fill *fill
}

var staleWarnings = []string{`110 dcc "Response is Stale"`, `111 dcc "Revalidation Failed"`}

// respondStale answers with a copy that the origin has not confirmed. originStatus is its error, if it sent one.
func (x *exchange) respondStale(originStatus int) bool {
	doc := x.stale
	if doc.Behind {
		return false
	}
	how := answer{status: httpcache.Status{Hit: true, Detail: doc.source().String(), StaleFor: doc.age() - doc.Lifetime}, warnings: staleWarnings}
	if originStatus != 0 {
		how.status.Hit, how.status.Forward, how.status.OriginStatus = false, x.forward, originStatus
	}
	if how.status.StaleFor < 0 {
		how.warnings = staleWarnings[1:]
	}
	return x.respond(how)
}

// respond answers from x.stale. If the part that is wanted cannot be had soon,
// it sends nothing, lets the document go, and reports false.
func (x *exchange) respond(how answer) bool {
	doc := x.stale
	size := doc.Body.Size()
	status, parts := doc.Status, []httpcache.Range{{Length: size}}
	switch {
	case doc.NotModified(&x.request, time.Now()):
		status, parts = http.StatusNotModified, nil
	case x.r.Method == http.MethodHead || x.background && !x.wantsBody && how.fill == nil:
		parts = nil
	case !doc.WantsPart(&x.request, time.Now()):
	case size >= 0:
		if ranges, ok := httpcache.ParseRanges(x.request.Range, size); ok {
			if status, parts = http.StatusPartialContent, ranges; len(ranges) == 0 {
				status = http.StatusRequestedRangeNotSatisfiable
			}
		}
	case x.wantsLaterPart() && how.fill == nil: // the size is not known yet
		return x.giveUpOnCopy()
	}
	if !x.checkCopy(parts, how) {
		return x.giveUpOnCopy()
	}
	var first *body
	if len(parts) > 0 {
		if first = x.openBody(parts[0], how); first == nil {
			return x.giveUpOnCopy()
		}
		defer first.close()
	}
	x.dropEarlyRequest()
	x.endSearch()
	x.setFields(how)
	switch h := x.w.Header(); {
	case status == http.StatusNotModified:
		httpcache.RemoveContentFields(h)
	case status == http.StatusRequestedRangeNotSatisfiable:
		httpcache.RemoveContentFields(h)
		h["Content-Range"], h["Cache-Control"] = []string{"bytes */" + strconv.FormatInt(size, 10)}, []string{"no-store"}
	case len(parts) > 1:
		x.sendParts(first, parts, how)
		return true
	case status == http.StatusPartialContent:
		h["Content-Range"] = []string{parts[0].ContentRange(size)}
		setLength(h, parts[0].Length)
	case status != http.StatusNoContent:
		setLength(h, size)
	}
	x.w.WriteHeader(status)
	if first != nil {
		x.finish(first.send())
		if how.fill != nil && how.firsthand != nil && doc.Body.Intact() {
			x.sendTrailers(how.firsthand)
		}
	}
	return true
}

func (x *exchange) giveUpOnCopy() bool {
	x.setStale(nil)
	if x.forward = httpcache.URIMiss; x.request.Range != "" {
		x.forward = httpcache.Partial
	}
	return false
}

func setLength(h http.Header, size int64) {
	if size >= 0 {
		h["Content-Length"] = []string{strconv.FormatInt(size, 10)}
	}
}

func (x *exchange) setFields(how answer) {
	h := x.w.Header()
	if x.source, x.validated, x.refusal = x.stale.source(), how.firsthand != nil && how.fill == nil, ""; how.fill != nil && !x.stale.imported {
		x.source = traffic.Origin
	}
	x.stale.Fields.AddTo(h)
	maps.Copy(h, how.extra)
	if how.firsthand == nil {
		h["Age"] = []string{strconv.FormatInt(int64(x.stale.age()/time.Second), 10)}
	} else if age := how.firsthand.Header["Age"]; age != nil {
		h["Age"] = age
	}
	if how.warnings != nil {
		h["Warning"] = append(h["Warning"], how.warnings...)
	}
	sign(h, how.status)
}

// sign adds dcc to the lists of the proxies and caches that a reply has passed.
func sign(h http.Header, status httpcache.Status) {
	addMember(h, "Via", proxyreply.Via)
	addMember(h, "Cache-Status", status.String())
	if h["Content-Type"] == nil {
		h["Content-Type"] = nil // or net/http guesses one
	}
}

// addMember keeps a list on its last line, for clients that read only one.
func addMember(h http.Header, name, member string) {
	if lines := h[name]; len(lines) > 0 {
		lines[len(lines)-1] += ", " + member
	} else {
		h[name] = []string{member}
	}
}

// sendParts sends several ranges as multipart/byteranges (RFC 9110 §14.6).
func (x *exchange) sendParts(first *body, parts []httpcache.Range, how answer) {
	h, boundary, size := x.w.Header(), rand.Text(), x.stale.Body.Size()
	typeLine := ""
	if contentType := h.Get("Content-Type"); contentType != "" {
		typeLine = "Content-Type: " + contentType + "\r\n"
	}
	end := "\r\n--" + boundary + "--\r\n"
	heads, length := make([]string, len(parts)), int64(len(end))
	for i, part := range parts {
		heads[i] = fmt.Sprintf("\r\n--%s\r\n%sContent-Range: %s\r\n\r\n", boundary, typeLine, part.ContentRange(size))
		length += int64(len(heads[i])) + part.Length
	}
	h["Content-Type"] = []string{"multipart/byteranges; boundary=" + boundary}
	setLength(h, length)
	x.w.WriteHeader(http.StatusPartialContent)
	for i, part := range parts {
		b := first
		if i > 0 {
			if b = x.openBody(part, how); b == nil {
				b = x.newBody(part, how) // from the origin, then
			}
		}
		_, _ = io.WriteString(x.w, heads[i])
		b.unseen = true // the other parts
		err := b.send()
		if b.close(); err != nil {
			x.finish(err)
			return
		}
	}
	_, _ = io.WriteString(x.w, end)
}

// finish makes a body that failed look cut short to the client.
func (x *exchange) finish(err error) {
	if x.broken = err; err != nil && !x.background {
		x.flush()
		panic(http.ErrAbortHandler)
	}
}

func (x *exchange) flush() {
	if flusher, ok := x.w.ResponseWriter.(http.Flusher); ok {
		flusher.Flush()
	}
}

// stream copies source to the client, and sends each piece as it comes.
func (x *exchange) stream(source io.Reader, size int64) error {
	// The head of a short reply can wait for its body, and share its packet.
	if size < 0 || size > 16<<10 {
		x.flush()
	}
	buf, _ := buffers.Get().(*[bufferSize]byte)
	defer buffers.Put(buf)
	for {
		n, err := source.Read(buf[:])
		if n > 0 {
			if _, err := x.w.Write(buf[:n]); err != nil {
				return err
			}
			x.flush()
		}
		if err == io.EOF {
			return nil
		} else if err != nil {
			return err
		}
	}
}
