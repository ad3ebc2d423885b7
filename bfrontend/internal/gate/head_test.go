package gate

import (
	"bufio"
	"bytes"
	"net/http"
	"reflect"
	"strings"
	"testing"
)

// Whatever the gate lets through, net/http either refuses or frames the same way.
func FuzzHeadAgreesWithNetHTTP(f *testing.F) {
	f.Add([]byte("POST http://a/%zz HTTP/1.1\r\nHost: a\r\ncontent-length: 2\r\nContent-Length: 2\r\n\r\nab"))
	f.Add([]byte("PUT / HTTP/1.1\nTransfer-Encoding: Chunked\nPragma: no-cache\n\n0\r\n\r\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		size := headEnd(data, 0)
		if size == 0 {
			return
		}
		for split := range size {
			if headEnd(data[:split], 0) != 0 || headEnd(data, split) != size {
				t.Fatalf("the head's end depends on a split at %d", split)
			}
		}
		data = bytes.Clone(data[:size])
		head, problem := parseHead(data)
		if problem != nil {
			return
		}
		head.disguise(data)
		in := bufio.NewReaderSize(bytes.NewReader(data), size+16)
		r, err := http.ReadRequest(in)
		if err == nil && (in.Buffered() > 0 || head.Last != (r.ContentLength < 0) || !head.Last && head.bodySize != r.ContentLength || len(head.Target) != len(r.RequestURI)) {
			t.Errorf("the gate saw %+v, and net/http %+v", head, r)
		}
	})
}

// Whatever takes the shortcut, net/http would have read as the same request.
func FuzzPlainAgreesWithNetHTTP(f *testing.F) {
	f.Add([]byte("GET http://a.test:80/b?c%zz HTTP/1.1\r\nhost: x\r\naccept-encoding:  gzip \r\nConnection: Keep-Alive\r\n\r\n"))
	f.Add([]byte("GET //b HTTP/1.1\r\nHost: a\r\nA:\r\n\r\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		var plain Plain
		data = bytes.Clone(data[:headEnd(data, 0)])
		if !plain.parse(string(data)) {
			return
		}
		head, problem := parseHead(data)
		if problem != nil {
			t.Fatal(problem)
		}
		head.disguise(data)
		r, err := http.ReadRequest(bufio.NewReader(bytes.NewReader(data)))
		if err != nil {
			t.Fatal(err)
		}
		delete(r.Header, "Connection")
		if r.Method != "GET" || r.Close || r.ContentLength != 0 || r.Host != plain.Host || r.URL.IsAbs() != plain.Absolute || r.URL.User != nil ||
			strings.TrimPrefix(head.Target, "http://"+r.Host) != plain.Target || !reflect.DeepEqual(r.Header, plain.Header) {
			t.Errorf("the shortcut saw %+v, and net/http %+v", plain, r)
		}
	})
}
