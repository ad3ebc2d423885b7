package repoindex

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"io"

	"github.com/ulikunitz/xz/lzma"
)

// The xz library's own reader allocates whatever dictionary a block asks for, up to 4 GiB. So this file
// steps through the blocks of a stream, and gives the library only their LZMA2 data. It does not
// compare the blocks' checksums: a stored body has its own, and an index that is listed has a SHA-256.

const (
	xzMagic      = "\xfd7zXZ\x00"
	xzHeaderSize = 12
	lzma2Filter  = 0x21
	// maxAllocated bounds the dictionaries of all blocks together, each of which must be cleared.
	maxAllocated = 16 * maxWindow
)

type xzReader struct {
	source countingReader
	// block is nil between two blocks.
	block     io.Reader
	checkSize int64
	allocated int64
}

type countingReader struct {
	*bufio.Reader
	count int64
}

func (r *countingReader) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	r.count += int64(n)
	return n, err
}

func newXZReader(source *bufio.Reader) (io.ReadCloser, error) {
	var header [xzHeaderSize]byte
	_, err := io.ReadFull(source, header[:])
	if err != nil {
		return nil, err
	}
	r := &xzReader{source: countingReader{Reader: source}}
	if checkType := header[len(xzMagic)+1] & 0x0f; checkType > 0 {
		r.checkSize = 4 << ((checkType - 1) / 3)
	}
	return io.NopCloser(r), nil
}

func (r *xzReader) Read(p []byte) (int, error) {
	if r.block == nil {
		err := r.beginBlock()
		if err != nil {
			return 0, err
		}
	}
	n, err := r.block.Read(p)
	if err != io.EOF { //nolint:errorlint // a wrapped EOF is a failure
		return n, err
	}
	r.block = nil
	padding := -r.source.count & 3
	_, err = io.CopyN(io.Discard, &r.source, padding+r.checkSize)
	if err != nil {
		return n, errMalformed
	}
	return n, nil
}

// beginBlock returns io.EOF at the index that follows the last block.
func (r *xzReader) beginBlock() error {
	first, err := r.source.Peek(1)
	if err != nil {
		return errMalformed
	}
	if first[0] == 0 {
		return io.EOF
	}
	header := make([]byte, (int(first[0])+1)*4)
	_, err = io.ReadFull(&r.source, header)
	if err != nil {
		return errMalformed
	}
	window, err := windowOfBlock(header)
	if err != nil {
		return err
	}
	r.allocated += window
	if window > maxWindow || r.allocated > maxAllocated {
		return errTooLarge
	}
	r.block, err = lzma.Reader2Config{DictCap: int(window)}.NewReader2(&r.source)
	return err
}

// windowOfBlock returns the size of the dictionary, for a block whose one filter is LZMA2.
func windowOfBlock(header []byte) (int64, error) {
	const furtherFilters, hasCompressedSize, hasPlainSize = 0x03, 0x40, 0x80
	flags, rest := header[1], header[2:]
	for _, hasSize := range [...]byte{hasCompressedSize, hasPlainSize} {
		if flags&hasSize != 0 {
			_, length := binary.Uvarint(rest)
			rest = rest[max(length, 0):]
		}
	}
	properties, isLZMA2 := bytes.CutPrefix(rest, []byte{lzma2Filter, 1})
	if flags&furtherFilters != 0 || !isLZMA2 || len(properties) == 0 {
		return 0, errMalformed
	}
	return lzma.DecodeDictCap(properties[0])
}
