// Package har reads HTTP Archives, as Chrome, Firefox, Safari and WebPageTest write them.
package har

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"
)

// An Entry is one request and its reply.
type Entry struct {
	Started     time.Time
	Method, URL string
	// Status is zero if no reply came.
	Status int
	// Request and Reply have the end-to-end fields.
	Request, Reply http.Header
	// Size is that of the reply's body as it was sent, and DecodedSize that without its content coding.
	Size, DecodedSize int64
	// UploadSize is that of the request's body.
	UploadSize int64
	// FromBrowser says that the browser's own cache or a service worker answered, so that nothing was sent.
	FromBrowser bool
	// CutShort says that the browser took only a small part of the body.
	CutShort bool
}

type rawEntry struct {
	StartedDateTime string
	Request         struct {
		Method, URL      string
		Headers, Cookies []rawField
		BodySize         number
	}
	Response rawResponse

	// FromCache is Chrome's, and FetchType is Safari's.
	FromCache json.RawMessage `json:"_fromCache"`
	FetchType string          `json:"_fetchType"`
	// These are WebPageTest's. BytesIn includes the head.
	BytesIn          number `json:"_bytesIn"`
	ObjectSize       number `json:"_objectSize"`
	UncompressedSize number `json:"_objectSizeUncompressed"`
}

type rawResponse struct {
	Status, BodySize, HeadersSize number
	Headers                       []rawField
	Content                       struct{ Size number }
	FromDiskCache                 bool
	// TransferSize is Chrome's and Safari's, and includes the head.
	TransferSize number `json:"_transferSize"`
}

type rawField struct {
	Name  string
	Value text
}

// Parse returns the entries of an archive. Its error completes a sentence that starts with the file's name.
func Parse(content string) ([]Entry, error) {
	var archive struct {
		Log struct{ Entries []rawEntry }
	}
	decoder := json.NewDecoder(strings.NewReader(content))
	if err := decoder.Decode(&archive); err != nil {
		return nil, fmt.Errorf("it is not a whole HAR file (%w): export it again", err)
	}
	if decoder.More() {
		return nil, errors.New("more follows the end of its JSON: keep each HAR in a file of its own")
	}
	entries := make([]Entry, len(archive.Log.Entries))
	for i := range entries {
		entries[i] = archive.Log.Entries[i].entry()
	}
	return entries, nil
}

func (raw *rawEntry) entry() Entry {
	e := Entry{
		Method: strings.ToUpper(raw.Request.Method), URL: raw.Request.URL, Status: int(min(raw.Response.Status.value, 1000)),
		Request: fields(raw.Request.Headers), Reply: fields(raw.Response.Headers), UploadSize: raw.Request.BodySize.value,
	}
	e.Started = parseTime(raw.StartedDateTime)
	raw.joinCookies(e.Request)
	raw.measure(&e)
	return e
}

// parseTime reads the usual forms of ISO 8601. It returns zero for any other text.
func parseTime(text string) time.Time {
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05Z0700", "2006-01-02T15:04:05"} {
		if at, err := time.Parse(layout, strings.Replace(text, " ", "T", 1)); err == nil {
			return at
		}
	}
	return time.Time{}
}

// joinCookies makes one field of the cookies, which HTTP/2 may split, and which some tools list only apart from the fields.
func (raw *rawEntry) joinCookies(request http.Header) {
	cookies := request["Cookie"]
	if len(cookies) == 0 {
		for _, cookie := range raw.Request.Cookies {
			cookies = append(cookies, cookie.Name+"="+string(cookie.Value))
		}
	}
	if joined := strings.Join(cookies, "; "); joined != "" && httpguts.ValidHeaderFieldValue(joined) {
		request.Set("Cookie", joined)
	}
}

// notEndToEnd has the fields that belong to one connection, and those that browsers make of SPDY's and HTTP/2's pseudo-fields.
var notEndToEnd = []string{
	"Connection", "Keep-Alive", "Proxy-Connection", "Proxy-Authorization", "Te", "Trailer", "Transfer-Encoding", "Upgrade",
	"Host", "Status", "Version", "X-Firefox-Spdy", "X-Firefox-Http3",
}

// fields leaves out pseudo-fields, and the request and status lines that WebPageTest lists as fields.
// Chrome joins a repeated field's values with line feeds, and lists some fields twice.
func fields(list []rawField) http.Header {
	header := http.Header{}
	for _, field := range list {
		name := http.CanonicalHeaderKey(field.Name)
		if !httpguts.ValidHeaderFieldName(name) || slices.Contains(notEndToEnd, name) {
			continue
		}
		for value := range strings.SplitSeq(string(field.Value), "\n") {
			value = strings.TrimSpace(value)
			if httpguts.ValidHeaderFieldValue(value) && !slices.Contains(header[name], value) {
				header.Add(name, value)
			}
		}
	}
	return header
}
