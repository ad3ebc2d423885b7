package e2e

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"fmt"
	"testing"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

// tarred returns an archive of files, each given as its name and then its content.
func tarred(files ...string) []byte {
	var buffer bytes.Buffer
	archive := tar.NewWriter(&buffer)
	for i := 0; i < len(files); i += 2 {
		Check(archive.WriteHeader(&tar.Header{Name: files[i], Mode: 0o644, Size: int64(len(files[i+1]))}))
		Must(archive.Write([]byte(files[i+1])))
	}
	Check(archive.Close())
	return buffer.Bytes()
}

func zstdCompressed(t *testing.T, data []byte) []byte {
	cmd := command(t, "zstd", "--stdout", fmt.Sprint("--stream-size=", len(data)))
	cmd.Stdin = bytes.NewReader(data)
	return []byte(output(t, cmd))
}

func gzipped(data []byte) []byte {
	var buffer bytes.Buffer
	compressor := gzip.NewWriter(&buffer)
	Must(compressor.Write(data))
	Check(compressor.Close())
	return buffer.Bytes()
}
