package urllist

import (
	"strings"
	"testing"
)

func TestURLListAsPeopleWriteIt(t *testing.T) {
	urls, _, err := Parse("# mine\n http://a.test/x y \n\n\"https://b.test/\"\nhttp://a.test/x%20y#top\nHTTP://c.test/ # note")
	if err != nil || strings.Join(urls, " ") != "http://a.test/x%20y https://b.test/ http://c.test/" {
		t.Errorf("got %v, %v", urls, err)
	}
	if _, line, err := Parse("http://a.test/\na.test/x"); line != 2 || err == nil {
		t.Errorf("got line %d, %v", line, err)
	}
}

func FuzzURLs(f *testing.F) {
	f.Add("http://a/b\n#")
	f.Fuzz(func(t *testing.T, text string) {
		urls, _, _ := Parse(text)
		for _, url := range urls {
			if !strings.HasPrefix(url, "http") {
				t.Errorf("accepted %q", url)
			}
		}
	})
}
