package bfrontend

import (
	"strings"
	"testing"
	"testing/iotest"
)

func FuzzARequestIsKnownHoweverItArrives(f *testing.F) {
	for _, seed := range []string{"GET / HTTP/1.1\r\n", "\r\nOPTIONS * HTTP/1.0\n", "a LOGIN x y\r\n", "\x10\x00", "GET key\r\n"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if startsWithRequest(iotest.OneByteReader(strings.NewReader(text))) && !startsWithRequest(strings.NewReader(text)) {
			t.Errorf("%q is a request only when it comes slowly", text)
		}
		if startsWithRequest(strings.NewReader("\x00" + text)) {
			t.Errorf("%q is a request after a zero byte", text)
		}
	})
}
