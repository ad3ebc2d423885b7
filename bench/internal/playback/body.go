package playback

import (
	"bytes"
	"compress/gzip"
	"compress/zlib"
	"crypto/sha256"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/zstd"
)

// A coding is a content coding.
type coding struct {
	compress   func(io.Writer) io.WriteCloser
	decompress func(io.Reader) (io.Reader, error)
}

// The writers can only fail for a level that does not exist.
var codings = map[string]coding{
	"gzip": {
		func(w io.Writer) io.WriteCloser {
			compressor, _ := gzip.NewWriterLevel(w, gzip.BestSpeed)
			return compressor
		},
		func(r io.Reader) (io.Reader, error) { return gzip.NewReader(r) },
	},
	"deflate": {
		func(w io.Writer) io.WriteCloser { return zlib.NewWriter(w) },
		func(r io.Reader) (io.Reader, error) { return zlib.NewReader(r) },
	},
	"br": {
		func(w io.Writer) io.WriteCloser { return brotli.NewWriterLevel(w, 2) },
		func(r io.Reader) (io.Reader, error) { return brotli.NewReader(r), nil },
	},
	"zstd": {
		func(w io.Writer) io.WriteCloser {
			compressor, _ := zstd.NewWriter(w, zstd.WithEncoderConcurrency(1))
			return compressor
		},
		func(r io.Reader) (io.Reader, error) { return zstd.NewReader(r, zstd.WithDecoderConcurrency(1)) },
	},
}

// A body stands in for a recorded one. coded is plain in the recorded content coding, if there was one.
type body struct{ plain, coded []byte }

// seed names the body that answers a request. It differs between the users wherever the reply's fields say that it may,
// so that a cache which gives one the other's is caught. One ETag stands for one body, whatever Vary says.
func (s *Step) seed(request http.Header) string {
	seed := documentName(s.Method, s.target)
	if s.isPrivate() {
		return seed + "\n" + request.Get("User-Agent")
	}
	if s.Reply.Get("Etag") == "" {
		for _, name := range s.variesByUser() {
			seed += "\n" + request.Get(name)
		}
	}
	return seed
}

// makeBody returns random bytes. If the body was compressed, zeros follow them, in such a measure
// that it has the recorded size without its coding, and close to the recorded size with it.
func (s *Step) makeBody(seed string) body {
	plain := make([]byte, max(s.whole, s.DecodedSize))
	_, _ = rand.NewChaCha8(sha256.Sum256([]byte(seed))).Read(plain[:s.whole])
	if s.Coding() == "" || s.whole == 0 {
		return body{plain[:s.whole], plain[:s.whole]}
	}
	excess := max(0, int64(len(compress(s.Coding(), plain)))-s.whole)
	random := max(s.whole-excess, min(s.whole, 8))
	clear(plain[random:])
	if s.DecodedSize == s.whole { // The recording lacks the decoded size.
		plain = plain[:random]
	}
	return body{plain, compress(s.Coding(), plain)}
}

func compress(name string, plain []byte) []byte {
	var coded bytes.Buffer
	compressor := codings[name].compress(&coded)
	_, _ = compressor.Write(plain) // A buffer takes everything.
	_ = compressor.Close()
	return coded.Bytes()
}

func decompress(name string, coded []byte) ([]byte, error) {
	if name == "" || name == "identity" || len(coded) == 0 {
		return coded, nil
	}
	if codings[name].decompress == nil {
		return nil, fmt.Errorf("the content coding %q is unknown", name)
	}
	plain, err := codings[name].decompress(bytes.NewReader(coded))
	if err != nil {
		return nil, err
	}
	return io.ReadAll(io.LimitReader(plain, maxBody+1))
}
