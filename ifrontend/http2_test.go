package ifrontend

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/binary"
	"io"
	"net/http"
	"net/http/httptest"
	"testing"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

// The parts of HTTP/2's frames that a server needs in order to refuse (RFC 9113).
const (
	headersFrame   = 1
	resetFrame     = 3
	settingsFrame  = 4
	goAwayFrame    = 7
	http11Required = 13
)

func writeFrame(w io.Writer, kind byte, stream uint32, words ...uint32) {
	frame := binary.BigEndian.AppendUint32([]byte{0, 0, byte(4 * len(words)), kind, 0}, stream)
	for _, word := range words {
		frame = binary.BigEndian.AppendUint32(frame, word)
	}
	_, _ = w.Write(frame)
}

// refuseHTTP2 answers each request with HTTP_1_1_REQUIRED, in a frame of that kind.
func refuseHTTP2(conn *tls.Conn, kind byte) {
	const prefaceSize = 24
	_, err := io.CopyN(io.Discard, conn, prefaceSize)
	writeFrame(conn, settingsFrame, 0)
	for head := make([]byte, 9); err == nil; {
		_, err = io.ReadFull(conn, head)
		size, stream := binary.BigEndian.Uint32(head)>>8, binary.BigEndian.Uint32(head[5:])
		_, _ = io.CopyN(io.Discard, conn, int64(size))
		if head[3] == headersFrame && kind == resetFrame {
			writeFrame(conn, resetFrame, stream, http11Required)
		} else if head[3] == headersFrame {
			writeFrame(conn, goAwayFrame, 0, 0, http11Required)
		}
	}
}

func TestOriginThatRequiresHTTP11GetsTheWholeRequestAgain(t *testing.T) {
	for _, kind := range []byte{resetFrame, goAwayFrame} {
		for _, size := range []int{0, 10, 6 << 20} {
			origin := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				_, _ = w.Write(Must(io.ReadAll(r.Body)))
			}))
			origin.TLS = &tls.Config{NextProtos: []string{"h2", "http/1.1"}}
			origin.Config.TLSNextProto = map[string]func(*http.Server, *tls.Conn, http.Handler){
				"h2": func(_ *http.Server, conn *tls.Conn, _ http.Handler) { refuseHTTP2(conn, kind) },
			}
			origin.StartTLS()
			roots := x509.NewCertPool()
			roots.AddCert(origin.Certificate())
			client := New(Config{Roots: roots})
			sent := Noise(1, size)
			response, err := client.Fetch(Must(http.NewRequestWithContext(t.Context(), "POST", origin.URL, bytes.NewReader(sent))))
			if err != nil {
				t.Fatalf("frame %d, %d bytes: %v", kind, size, err)
			}
			if got := Must(io.ReadAll(response.Body)); !bytes.Equal(got, sent) || response.ProtoMajor != 1 {
				t.Errorf("frame %d: %d of %d bytes came back over %s", kind, len(got), size, response.Proto)
			}
			client.Close()
			origin.CloseClientConnections()
			origin.Close()
		}
	}
}
