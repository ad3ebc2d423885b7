package accuracy

import (
	"errors"
	"fmt"
	"os"
	"regexp"

	"github.com/dcc-cache/dcc/internal/net/wire"
	"github.com/dcc-cache/dcc/internal/safefile"
)

// format is the file's first byte.
const format = 1

// laterFormat is the first line that every later format must have. One byte could not tell such a file from garbage.
var laterFormat = regexp.MustCompile(`^dcc lifetimes ([2-9]|[1-9][0-9]{1,2})\n`)

// A file is all that a node has learned.
type file struct {
	records []record
	extra   wire.Extra
}

func (f *file) visit(c *wire.Codec) {
	version := uint8(format)
	wire.Uint(c, &version)
	c.Require(version == format)
	wire.List(c, &f.records, maxClasses, (*record).visit)
	c.Tail(&f.extra)
}

// Save writes the model to a file, if it has learned anything.
func (m *Model) Save(path string) error {
	f := m.snapshot()
	if len(f.records) == 0 {
		return nil
	}
	return safefile.Restore(path, wire.Encode(f.visit))
}

func (m *Model) snapshot() file {
	m.mu.Lock()
	defer m.mu.Unlock()
	f := file{extra: m.fileExtra}
	for k, c := range m.classes {
		r := record{k, c.shared, c.extra}
		r.add(&c.unsent)
		if r.count > 0 {
			f.records = append(f.records, r)
		}
	}
	return f
}

// Load reads what Save wrote. A file that is missing or damaged leaves the model to learn again.
func (m *Model) Load(path string) error {
	data, _ := os.ReadFile(path)
	err := m.decode(data)
	if err != nil && !errors.Is(err, wire.ErrMalformed) {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

func (m *Model) decode(data []byte) error {
	if line := laterFormat.FindSubmatch(data); line != nil {
		return fmt.Errorf("format %s is from a later release: upgrade dcc, or delete the file", line[1])
	}
	var f file
	c := wire.Decoder(data)
	f.visit(&c)
	if c.End() != nil {
		return c.Err()
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.fileExtra = f.extra
	for _, r := range f.records {
		added := m.add(r.Class)
		added.shared, added.extra = r.tally, r.extra
	}
	return nil
}
