package ifrontend

import (
	"reflect"
	"testing"
)

// What the tap learns does not depend on how the bytes arrive.
func FuzzRawHead(f *testing.F) {
	f.Add([]byte("HTTP/1.1 103 A\r\nConnection: a\r\n\r\nHTTP/1.1 200 OK\r\nconnection: close, b\r\nCache-Control: c\r\n\r\nConnection: body"), uint(20))
	f.Fuzz(func(t *testing.T, data []byte, at uint) {
		var whole, split rawHead
		at %= uint(len(data) + 1)
		if whole.scan(data); split.scan(data[:at]) {
			split.following += len(data[at:])
		} else {
			split.scan(data[at:])
		}
		if !reflect.DeepEqual(whole, split) {
			t.Errorf("%+v, but split at %d %+v", whole, at, split)
		}
	})
}
