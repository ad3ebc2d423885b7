package static

import (
	"net/http"
	"strings"
	"testing"
)

func replyOf(contentType string) http.Header {
	return http.Header{"Content-Type": {contentType}, "Etag": {`"1"`}, "Last-Modified": {"Mon, 01 Jan 1990 00:00:00 GMT"}}
}

func TestWhatIsPlainlyAFile(t *testing.T) {
	for request, want := range map[string]bool{
		"/logo image/png":                                      true,
		"/_static/theme.css?2022.1 text/css":                   true,
		"/app.js?v1&version=7 text/javascript":                 true,
		"/main.0123456789abcdef0123.js application/javascript": true,
		"/font/a.woff2 text/plain":                             true,
		"/library/hashlib.html text/html":                      true,
		"/a.css?v=0123456789abcdef0123 text/css":               true,
		"/reset.css text/css":                                  true,
		"/docs/ text/html":                                     true,

		"/logout.js text/javascript":                        false,
		"/reset.png image/png":                              false,
		"/account text/html":                                false,
		"/a.html?v=1 text/html":                             false,
		"/a.png text/html":                                  false,
		"/api/me application/json":                          false,
		"/logout.png image/png":                             false,
		"/Sign-Out/ text/html":                              false,
		"/%6cogout.html text/html":                          false,
		"/one-time/a.png image/png":                         false,
		"/a.png?code=7 image/png":                           false,
		"/a.png?t=8f3aK2x9Qw7Lm4Zp image/png":               false,
		"/a.pdf?hash=8f3aK2x9Qw7Lm4Zp application/pdf":      false,
		"/a.png?delete image/png":                           false,
		"/a.png;sid=1 image/png":                            false,
		"/100%.png image/png":                               false,
		"/d/8f3aK2x9Qw7Lm4Zp/a.png image/png":               false,
		"/d/8f3aK2x9Qw7Lm4Zp.pdf application/pdf":           false,
		"/d/123e4567-e89b-12d3-a456-426614174000 image/png": false,
	} {
		target, contentType, _ := strings.Cut(request, " ")
		if got := IsFile(target, replyOf(contentType)); got != want {
			t.Errorf("%s: got %v", request, got)
		}
	}
}

func FuzzActionIsNeverAFile(f *testing.F) {
	f.Add("/a.png?v=1", "image/png")
	f.Fuzz(func(t *testing.T, target, contentType string) {
		IsFile(target, replyOf(contentType))
		if IsFile("/logout/"+target, replyOf(contentType)) {
			t.Errorf("/logout/%s is taken for a file", target)
		}
	})
}
