package playback

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/bench/internal/har"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

// headerOf takes fields that are separated by "|".
func headerOf(fields string) http.Header {
	header := http.Header{}
	for field := range strings.SplitSeq(fields, "|") {
		if name, value, isField := strings.Cut(field, ": "); isField {
			header.Add(name, value)
		}
	}
	return header
}

func documentWith(status int, request, reply string) *document {
	entry := har.Entry{
		Method: "GET", URL: "https://a.test/x", Status: status, Size: 5000, DecodedSize: 20_000,
		Request: headerOf(request), Reply: headerOf("Date: Fri, 01 Jan 2016 00:00:00 GMT|" + reply),
	}
	return &document{Step: NewScript([]har.Entry{entry}).Steps[0], began: time.Now(), bodies: map[string]body{}}
}

func (d *document) answer(method, fields string) *httptest.ResponseRecorder {
	request, recorder := httptest.NewRequest(method, "/x", nil), httptest.NewRecorder()
	request.Header = headerOf(fields)
	d.ServeHTTP(recorder, request)
	return recorder
}

func TestCeiling(t *testing.T) {
	for _, c := range []struct {
		status         int
		request, reply string
		want           bool
	}{
		{200, "Cookie: a=1", "Cache-Control: max-age=60|Vary: Accept-Encoding", true},
		{200, "Cookie: a=1", `Cache-Control: no-cache|Etag: "1"`, true},
		{200, "", "Expires: Sat, 02 Jan 2016 00:00:00 GMT", true},
		{200, "", `Cache-Control: private="Set-Cookie", max-age=60`, true},
		{200, "Origin: https://b.test", "Cache-Control: max-age=60|Vary: Origin", true},
		{302, "", "Cache-Control: max-age=60", true},
		{302, "", `Etag: "1"`, false},
		{200, "", "Expires: 0", false},
		{200, "", "Cache-Control: max-age=60|Age: 60", false},
		{200, "", "Cache-Control: max-age=60, s-maxage=0", false},
		{200, "", "Cache-Control: max-age=60, Private", false},
		{200, "", `Cache-Control: no-store|Etag: "1"`, false},
		{200, "", "Cache-Control: max-age=60|Vary: Cookie", false},
		{200, "Accept: image/*", "Cache-Control: max-age=60|Vary: Accept", false},
		{200, "Authorization: Basic eA==", "Cache-Control: max-age=60", false},
	} {
		if got := documentWith(c.status, c.request, c.reply).InCeiling(); got != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}

func TestOriginAnswersAsAFileServer(t *testing.T) {
	d := documentWith(200, "", `Content-Encoding: gzip|Content-Length: 5000|Accept-Ranges: bytes|Etag: "1-gzip"|Last-Modified: Thu, 31 Dec 2015 00:00:00 GMT`)
	dayAgo := d.began.Add(-24 * time.Hour).UTC().Format(http.TimeFormat)
	coded := d.answer("GET", "Accept-Encoding: br, gzip")
	if size := coded.Body.Len(); size < 4900 || size > 5100 || coded.Header().Get("Last-Modified") != dayAgo {
		t.Errorf("got %d bytes with %v", size, coded.Header())
	}
	d.takeCost()
	for _, c := range [][3]string{
		{"GET", "Accept-Encoding: gzip;q=0", `200 "1" {1 1 20000}`},
		{"GET", `Accept-Encoding: gzip|If-None-Match: "1-gzip"`, `304 "1-gzip" {1 0 0}`},
		{"GET", "If-Modified-Since: " + dayAgo, `304 "1" {1 0 0}`},
		{"GET", "Range: bytes=0-511", `206 "1" {1 0 512}`},
		{"HEAD", "", `200 "1" {1 0 0}`},
	} {
		reply := d.answer(c[0], c[1])
		if got := fmt.Sprintf("%d %s %v", reply.Code, reply.Header().Get("Etag"), d.takeCost()); got != c[2] {
			t.Errorf("%s with %s: got %s, want %s", c[0], c[1], got, c[2])
		}
	}
}

func TestOriginMatchesATagWithNoQuotes(t *testing.T) {
	d := documentWith(200, "", "Etag: abc")
	if same, other := d.answer("GET", "If-None-Match: abc").Code, d.answer("GET", "If-None-Match: abd").Code; same != 304 || other != 200 {
		t.Errorf("got %d and %d", same, other)
	}
}

func TestAnotherUsersBodyIsCaught(t *testing.T) {
	for reply, isSame := range map[string]bool{
		"Content-Encoding: br": true, "Content-Encoding: deflate": true, "Cache-Control: private": false, "Vary: Cookie": false,
		"Content-Encoding: zstd": false, // The second user's browser cannot read it.
	} {
		d := documentWith(200, "Cookie: id=1", reply)
		request, recorder := Must(http.NewRequest("GET", "/x", nil)), httptest.NewRecorder()
		request.Header = First.fields(d.Step)
		d.ServeHTTP(recorder, request)
		response := recorder.Result()
		response.Request = &http.Request{Header: Second.fields(d.Step)}
		if err := check(response, 200, d.body(response.Request.Header).plain); (err == nil) != isSame {
			t.Errorf("%s: got %v", reply, err)
		}
	}
}
