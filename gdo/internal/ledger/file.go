package ledger

import (
	"errors"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"os"

	"github.com/dcc-cache/dcc/internal/net/wire"
	"github.com/dcc-cache/dcc/internal/safefile"
)

// Open loads the ledger at path, or keeps one in memory if path is empty. A
// damaged one starts empty, and is filled again by the peers. Since they may
// not have heard all that it had, every document from before is then Unknown.
func Open(path string, self uint64) (*Ledger, error) {
	l := &Ledger{path: path}
	data, readErr := os.ReadFile(path)
	s, err := decode(data)
	if err != nil && !errors.Is(err, wire.ErrMalformed) {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	s.version = 1
	if s.owner != self {
		s.owner = self
		s.author = rand.Uint64()
	}
	l.state.Store(&s)
	info, _ := os.Stat(path)
	switch {
	case info == nil: // no purge was ever saved
	case readErr == nil && err == nil:
		l.saved = info
	default:
		l.doubtThePast()
	}
	return l, nil
}

// doubtThePast adds a record that purges nothing, and counts it as missed. The
// documents that were fetched without it are then in doubt on this node alone.
func (l *Ledger) doubtThePast() {
	s := *l.state.Load()
	mark := Mark{s.author, 1}
	s.Records = []Record{{Mark: mark}}
	s.Vector = Vector{mark}
	s.missed = Vector{mark}
	_ = l.replace(&s) // Mend tries again
}

// Mend saves the ledger again if the last save failed, or the file has since been deleted or changed.
func (l *Ledger) Mend() error {
	l.writing.Lock()
	defer l.writing.Unlock()
	if len(l.Vector()) == 0 || !safefile.Changed(l.path, l.saved) {
		return nil
	}
	return l.save()
}

// save writes the whole ledger. The caller holds writing.
func (l *Ledger) save() error {
	if l.path == "" {
		return nil
	}
	l.saved = nil
	err := safefile.Restore(l.path, l.state.Load().encode())
	if err != nil {
		return err
	}
	l.saved, _ = os.Stat(l.path) // without it, Mend only saves once more
	return nil
}

func decode(data []byte) (s state, err error) {
	var version, sum uint32
	c := wire.Decoder(data)
	wire.Uint(&c, &sum)
	c.Require(crc32.ChecksumIEEE(c.Buffer()) == sum)
	wire.Uint(&c, &version)
	if version > format {
		return s, fmt.Errorf("format %d is from a later release: upgrade dcc", version)
	}
	s.visit(&c, version)
	if c.End() != nil {
		return state{}, c.Err()
	}
	return s, nil
}

func (s *state) encode() []byte {
	body := wire.Encoder(nil)
	version := uint32(format)
	wire.Uint(&body, &version)
	s.visit(&body, version)
	head := wire.Encoder(nil)
	sum := crc32.ChecksumIEEE(body.Buffer())
	wire.Uint(&head, &sum)
	return append(head.Buffer(), body.Buffer()...)
}
