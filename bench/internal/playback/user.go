package playback

import (
	"fmt"
	"hash/crc32"
	"net/http"
	"strings"
)

// A User is a person with a browser and cookies of their own.
type User struct {
	name                    string
	agent, codings          string
	acceptPage, acceptImage string
	sendsClientHints        bool
}

// First uses Chrome, and Second uses Safari, which accepts one coding less.
var (
	First = User{
		name:             "first",
		agent:            "Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/131.0.0.0 Safari/537.36",
		codings:          "gzip, deflate, br, zstd",
		acceptPage:       "text/html,application/xhtml+xml,application/xml;q=0.9,image/avif,image/webp,image/apng,*/*;q=0.8",
		acceptImage:      "image/avif,image/webp,image/apng,image/svg+xml,image/*,*/*;q=0.8",
		sendsClientHints: true,
	}
	Second = User{
		name:        "second",
		agent:       "Mozilla/5.0 (Macintosh; Intel Mac OS X 10_15_7) AppleWebKit/605.1.15 (KHTML, like Gecko) Version/18.1 Safari/605.1.15",
		codings:     "gzip, deflate, br",
		acceptPage:  "text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8",
		acceptImage: "image/webp,image/avif,image/jxl,image/heic,video/*;q=0.8,image/png,image/svg+xml,image/*;q=0.8,*/*;q=0.5",
	}
)

// fields returns the recorded request's fields, as this user would send them with an empty cache.
func (u User) fields(s *Step) http.Header {
	header := s.Request.Clone()
	for name := range header {
		if strings.HasPrefix(name, "If-") || strings.HasPrefix(name, "Sec-Ch-") && !u.sendsClientHints {
			delete(header, name)
		}
	}
	header.Del("Content-Length")
	header.Del("Range")
	header.Set("User-Agent", u.agent)
	header.Set("Accept-Encoding", u.codings)
	switch accept := header.Get("Accept"); {
	case strings.HasPrefix(accept, "text/html"):
		header.Set("Accept", u.acceptPage)
	case strings.HasPrefix(accept, "image/"):
		header.Set("Accept", u.acceptImage)
	}
	if s.Status == http.StatusPartialContent {
		header.Set("Range", s.wantedRange())
		header.Set("Accept-Encoding", "identity")
	}
	if cookies := header.Get("Cookie"); cookies != "" {
		header.Set("Cookie", u.ownCookies(cookies))
	}
	if credentials := header.Get("Authorization"); credentials != "" {
		header.Set("Authorization", "Bearer "+u.ownValue(credentials))
	}
	return header
}

func (s *Step) wantedRange() string {
	if s.first+s.Size == s.whole {
		return fmt.Sprintf("bytes=%d-", s.first)
	}
	return fmt.Sprintf("bytes=%d-%d", s.first, s.first+s.Size-1)
}

// ownCookies keeps the cookies' names, and replaces their values.
func (u User) ownCookies(recorded string) string {
	cookies := strings.Split(recorded, ";")
	for i, cookie := range cookies {
		name, value, _ := strings.Cut(strings.TrimSpace(cookie), "=")
		cookies[i] = name + "=" + u.ownValue(value)
	}
	return strings.Join(cookies, "; ")
}

func (u User) ownValue(recorded string) string {
	return fmt.Sprintf("%s%08x", u.name, crc32.ChecksumIEEE([]byte(recorded)))
}
