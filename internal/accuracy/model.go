package accuracy

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/internal/net/wire"
	"github.com/dcc-cache/dcc/internal/safefile"
)

const (
	format     = 1
	maxClasses = 1024
	// notes is how many places the cluster has for classes. Two that share one only learn less from other nodes.
	notes = 4096
	// hearEvery is how often a class in use takes in what other nodes have found.
	hearEvery = time.Minute
)

// A Model is what a node knows of each class. The zero Model is empty, and it is safe for concurrent use.
type Model struct {
	mu      sync.Mutex
	classes map[Class]*class
}

type class struct {
	shared, unsent tally
	curve          *Curve // nil when they have changed
	used, heard    time.Time
}

// Curve returns the present estimate for a class.
func (m *Model) Curve(k Class) *Curve {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.use(k).curve
}

// Observe takes in a validation.
func (m *Model) Observe(k Class, v Validation) {
	m.mu.Lock()
	defer m.mu.Unlock()
	c, one := m.use(k), tally{}
	c.curve.weigh(&one, v)
	c.unsent.add(&one)
	c.curve = nil
}

func (m *Model) use(k Class) *class {
	c := m.classes[k]
	if c == nil {
		c = m.add(k)
	}
	if c.used = time.Now(); c.curve == nil {
		all := c.shared
		all.add(&c.unsent)
		c.curve = newCurve(k.Prior, &all)
	}
	return c
}

func (m *Model) add(k Class) *class {
	if m.classes == nil {
		m.classes = map[Class]*class{}
	}
	if len(m.classes) >= maxClasses {
		var oldest Class
		for other, c := range m.classes {
			if m.classes[oldest] == nil || c.used.Before(m.classes[oldest].used) {
				oldest = other
			}
		}
		delete(m.classes, oldest)
	}
	m.classes[k] = &class{}
	return m.classes[k]
}

// A record is a class as it is stored and shared.
type record struct {
	Class
	tally
}

func (r *record) visit(c *wire.Codec) {
	r.Visit(c)
	r.tally.visit(c)
}

// A Board keeps short values for the whole cluster, by number. It calls change once, under a lock.
type Board func(ctx context.Context, number uint16, change func(old []byte) []byte) error

// Share posts what this node has found, and reads what the others have of the classes that it uses.
// With neither, it does not touch the board.
func (m *Model) Share(ctx context.Context, board Board) {
	var due []Class
	m.mu.Lock()
	for k, c := range m.classes {
		if c.unsent.count > 0 || c.used.Sub(c.heard) > hearEvery {
			due = append(due, k)
		}
	}
	m.mu.Unlock()
	for _, k := range due {
		// If the board loses a post, this node's larger count brings it back with the next.
		_ = board(ctx, uint16(k.ID%notes), func(old []byte) []byte { return m.merge(k, old) })
	}
}

func (m *Model) merge(k Class, posted []byte) []byte {
	m.mu.Lock()
	defer m.mu.Unlock()
	c := m.classes[k]
	if c == nil {
		return posted
	}
	var theirs record
	codec := wire.Decoder(posted)
	if theirs.visit(&codec); codec.End() == nil && theirs.Class == k && theirs.count >= c.shared.count {
		c.shared = theirs.tally
	}
	c.shared.add(&c.unsent)
	if c.unsent, c.curve, c.heard = (tally{}), nil, time.Now(); c.shared.count == 0 {
		return posted
	}
	return wire.Encode((&record{k, c.shared}).visit)
}

// Save writes the model to a file, if it has learned anything.
func (m *Model) Save(path string) error {
	var records []record
	m.mu.Lock()
	for k, c := range m.classes {
		r := record{k, c.shared}
		if r.add(&c.unsent); r.count > 0 {
			records = append(records, r)
		}
	}
	m.mu.Unlock()
	if len(records) == 0 {
		return nil
	}
	c := wire.Encoder([]byte{format})
	wire.List(&c, &records, maxClasses, (*record).visit)
	return safefile.Restore(path, c.Buffer())
}

// Load reads what Save wrote. A file that is missing or damaged leaves the model to learn again.
func (m *Model) Load(path string) error {
	data, _ := os.ReadFile(path)
	if err := m.decode(data); err != nil && !errors.Is(err, wire.ErrMalformed) {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

func (m *Model) decode(data []byte) error {
	var version uint8
	var records []record
	c := wire.Decoder(data)
	if wire.Uint(&c, &version); version > format {
		return fmt.Errorf("format %d is from a later release: upgrade dcc", version)
	}
	if wire.List(&c, &records, maxClasses, (*record).visit); c.End() != nil {
		return c.Err()
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, r := range records {
		m.add(r.Class).shared = r.tally
	}
	return nil
}
