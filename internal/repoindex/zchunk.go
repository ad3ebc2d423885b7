package repoindex

import (
	"bufio"
	"bytes"
	"io"

	"github.com/klauspost/compress/zstd"
)

// Fedora's dnf fetches its indexes as zchunk files. Such a file is a header, a compressed dictionary, and then
// zstd frames that use that dictionary. The header is described in zchunk_format.txt of github.com/zchunk/zchunk.

const (
	zchunkMagic         = "\x00ZCK1"
	zstdDictionaryMagic = "\x37\xa4\x30\xec"
	maxDictionary       = 8 << 20

	zchunkHasOptionalElements = 2
	zchunkUncompressed        = 0
	zchunkZstd                = 2
)

// zchunkSumSizes has the length of each type of checksum.
var zchunkSumSizes = [...]int64{20, 32, 64, 16}

// A zchunkHeader reads the fields of one. After an error all are zero.
type zchunkHeader struct {
	source *bufio.Reader
	read   int64
	err    error
}

// number reads seven bits from each byte, the lowest first. The last byte has its top bit set.
func (h *zchunkHeader) number() (n int64) {
	for shift := 0; shift < 35 && h.err == nil; shift += 7 {
		var b byte
		b, h.err = h.source.ReadByte()
		h.read++
		n |= int64(b&0x7f) << shift
		if b&0x80 != 0 {
			return n
		}
	}
	h.err = errMalformed
	return 0
}

func (h *zchunkHeader) sumSize() int64 {
	sumType := h.number()
	if sumType >= int64(len(zchunkSumSizes)) {
		h.err = errMalformed
		return 0
	}
	return zchunkSumSizes[sumType]
}

func (h *zchunkHeader) skip(n int64) {
	if n < 0 {
		h.err = errMalformed
	}
	if h.err == nil {
		_, h.err = io.CopyN(io.Discard, h.source, n)
		h.read += n
	}
}

func newZchunkReader(source *bufio.Reader) (io.ReadCloser, error) {
	h := zchunkHeader{source: source}
	h.skip(int64(len(zchunkMagic)))
	sumSize := h.sumSize()
	headerSize := h.number()
	h.skip(sumSize) // of the header
	end := h.read + headerSize

	h.skip(sumSize) // of the data
	flags := h.number()
	compression := h.number()
	if flags&zchunkHasOptionalElements != 0 {
		for left := h.number(); left > 0 && h.err == nil; left-- {
			h.number() // the element's type
			h.skip(h.number())
		}
	}

	h.number() // the size of the list of chunks
	chunkSumSize := h.sumSize()
	h.number() // the number of chunks, of which the dictionary is the first
	h.skip(chunkSumSize)
	dictionarySize := h.number()
	h.skip(end - h.read)

	switch {
	case h.err != nil, flags&^zchunkHasOptionalElements != 0:
		return nil, errMalformed
	case compression == zchunkUncompressed:
		h.skip(dictionarySize)
		return io.NopCloser(source), h.err
	case compression != zchunkZstd:
		return nil, errMalformed
	case dictionarySize == 0:
		return newZstdReader(source)
	}
	dictionary, err := readDictionary(io.LimitReader(source, dictionarySize))
	if err != nil {
		return nil, err
	}
	if bytes.HasPrefix(dictionary, []byte(zstdDictionaryMagic)) {
		return newZstdReader(source, zstd.WithDecoderDicts(dictionary))
	}
	return newZstdReader(source, zstd.WithDecoderDictRaw(0, dictionary))
}

func readDictionary(compressed io.Reader) ([]byte, error) {
	plain, err := newZstdReader(compressed)
	if err != nil {
		return nil, err
	}
	defer func() { _ = plain.Close() }()
	dictionary, err := io.ReadAll(io.LimitReader(plain, maxDictionary+1))
	if len(dictionary) > maxDictionary {
		return nil, errTooLarge
	}
	return dictionary, err
}
