package httpcache

import (
	"bytes"
	"strings"
	"testing"
)

const (
	offers   = "Accept-Encoding: "
	chromium = offers + "gzip, deflate, br, zstd"
)

func TestWhomACodingServes(t *testing.T) {
	for _, c := range []struct {
		first, coding, second string
		match                 bool
	}{
		{chromium, "gzip", offers + "gzip, deflate, br", true},
		{offers + "gzip", "GZIP", chromium, true},
		{chromium, "br", offers + "BR ; Q=0.1", true},
		{chromium, "br", offers + "*", true},
		{chromium, "zstd", offers + "gzip, deflate, br", false},
		{chromium, "gzip", "", false},
		{chromium, "gzip", offers + "identity", false},
		{chromium, "gzip", offers + "*, gzip;q=0.000", false},
		{chromium, "gzip", offers + "gzip;q=much", false},
		{chromium, "gzip, br", offers + "gzip, br", false},
		{offers + "dcb, br", "dcb", offers + "dcb", false},
		{chromium, "gzip", offers + "gzip | Range: bytes=5-", false},
		{chromium, "gzip", chromium + " | Range: bytes=5-", true},
		{chromium, "gzip", offers + `gzip | Range: bytes=5- | If-Range: "1"`, true},
		{chromium, "", "", true},
		{chromium, "", offers + "identity | Range: bytes=5-", true},
		{chromium, "", offers + "gzip, identity;q=0", false},
		{chromium, "", offers + "gzip, *;q=0", false},
		{"", "", chromium, false},
		{offers + "gzip;q=1.0, dcb", "gzip", chromium, true},
		{offers + "gzip, secret", "gzip", chromium, false},
		{chromium + " | Accept: a/b", "gzip", offers + "gzip", false},
	} {
		first := header(c.first)
		selector := stored("Vary: Accept-Encoding, Accept | Content-Encoding: " + c.coding).WideSelector(first)
		if got := bytes.Equal(AppendVariant(nil, selector, first), AppendVariant(nil, selector, header(c.second))); got != c.match {
			t.Errorf("%q for %q serves %q: %v", c.coding, c.first, c.second, got)
		}
	}
}

// The first release knows no wide selectors, and must find its own variant under one.
func FuzzWideSelectorKeepsTheVariantOfItsRequest(f *testing.F) {
	for _, offer := range []string{"gzip, br;q=0.5", "*", "gzip,\tb r", `gzip, "a,b"`, "gzip, x for y"} {
		f.Add(offer)
	}
	f.Fuzz(func(t *testing.T, offer string) {
		if strings.ContainsAny(offer, "\r\n") {
			return
		}
		h := map[string][]string{"Accept-Encoding": {offer}}
		selector := stored("Vary: Accept-Encoding | Content-Encoding: gzip").WideSelector(h)
		var want []byte
		for name := range strings.SplitSeq(selector, ",") {
			want = AppendVariant(want, name, h)
		}
		if got := AppendVariant(nil, selector, h); !bytes.Equal(got, want) {
			t.Errorf("under %q the variant is %q, want %q", selector, got, want)
		}
	})
}

func TestTagWithoutItsCodingsSuffix(t *testing.T) {
	for fields, want := range map[string]bool{
		`Etag: "1-gzip" | Content-Encoding: gzip`:    true,
		`Etag: W/"1--gzip" | Content-Encoding: gzip`: true,
		`Etag: "1-br" | Content-Encoding: br`:        true,
		`Etag: "1-gzip"`:                             false,
		`Etag: "1-br" | Content-Encoding: gzip`:      false,
		`Etag: "2-gzip" | Content-Encoding: gzip`:    false,
	} {
		if got := stored(fields).ConfirmedBy(header(`Etag: "1"`)); got != want {
			t.Errorf("%s: got %v", fields, got)
		}
	}
}
