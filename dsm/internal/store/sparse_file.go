package store

import (
	"errors"
	"os"

	"github.com/dcc-cache/dcc/dsm/internal/spans"
	"github.com/dcc-cache/dcc/internal/net/rawio"
)

// This file looks after the file of a sparse extent, and the disk that it is charged for. All of it needs the extent's io.

const (
	// filesCost covers what the file system rounds a sparse extent's two files up by.
	filesCost = 8 << 10
	// spanCost is the most that a span, with the sums of its two ends, takes in a sidecar.
	spanCost = 24
)

func (p *sparse) path() string { return p.e.store.path(p.number, largeSuffix) }

func (p *sparse) setFile(file *os.File) {
	p.e.store.mu.Lock()
	defer p.e.store.mu.Unlock()
	p.file = file
}

// open opens the file, if there is one. If that has gone, so have all the parts. It fails only with a passing error.
func (p *sparse) open() error {
	if p.file != nil || p.number == 0 {
		return nil
	}
	file, _, err := openAsFarAsAllowed(p.path())
	if isPassing(err) {
		p.e.store.closeParked(nil) // they may be what is in the way
		return err
	}
	if err == nil {
		p.setFile(file)
	}
	if err != nil || !p.isInFolder() {
		p.loseAll()
	}
	return nil
}

// isInFolder reports whether the open file is a plain one, and still has its name.
func (p *sparse) isInFolder() bool {
	opened, openedErr := p.file.Stat()
	named, namedErr := os.Stat(p.path())
	if err := errors.Join(openedErr, namedErr); err != nil {
		return isPassing(err)
	}
	return named.Mode().IsRegular() && os.SameFile(opened, named)
}

// loseAll starts again with nothing held, after the loss of the file.
func (p *sparse) loseAll() {
	p.e.store.damaged.Add(1)
	p.drop(spans.Span{End: p.size})
}

// checkFile drops all the parts if their file is no longer in the folder.
func (p *sparse) checkFile() {
	if p.file == nil {
		_ = p.open() // after a passing error, the next use checks
		p.closeFile()
	} else if !p.isInFolder() {
		p.loseAll()
	}
}

func (s *Store) allowHoles(file *os.File, length int64) bool {
	return !s.config.noHoles && allowHoles(file, length)
}

func (p *sparse) create() error {
	s := p.e.store
	s.disk.Lock()
	number, file, err := s.createFile(largeSuffix)
	s.disk.Unlock()
	if err != nil {
		return err
	}
	p.number = number
	p.setFile(file)
	p.dense = !s.allowHoles(file, 0)
	p.stamp, _ = rawio.StampOf(file) // a zero stamp differs from the next
	p.disturbed = false
	return nil
}

// closeFile may cut a read short. That reader then takes io, and reads again.
func (p *sparse) closeFile() {
	file := p.file
	if file == nil {
		return
	}
	p.setFile(nil)
	if file.Close() != nil {
		p.disturbed = true
	}
}

func (p *sparse) deleteFiles() {
	p.closeFile()
	if p.number != 0 {
		p.e.store.deleteSidecar(p.number)
		_ = os.Remove(p.path()) // or at the next start
	}
	p.number, p.occupied = 0, nil
}

// change does something to the open file, and notices if anybody else has since the last time.
func (p *sparse) change(action func(*os.File) error) error {
	now, err := rawio.StampOf(p.file)
	p.disturbed = p.disturbed || err != nil || now != p.stamp
	err = action(p.file)
	p.stamp, _ = rawio.StampOf(p.file)
	return err
}

// cost is the charge for the extent if it also occupied these blocks. A block counts in full
// however little of it is held, since some file systems allocate no less.
func (p *sparse) cost(added spans.Span) int64 {
	bytes := p.occupied.Len() + added.Len()
	if bytes == 0 {
		return charge(0)
	}
	for _, counted := range p.occupied.From(added.Start) {
		if counted.Start >= added.End {
			break
		}
		bytes -= counted.Within(added).Len()
	}
	sums := bytes / BlockSize * sumSize
	if last := p.size - 1; added.Has(last) || p.occupied.Has(last) {
		bytes -= blockEnd(p.size) - p.size
	}
	return charge(0) + filesCost + bytes + sums + spanCost*int64(len(p.held))
}

// occupy charges for the blocks that a write will touch.
func (p *sparse) occupy(written spans.Span) error {
	e, s := p.e, p.e.store
	blocks := spans.Span{Start: blockStart(written.Start), End: blockEnd(written.End)}
	if p.dense { // the file system fills all that comes before with zeros
		blocks.Start = 0
	}
	cost := p.cost(blocks) + spanCost
	s.mu.Lock()
	defer s.mu.Unlock()
	need := cost - e.charged
	switch {
	case need <= 0 || s.used+need <= s.capacity():
		s.setCharge(e, cost)
		p.occupied.Add(blocks)
		return nil
	case s.filling+cost > s.capacity(): // evicting all else would not do
		return ErrNoRoom
	}
	return errMustEvict
}

// release frees the disk of the blocks that a span touches, and of which nothing is held.
func (p *sparse) release(span spans.Span) {
	if len(p.held) == 0 {
		p.deleteFiles()
	} else if !p.dense {
		p.punchGaps(spans.Span{Start: blockStart(span.Start), End: blockEnd(span.End)})
	}
	p.settle()
}

// settle makes the charge that of the extent as it is.
func (p *sparse) settle() {
	cost := p.cost(spans.Span{})
	s := p.e.store
	s.mu.Lock()
	defer s.mu.Unlock()
	s.setCharge(p.e, cost)
}

// punchGaps makes holes of the empty ones among some whole blocks. One that cannot be punched stays occupied.
func (p *sparse) punchGaps(blocks spans.Span) {
	for gap := p.held.FirstGap(blocks); !gap.IsEmpty(); gap = p.held.FirstGap(blocks) {
		blocks.Start = gap.End
		hole := spans.Span{Start: blockEnd(gap.Start), End: blockStart(gap.End)}
		if hole.IsEmpty() || p.occupied.FirstGap(hole) == hole {
			continue
		}
		if p.open() != nil || p.file == nil {
			return
		}
		err := p.change(func(file *os.File) error { return punchHole(file, hole) })
		if err == nil {
			p.occupied.Remove(hole)
		}
	}
}
