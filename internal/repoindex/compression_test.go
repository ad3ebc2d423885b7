package repoindex

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io"
	"slices"
	"testing"

	"github.com/klauspost/compress/zstd"
	"github.com/ulikunitz/xz"
	"pgregory.net/rapid"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

var compressions = map[string]func([]byte) []byte{
	"plain text": func(text []byte) []byte { return text },
	"gzip": func(text []byte) []byte {
		return written(text, func(w io.Writer) io.WriteCloser { return gzip.NewWriter(w) })
	},
	"xz":                       func(text []byte) []byte { return asXZ(text, xz.WriterConfig{DictCap: 1 << 16, BlockSize: 10_001}) },
	"zstd":                     func(text []byte) []byte { return asZstd(text) },
	"zchunk":                   func(text []byte) []byte { return asZchunk(text, nil) },
	"zchunk with a dictionary": func(text []byte) []byte { return asZchunk(text, text[:len(text)/2]) },
}

func written(text []byte, newWriter func(io.Writer) io.WriteCloser) []byte {
	var buf bytes.Buffer
	w := newWriter(&buf)
	Must(w.Write(text))
	Check(w.Close())
	return buf.Bytes()
}

func asXZ(text []byte, config xz.WriterConfig) []byte {
	return written(text, func(w io.Writer) io.WriteCloser { return Must(config.NewWriter(w)) })
}

func asZstd(text []byte, options ...zstd.EOption) []byte {
	options = append(options, zstd.WithEncoderConcurrency(1), zstd.WithEncoderLevel(zstd.SpeedFastest))
	return Must(zstd.NewWriter(nil, options...)).EncodeAll(text, nil)
}

func zchunkNumbers(numbers ...int) (encoded []byte) {
	for _, n := range numbers {
		for ; n >= 0x80; n >>= 7 {
			encoded = append(encoded, byte(n&0x7f))
		}
		encoded = append(encoded, byte(n|0x80))
	}
	return encoded
}

// asZchunk makes a file of two chunks, with an optional element. Its checksums are zero.
func asZchunk(text, dictionary []byte) []byte {
	const sha256Type, shortSHA512Type = 1, 3
	plain := [][]byte{dictionary, text[:len(text)/3], text[len(text)/3:]}
	index := zchunkNumbers(shortSHA512Type, len(plain))
	var body []byte
	for i, chunk := range plain {
		var compressed []byte
		if i > 0 && len(dictionary) > 0 {
			compressed = asZstd(chunk, zstd.WithEncoderDictRaw(0, dictionary))
		} else if len(chunk) > 0 {
			compressed = asZstd(chunk)
		}
		index = slices.Concat(index, make([]byte, 16), zchunkNumbers(len(compressed), len(chunk)))
		body = append(body, compressed...)
	}
	preface := slices.Concat(make([]byte, 32), zchunkNumbers(zchunkHasOptionalElements, zchunkZstd, 1, 9, 2), []byte("ab"))
	header := slices.Concat(preface, zchunkNumbers(len(index)), index, zchunkNumbers(0))
	return slices.Concat([]byte(zchunkMagic), zchunkNumbers(sha256Type, len(header)), make([]byte, 32), header, body)
}

// decompressed returns at most a MiB.
func decompressed(data []byte) ([]byte, error) {
	text, err := decompress(bufio.NewReader(bytes.NewReader(data)))
	if err != nil {
		return nil, err
	}
	defer func() { _ = text.Close() }()
	return io.ReadAll(io.LimitReader(text, 1<<20))
}

func TestXZIsReadWhateverItsBlocksAndChecks(t *testing.T) {
	Property(t, func(t *rapid.T) {
		text := bytes.Repeat(rapid.SliceOfN(rapid.Byte(), 1, 300).Draw(t, "text"), 3)
		config := xz.WriterConfig{
			DictCap: 1 << 12, BlockSize: rapid.Int64Range(100, 1000).Draw(t, "block"),
			CheckSum: rapid.SampledFrom([]byte{xz.CRC32, xz.CRC64, xz.SHA256}).Draw(t, "check"), NoCheckSum: rapid.Bool().Draw(t, "none"),
		}
		data := asXZ(text, config)
		got, err := decompressed(data)
		if err != nil || !bytes.Equal(got, text) {
			t.Fatalf("got %d bytes of %d: %v", len(got), len(text), err)
		}
		got, err = decompressed(data[:rapid.IntRange(xzHeaderSize, len(data)).Draw(t, "cut")])
		if err == nil && !bytes.Equal(got, text) {
			t.Fatalf("a stream that is cut off passes as %d bytes of %d", len(got), len(text))
		}
	})
}

// Go has no writer of bzip2, so this is the output of the bzip2 library.
func TestBzip2IsRead(t *testing.T) {
	const packages = "425a6839314159265359b9c23eec0000195f80001040017ff0214008003f27001020005454da9ea3434f48f53ca6d2368453f5322309ea" +
		"64f50640c1ee5c99601e249c0b561ac83bacc8e3509b6f19d8cfb046945d09b96ac60864c1489dcb9555013e1352cd124d317791d5c290" +
		"daece2218177245385090b9c23eec0"
	data := Must(hex.DecodeString(packages))
	table := Must(readAs(t.Context(), packagesPath, bytes.NewReader(data)))
	file, _ := table.Find("a.deb")
	if file != (File{SHA256: sha256.Sum256([]byte("a")), Size: 1}) {
		t.Errorf("the index gives %v", file)
	}
	_, err := readAs(t.Context(), packagesPath, bytes.NewReader(data[:len(data)-8]))
	if err == nil {
		t.Error("an index that is cut off is accepted")
	}
}

func TestIndexThatUnpacksBeyondReasonIsRefused(t *testing.T) {
	line := append(bytes.Repeat([]byte("a"), 1023), '\n')
	frames := bytes.Repeat(asZstd(bytes.Repeat(line, 1<<10)), 100)
	_, err := readAs(t.Context(), packagesPath, bytes.NewReader(frames))
	if !errors.Is(err, errTooLarge) {
		t.Errorf("100 MiB in %d bytes: %v", len(frames), err)
	}
}

// FuzzDecompress checks the readers of xz and zchunk. It compares the first with its library's own, on streams that it has accepted.
func FuzzDecompress(f *testing.F) {
	for _, compress := range compressions {
		f.Add(compress([]byte(repomd)))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		ours, err := decompressed(data)
		if err != nil || !bytes.HasPrefix(data, []byte(xzMagic)) {
			return
		}
		reader, err := xz.ReaderConfig{SingleStream: true}.NewReader(bytes.NewReader(data))
		if err != nil {
			return
		}
		theirs, err := io.ReadAll(io.LimitReader(reader, 1<<20))
		if err == nil && !bytes.Equal(ours, theirs) {
			t.Errorf("got %d bytes, and the library %d", len(ours), len(theirs))
		}
	})
}
