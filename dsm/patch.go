package dsm

import (
	"github.com/klauspost/compress/zstd"

	"github.com/dcc-cache/dcc/dsm/internal/store"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

// A patch is a piece of an extent, compressed with the same stretch of a base as
// its dictionary. What the two share then takes a few bytes, even if it has moved a little.

// dictionary returns the stretch of base around a piece, or nil if it cannot be read.
func dictionary(base *store.Extent, offset, length int64) (data []byte) {
	reader := base.NewReader()
	defer reader.Close()
	for at, end := max(offset-store.BlockSize, 0), offset+length+store.BlockSize; at < end; {
		more, state := reader.At(at)
		if !state.Sealed {
			return nil
		}
		if len(more) == 0 {
			break
		}
		more = more[:min(int64(len(more)), end-at)]
		data, at = append(data, more...), at+int64(len(more))
	}
	return data
}

// patch returns a data frame at offset as a patch frame, if that is smaller.
func patch(f frame, base *store.Extent, offset int64) frame {
	shared := dictionary(base, offset, int64(len(f.data)))
	if len(shared) == 0 {
		return f
	}
	encoder, err := zstd.NewWriter(nil, zstd.WithEncoderDictRaw(0, shared), zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(4*store.SmallLimit))
	if err != nil {
		return f
	}
	if data := encoder.EncodeAll(f.data, nil); len(data) < len(f.data) {
		return frame{kind: patchFrame, addr: Addr(base.Addr()), size: int64(len(f.data)), sum: f.sum, data: data}
	}
	return f
}

// unpatch undoes patch. It fails with ErrGone if the base is no longer here, which is not the peer's fault.
func (n *Node) unpatch(f frame, offset int64) (frame, error) {
	base := n.store.Get(uint64(f.addr))
	if base == nil {
		return f, ErrGone
	}
	defer base.Close()
	if f.size < 0 || f.size > store.SmallLimit {
		return f, wire.ErrMalformed
	}
	decoder, err := zstd.NewReader(nil, zstd.WithDecoderDictRaw(0, dictionary(base, offset, f.size)),
		zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxMemory(4*store.SmallLimit))
	if err != nil {
		return f, ErrGone
	}
	defer decoder.Close()
	data, err := decoder.DecodeAll(f.data, nil)
	if err != nil || store.Checksum(0, data) != f.sum {
		return f, ErrGone
	}
	return frame{kind: dataFrame, sum: f.sum, data: data}, nil
}
