package store

import (
	"errors"
	"os"

	"github.com/dcc-cache/dcc/dsm/internal/spans"
)

// loadSparse takes in the sparse extents that the sidecars among files describe, and takes their files
// out of unclaimed. It changes no file, and fails only with a passing error.
func (s *Store) loadSparse(files []storedFile, unclaimed map[storedFile]bool) error {
	for _, f := range files {
		data := storedFile{f.number, largeSuffix}
		if f.suffix != sidecarSuffix || !unclaimed[data] { // its extent was sealed or removed
			continue
		}
		c, err := s.readSidecar(f.number)
		switch {
		case isPassing(err):
			return err
		case errors.Is(err, errLaterFormat): // parts are not worth refusing to start for
		case err != nil:
			s.damaged.Add(1)
		case s.extents[c.addr] == nil && s.cold.get(c.addr) == nil:
			s.addSparse(f.number, c)
			delete(unclaimed, f)
			delete(unclaimed, data)
		}
	}
	return nil
}

func (s *Store) readSidecar(number uint32) (sidecar, error) {
	path := s.path(number, sidecarSuffix)
	info, err := os.Stat(path)
	if err != nil {
		return sidecar{}, err
	}
	if info.Size() > s.config.Disk/1024+1<<20 { // far more than all that fits could need
		return sidecar{}, errDamaged
	}
	data, err := os.ReadFile(path)
	if err != nil {
		return sidecar{}, err
	}
	return decodeSidecar(data)
}

func (s *Store) addSparse(number uint32, c sidecar) {
	e := &Extent{store: s, record: record{addr: c.addr, size: c.size, born: c.born}, kept: true}
	p := &sparse{e: e, parts: c.parts(), number: number, extra: c.extra, disturbed: true}
	e.fill = &fill{begun: true, sparse: p}
	s.extents[e.addr] = e
	s.sparse[p] = true
}

// matchFile makes an extent that was just loaded agree with its file, and charges for it. After a
// crash the file may be shorter than the sidecar says, or take disk for bytes that it does not list.
func (p *sparse) matchFile() {
	p.io.Lock()
	defer p.io.Unlock()
	defer p.closeFile()
	length := p.heldEnd()
	if info, err := os.Stat(p.path()); err == nil {
		length = min(info.Size(), maxSparseOffset)
	}
	whole := spans.Span{End: blockEnd(length)}
	p.occupied.Add(whole)
	_ = p.open() // if it cannot be opened just now, all of it is charged for
	p.dense = p.file == nil || !p.e.store.allowHoles(p.file, length)
	if length < p.heldEnd() {
		p.e.store.damaged.Add(1)
		p.dropFrom(length)
	}
	if p.isComplete() { // only a write can seal it
		p.drop(p.block(p.size - 1))
	}
	p.release(whole)
}
