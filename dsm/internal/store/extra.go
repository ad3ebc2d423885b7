package store

import (
	"encoding/binary"

	"github.com/dcc-cache/dcc/internal/net/wire"
)

// A later release may add fields to an extent in three places. This release writes none of its own, and keeps those that it finds:
//
//   - In the journal, they are cut into pieces, which follow the extent's record.
//   - In a segment, they are packed right after the extent, with no address, and with a link to it.
//   - In a large file, they follow the checksums. Such a file is never rewritten, and is read no further than those.

// A piece has the size and the checksum of a record. Its layout is the extent's address, the piece's offset in the
// Extra, the Extra's length, pieceMark in the place of a record's size, and then pieceData bytes.
const (
	pieceMark = -2
	pieceData = 20
)

func appendPieces(buf []byte, addr Addr, extra wire.Extra) []byte {
	le := binary.LittleEndian
	mark := int64(pieceMark)
	for offset := 0; offset < len(extra); offset += pieceData {
		var b [recordSize]byte
		le.PutUint64(b[0:], addr)
		le.PutUint32(b[8:], uint32(offset))
		le.PutUint32(b[12:], uint32(len(extra)))
		le.PutUint64(b[16:], uint64(mark))
		copy(b[24:44], extra[offset:])
		le.PutUint32(b[44:], Checksum(0, b[:44]))
		buf = append(buf, b[:]...)
	}
	return buf
}

func isPiece(b *[recordSize]byte) bool {
	le := binary.LittleEndian
	return int64(le.Uint64(b[16:])) == pieceMark && le.Uint32(b[44:]) == Checksum(0, b[:44])
}

// journalExtras has the fields that a journal adds to extents. Its zero value is empty.
type journalExtras struct {
	byAddr map[Addr]wire.Extra
	// pieces is how many records they took when the journal was last read or rewritten.
	pieces int64

	// partial is what has been read so far of the Extra of partialAddr.
	partial     []byte
	partialAddr Addr
}

// addPiece takes in the journal's next piece. An Extra that has lost one of its pieces is dropped.
func (x *journalExtras) addPiece(b *[recordSize]byte) {
	le := binary.LittleEndian
	addr, offset, length := le.Uint64(b[0:]), int64(le.Uint32(b[8:])), int64(le.Uint32(b[12:]))
	x.pieces++
	if offset == 0 {
		x.partial, x.partialAddr = nil, addr
	}
	if addr != x.partialAddr || offset != int64(len(x.partial)) {
		return
	}
	x.partial = append(x.partial, b[24:44]...)
	if int64(len(x.partial)) < length {
		return
	}
	if x.byAddr == nil {
		x.byAddr = map[Addr]wire.Extra{}
	}
	x.byAddr[addr] = wire.Extra(x.partial[:length])
	x.partial = nil
}

// follow drops the fields of an extent that r ends.
func (x *journalExtras) follow(r record) {
	if r.size == deleted {
		delete(x.byAddr, r.addr)
	}
}

// appendPackedExtra appends the fields of the extent that buf ends with.
func appendPackedExtra(buf []byte, addr Addr, extra wire.Extra) []byte {
	if extra == "" {
		return buf
	}
	data := []byte(extra)
	return appendPacked(buf, record{linkAddr: addr, size: int64(len(data)), sum: Checksum(0, data)}, data)
}

// isExtraOf reports whether r and data, from a segment, are the intact fields of the extent at addr.
func (r record) isExtraOf(addr Addr, data []byte) bool {
	return r.addr == 0 && r.linkAddr == addr && r.sum == Checksum(0, data)
}
