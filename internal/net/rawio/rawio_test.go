package rawio

import (
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

func TestBehavesAsATCPConnection(t *testing.T) {
	listener := Must(net.Listen("tcp", "127.0.0.1:0"))
	defer func() { _ = listener.Close() }()
	near, far := Wrap(Must(net.Dial("tcp", listener.Addr().String()))), Wrap(Must(listener.Accept()))
	Check(far.SetReadDeadline(time.Now().Add(time.Millisecond)))
	if _, err := far.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("got %v", err)
	}
	Check(far.SetReadDeadline(time.Time{}))

	data, path := Noise(1, 20<<20), filepath.Join(t.TempDir(), "file")
	Check(os.WriteFile(path, data, 0o600))
	go func() {
		file := Must(os.Open(path))
		Must(near.Write(data))
		Must(file.Seek(5, io.SeekStart))
		Must(io.Copy(near, io.LimitReader(file, 10<<20)))
		Must(io.Copy(near, io.LimitReader(file, 30<<20))) // beyond its end
		Check(errors.Join(near.Close(), file.Close()))
	}()
	if !bytes.Equal(Must(io.ReadAll(far)), append(data[:len(data):len(data)], data[5:]...)) {
		t.Error("wrong bytes")
	}
	Check(far.Close())
	if _, err := far.Write([]byte("x")); !errors.Is(err, net.ErrClosed) {
		t.Errorf("got %v", err)
	}
}
