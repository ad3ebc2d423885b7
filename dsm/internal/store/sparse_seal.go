package store

import (
	"encoding/binary"
	"fmt"
	"os"

	"github.com/dcc-cache/dcc/dsm/internal/spans"
	"github.com/dcc-cache/dcc/internal/net/rawio"
)

var errFileLost = fmt.Errorf("%w: its file was deleted", ErrNoRoom)

// sealAndUnlock turns a complete sparse extent into an ordinary one, and releases io.
// If it cannot, it leaves some bytes missing, so that a later write tries again.
func (p *sparse) sealAndUnlock() error {
	e, s := p.e, p.e.store
	large := p.size > SmallLimit
	var data []byte
	var err error
	if large {
		err = p.writeTrailer()
	} else {
		data, err = p.readBack()
	}
	if err != nil && p.isComplete() {
		p.drop(p.block(p.size - 1))
	}
	if !p.isComplete() {
		p.io.Unlock()
		return err
	}
	p.closeFile()
	p.ended = true
	callbacks := p.becomeSealed(data)
	p.io.Unlock()

	s.persist() // before the sidecar goes, so that a crash finds one or the other
	s.deleteSidecar(p.number)
	if !large {
		_ = os.Remove(p.path()) // or at the next start
	}
	for _, ended := range callbacks {
		ended(e.size, true)
	}
	return nil
}

// writeTrailer gives the file the form of a large extent's.
func (p *sparse) writeTrailer() error {
	if !p.isInFolder() {
		p.loseAll()
		return errFileLost
	}
	trailer := make([]byte, 0, blockEnd(p.size)/BlockSize*sumSize)
	for block := range byBlock(spans.Span{End: p.size}) {
		sum := Extend(blockSeed(p.e.addr, block.Start), p.pieceAt(block.Start).sum, int(block.Len()))
		trailer = binary.LittleEndian.AppendUint32(trailer, sum)
	}
	return p.writeFile(trailer, p.size)
}

// readBack returns the bytes of a small extent. It drops those that are damaged, and then the extent is not complete.
func (p *sparse) readBack() ([]byte, error) {
	data := make([]byte, p.size)
	for block := range byBlock(spans.Span{End: p.size}) {
		pieces := []piece{p.pieceAt(block.Start)}
		_, err := readPieces(p.file, pieces, data[block.Start:])
		if isPassing(err) {
			return nil, p.e.store.failure(err)
		}
		if err != nil {
			p.dropDamaged(block)
			break
		}
	}
	return data, nil
}

// becomeSealed changes the extent in one step, as its readers see it. It returns the callbacks of OnEnd.
func (p *sparse) becomeSealed(data []byte) []func(size int64, sealed bool) {
	e, s := p.e, p.e.store
	var sum uint32
	for block := range byBlock(spans.Span{End: p.size}) {
		sum = Extend(sum, p.pieceAt(block.Start).sum, int(block.Len()))
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	f := e.fill
	f.notify()
	e.fill, e.sum, e.data, e.checked = nil, sum, data, e.size
	if e.size > SmallLimit {
		e.large, e.file, e.stamp = true, p.number, new(p.stamp)
	}
	if e.large && p.disturbed {
		e.checked, e.stamp = 0, new(rawio.Stamp)
	}
	delete(s.sparse, p)
	s.setCharge(e, charge(e.size))
	s.pending = append(s.pending, e)
	return f.ended
}
