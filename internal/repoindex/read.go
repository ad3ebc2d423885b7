package repoindex

import (
	"bufio"
	"bytes"
	"compress/bzip2"
	"context"
	"errors"
	"hash/maphash"
	"io"
	"strings"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
)

// The bounds on one index. Debian's has about 70,000 packages in 50 MB of text.
const (
	maxFiles   = 1 << 20
	maxText    = 1 << 30
	maxIndexes = 512
	maxForms   = 6
	// Beyond freeText, a text may be maxRatio times as long as its compressed form. Real ones are up to about 20 times.
	freeText = 16 << 20
	maxRatio = 200
	// maxWindow is the most that a decompressor may keep. It is what xz -9 needs.
	maxWindow = 64 << 20
	// maxPiece is the most that a parser may keep, as one value or one small file.
	maxPiece = 1 << 20
	// bufferSize is also the longest line or tag that is looked at.
	bufferSize = 64 << 10
)

var (
	errTooLarge  = errors.New("the index is too large to be read")
	errMalformed = errors.New("the index is malformed")
	errElsewhere = errors.New("the index is of packages in another place")
)

// ReadTop reads the top index that has this path. It may be compressed.
func (p Path) ReadTop(ctx context.Context, source io.Reader) (*Table, error) {
	dirFromRoot := strings.TrimPrefix(p.dir, p.format.rootOf(p.dir))
	return read(ctx, source, p.format, func(in *input, t *Table) error { return p.format.readTop(in, dirFromRoot, t) })
}

// ReadPackages reads an index of packages in the format of this path's repository. It may be compressed.
func (p Path) ReadPackages(ctx context.Context, source io.Reader) (*Table, error) {
	return read(ctx, source, p.format, p.format.readPackages)
}

func read(ctx context.Context, source io.Reader, f format, parse func(*input, *Table) error) (*Table, error) {
	packed := &boundedReader{ctx: ctx, source: source, limit: func() int64 { return maxText }}
	text, err := decompress(bufio.NewReaderSize(packed, bufferSize))
	if err != nil {
		return nil, err
	}
	defer func() { _ = text.Close() }()
	t := &Table{format: f, seed: maphash.MakeSeed()}
	plain := &boundedReader{ctx: ctx, source: text, limit: func() int64 { return min(freeText+maxRatio*packed.count, maxText) }}
	err = parse(&input{bufio.NewReaderSize(plain, bufferSize)}, t)
	if err != nil {
		return nil, err
	}
	t.seal()
	return t, nil
}

// decompress goes by the first bytes, since the name of an index need not say how it is compressed.
func decompress(source *bufio.Reader) (io.ReadCloser, error) {
	start, _ := source.Peek(len(xzMagic)) // The next read meets any error again.
	switch {
	case bytes.HasPrefix(start, []byte("\x1f\x8b")):
		return gzip.NewReader(source)
	case bytes.HasPrefix(start, []byte("\x28\xb5\x2f\xfd")):
		return newZstdReader(source)
	case bytes.HasPrefix(start, []byte("BZh")):
		return io.NopCloser(bzip2.NewReader(source)), nil
	case bytes.HasPrefix(start, []byte(xzMagic)):
		return newXZReader(source)
	case bytes.HasPrefix(start, []byte(zchunkMagic)):
		return newZchunkReader(source)
	}
	return io.NopCloser(source), nil
}

func newZstdReader(source io.Reader, options ...zstd.DOption) (io.ReadCloser, error) {
	options = append(options, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxWindow), zstd.WithDecoderMaxMemory(maxWindow))
	decoder, err := zstd.NewReader(source, options...)
	if err != nil {
		return nil, err
	}
	return decoder.IOReadCloser(), nil
}

// A boundedReader fails once its context has ended, or its source has given too much.
type boundedReader struct {
	ctx    context.Context
	source io.Reader
	limit  func() int64
	count  int64
}

func (r *boundedReader) Read(p []byte) (int, error) {
	if r.count > r.limit() {
		return 0, errTooLarge
	}
	err := r.ctx.Err()
	if err != nil {
		return 0, err
	}
	n, err := r.source.Read(p)
	r.count += int64(n)
	return n, err
}

// An input is the text of an index.
type input struct{ *bufio.Reader }

// upTo returns what comes before the next delimiter, or before the end. That is valid until the next call.
// In place of a piece that does not fit in the buffer, it returns one byte that no parser looks for.
func (in *input) upTo(delimiter byte) ([]byte, error) {
	piece, err := in.ReadSlice(delimiter)
	tooLong := errors.Is(err, bufio.ErrBufferFull)
	for errors.Is(err, bufio.ErrBufferFull) {
		_, err = in.ReadSlice(delimiter)
	}
	switch {
	case tooLong:
		return []byte{0}, err
	case err == nil:
		return piece[:len(piece)-1], nil
	case errors.Is(err, io.EOF) && len(piece) > 0:
		return piece, nil
	}
	return nil, err
}

// eachLine calls visit for each line, without the white space at its end.
func (in *input) eachLine(visit func(line []byte) error) error {
	for {
		line, err := in.upTo('\n')
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		err = visit(bytes.TrimRight(line, " \t\r"))
		if err != nil {
			return err
		}
	}
}
