package store

import (
	"bytes"
	"encoding/binary"
	"math"
	"strconv"

	"github.com/dcc-cache/dcc/dsm/internal/spans"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

const (
	// A sidecar has the number of the file that it describes. It is written under draftSuffix, and then renamed.
	sidecarSuffix = ".part"
	draftSuffix   = ".new"
	// sidecarMagic is followed by the format's version and a newline.
	sidecarMagic   = "dcc parts "
	sidecarVersion = "001\n"
	sidecarHeader  = sidecarMagic + sidecarVersion
)

// A sidecar says what the file of a sparse extent holds. On disk it is the header, these fields, and a checksum of both.
type sidecar struct {
	addr       Addr
	size, born int64
	held       spans.Set
	sums       []byte // of each piece, in order
	extra      wire.Extra
}

func (c *sidecar) visit(codec *wire.Codec) {
	wire.Fixed(codec, &c.addr)
	wire.Int(codec, &c.size)
	wire.Int(codec, &c.born)
	codec.Require(c.addr != 0 && c.size > 0)
	previousEnd := int64(-1)
	wire.List(codec, &c.held, math.MaxInt32, func(span *spans.Span, codec *wire.Codec) {
		wire.Int(codec, &span.Start)
		wire.Int(codec, &span.End)
		codec.Require(previousEnd < span.Start && span.Start < span.End && span.End <= min(c.size, maxSparseOffset))
		previousEnd = span.End
	})
	codec.Bytes(&c.sums)
	codec.Require(int64(len(c.sums)) == sumSize*countPieces(c.held))
	codec.Tail(&c.extra)
}

func countPieces(held spans.Set) (count int64) {
	for _, span := range held {
		count += (blockEnd(span.End) - blockStart(span.Start)) / BlockSize
	}
	return count
}

func (c *sidecar) encode() []byte {
	codec := wire.Encoder([]byte(sidecarHeader))
	c.visit(&codec)
	data := codec.Buffer()
	return binary.LittleEndian.AppendUint32(data, Checksum(0, data))
}

// decodeSidecar fails with errLaterFormat or errDamaged.
func decodeSidecar(data []byte) (c sidecar, err error) {
	if len(data) < len(sidecarHeader) || !bytes.HasPrefix(data, []byte(sidecarMagic)) {
		return c, errDamaged
	}
	version := string(data[len(sidecarMagic):len(sidecarHeader)])
	if _, err := strconv.Atoi(version[:3]); err == nil && version[:3] > sidecarVersion[:3] {
		return c, errLaterFormat
	}
	end := len(data) - sumSize
	if version != sidecarVersion || end < len(sidecarHeader) || binary.LittleEndian.Uint32(data[end:]) != Checksum(0, data[:end]) {
		return c, errDamaged
	}
	codec := wire.Decoder(data[len(sidecarHeader):end])
	c.visit(&codec)
	if codec.End() != nil {
		return sidecar{}, errDamaged
	}
	return c, nil
}

// parts returns what the sidecar says is held.
func (c *sidecar) parts() parts {
	p, sums := newParts(c.size), c.sums
	for _, span := range c.held {
		for part := range byBlock(span) {
			p.add(piece{part, binary.LittleEndian.Uint32(sums)})
			sums = sums[sumSize:]
		}
	}
	return p
}

// encodeSums returns the sums of all the pieces, as a sidecar has them.
func (p *parts) encodeSums() []byte {
	sums := make([]byte, 0, sumSize*countPieces(p.held))
	for _, span := range p.held {
		for part := range byBlock(span) {
			sums = binary.LittleEndian.AppendUint32(sums, p.pieceAt(part.Start).sum)
		}
	}
	return sums
}
