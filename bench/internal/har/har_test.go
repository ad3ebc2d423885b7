package har

import (
	"fmt"
	"strings"
	"testing"
)

const (
	gzipped  = `{"name": "content-encoding", "value": "gzip"}`
	declared = `{"name": "Content-Length", "value": "900"}`
)

// sizeCases has the inside of an entry, and its size, its decoded size and whether the browser answered it.
var sizeCases = map[string][2]string{
	"Chrome over HTTP/2":      {`"response": {"bodySize": -1, "headersSize": -1, "_transferSize": 950, "content": {"size": 3000}, "headers": [` + gzipped + `]}`, "950 3000 false"},
	"the head in bodySize":    {`"response": {"bodySize": 1200, "headersSize": -1, "content": {"size": 900}}`, "900 900 false"},
	"Chrome's cache":          {`"_fromCache": "disk", "response": {"bodySize": -1, "content": {"size": 900}}`, "900 900 true"},
	"a service worker":        {`"response": {"bodySize": -1, "_transferSize": 0, "content": {"size": 900}}`, "900 900 true"},
	"Firefox with no content": {`"response": {"bodySize": 900, "content": {"size": -1}, "headers": [` + gzipped + `]}`, "900 900 false"},
	"Firefox's cache":         {`"response": {"bodySize": 0, "content": {"size": 900}, "headers": [` + declared + `]}`, "900 900 true"},
	"Safari":                  {`"_fetchType": "Network Load", "response": {"bodySize": 0, "headersSize": 100, "_transferSize": 1000, "content": {"size": 3000}, "headers": [` + gzipped + `]}`, "900 3000 false"},
	"Safari's cache":          {`"_fetchType": "Memory Cache", "response": {"bodySize": -1, "content": {"size": 900}}`, "900 900 true"},
	"WebPageTest":             {`"_bytesIn": "1400", "_objectSize": "0", "response": {"bodySize": 0, "headersSize": 500, "content": {"size": 0}}`, "900 900 false"},
	"WebPageTest, declared":   {`"_bytesIn": 1700, "_objectSizeUncompressed": 3000, "response": {"bodySize": 0, "headers": [` + declared + "," + gzipped + `]}`, "900 3000 false"},
	"a length as a number":    {`"response": {"bodySize": null, "headers": [{"name": "content-length", "value": 900}]}`, "900 900 false"},
	"an empty body":           {`"response": {"bodySize": 0, "content": {"size": 0}}`, "0 0 false"},
	"a 304":                   {`"response": {"status": 304, "bodySize": 0, "headers": [` + declared + `]}`, "0 0 false"},
}

func archiveOf(entry string) string { return `{"log": {"entries": [{` + entry + `}]}}` }

func TestSizesAsEachToolWritesThem(t *testing.T) {
	for name, c := range sizeCases {
		entries, err := Parse(archiveOf(c[0]))
		if err != nil {
			t.Fatal(name, err)
		}
		if got := fmt.Sprint(entries[0].Size, entries[0].DecodedSize, entries[0].FromBrowser); got != c[1] {
			t.Errorf("%s: got %s, want %s", name, got, c[1])
		}
	}
}

func TestOnlyEndToEndFieldsAreKept(t *testing.T) {
	entries, err := Parse(archiveOf(`"request": {"headers": [{"name": ":path", "value": "/"}, {"name": "GET /a?http", "value": "//b HTTP/1.1"},
		{"name": "Origin", "value": "o"}, {"name": "origin", "value": "o"}, {"name": "cookie", "value": "a=1"}, {"name": "cookie", "value": "b=2"}]},
		"response": {"headers": [{"name": "status", "value": "200"}, {"name": "Connection", "value": "close"}, {"name": "vary", "value": "Origin\nCookie"}]}`))
	if err != nil {
		t.Fatal(err)
	}
	if got := fmt.Sprint(entries[0].Request, entries[0].Reply); got != "map[Cookie:[a=1; b=2] Origin:[o]] map[Vary:[Origin Cookie]]" {
		t.Errorf("got %s", got)
	}
}

func TestDamageIsNamed(t *testing.T) {
	for content, want := range map[string]string{
		`{"log": {"entries": [`:                       "not a whole HAR",
		archiveOf("") + archiveOf(""):                 "a file of its own",
		archiveOf(`"response": {"bodySize": "1 kB"}`): `"1 kB", which is no number`,
	} {
		if _, err := Parse(content); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", content, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, c := range sizeCases {
		f.Add(archiveOf(c[0]))
	}
	f.Fuzz(func(t *testing.T, content string) {
		entries, _ := Parse(content)
		for _, e := range entries {
			if e.Size < 0 || e.DecodedSize < e.Size || e.UploadSize < 0 {
				t.Errorf("accepted %+v", e)
			}
		}
	})
}
