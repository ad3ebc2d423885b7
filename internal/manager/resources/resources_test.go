package resources

import (
	"bytes"
	"net/url"
	"strings"
	"testing"

	"github.com/andybalholm/brotli"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

const page = `<LINK REL="Shortcut Icon" href=/i.ico><base href="/b/"><link rel=next href=no><img src=" a.png#x "><img src=a.png><a href=no>
<script src="//cdn.test/s.js?a=1&amp;b=2">"<img src=no>"</script><img src="data:,"><img src="file:///etc/passwd"><!-- <img src=no> --><img>`

func TestPageNamesItsResources(t *testing.T) {
	var packed bytes.Buffer
	w := brotli.NewWriter(&packed)
	Must(w.Write([]byte(page)))
	Check(w.Close())
	got := strings.Join(Of(&packed, "br", Must(url.Parse("https://a.test/p/"))), " ")
	if want := "https://a.test/i.ico https://a.test/b/a.png https://cdn.test/s.js?a=1&b=2"; got != want {
		t.Errorf("got %s", got)
	}
}

func FuzzPage(f *testing.F) {
	f.Add(page, "")
	f.Fuzz(func(t *testing.T, page, encoding string) {
		for _, target := range Of(strings.NewReader(page), encoding, Must(url.Parse("http://a.test/"))) {
			if !strings.HasPrefix(target, "http") {
				t.Errorf("found %q", target)
			}
		}
	})
}
