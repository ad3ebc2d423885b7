package har

import (
	"cmp"
	"net/http"
	"strconv"
	"strings"
)

// smallestCut is the size from which a body that the browser hardly read counts as broken off. For smaller ones, tools just miscount.
const smallestCut = 64 << 10

// Coding returns the reply's content coding in lower case, or nothing if it has none.
func (e *Entry) Coding() string {
	coding := strings.ToLower(e.Reply.Get("Content-Encoding"))
	if coding == "identity" {
		return ""
	}
	return coding
}

// measure finds the body's sizes. Each tool fills in other fields, and several count the head into bodySize,
// so the origin's own word comes first.
func (raw *rawEntry) measure(e *Entry) {
	if e.Method == http.MethodHead || e.Status == http.StatusNoContent || e.Status == http.StatusNotModified {
		e.FromBrowser = raw.saysCached()
		return
	}
	response := &raw.Response
	content := response.Content.Size.value
	afterHead := max(0, cmp.Or(raw.BytesIn.value, response.TransferSize.value)-response.HeadersSize.value)
	received := cmp.Or(raw.ObjectSize.value, response.BodySize.value, afterHead)
	declared, err := strconv.ParseUint(e.Reply.Get("Content-Length"), 10, 60)
	switch {
	case err == nil:
		e.Size = int64(declared)
		e.CutShort = e.Size >= smallestCut && response.BodySize.value > 0 && max(received, content) < e.Size/2
	case e.Coding() == "":
		e.Size = cmp.Or(content, received)
	default:
		e.Size = cmp.Or(received, content)
	}
	e.DecodedSize = e.Size
	if e.Coding() != "" {
		e.DecodedSize = max(e.Size, content, raw.UncompressedSize.value)
	}
	e.FromBrowser = raw.saysCached() || e.Size > 0 && raw.saysNothingCame()
}

func (raw *rawEntry) saysCached() bool {
	switch string(raw.FromCache) {
	case `"memory"`, `"disk"`, "true":
		return true
	}
	return raw.Response.FromDiskCache || strings.HasSuffix(raw.FetchType, "Cache") || raw.FetchType == "Service Worker"
}

// saysNothingCame reports whether a count of the bytes received is zero, as opposed to unknown, and none is more.
func (raw *rawEntry) saysNothingCame() bool {
	isKnown := false
	for _, count := range []number{raw.Response.BodySize, raw.Response.TransferSize, raw.BytesIn} {
		if count.value > 0 {
			return false
		}
		isKnown = isKnown || count.isKnown
	}
	return isKnown && raw.ObjectSize.value == 0
}
