package accuracy

import (
	"context"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/internal/net/wire"
)

const (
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
	// fileExtra has the fields that a later release has added to the file.
	fileExtra wire.Extra
}

type class struct {
	shared, unsent tally
	curve          *Curve // nil when they have changed
	used, heard    time.Time
	extra          wire.Extra // of its record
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
	c.used = time.Now()
	if c.curve == nil {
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
	extra wire.Extra
}

func (r *record) visit(c *wire.Codec) {
	wire.Fixed(c, &r.ID)
	wire.Extended(c, &r.Family, &r.extra)
	r.visitParameters(c)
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
	theirs.visit(&codec)
	if codec.End() == nil && theirs.Class == k {
		c.extra = theirs.extra
		if theirs.count >= c.shared.count {
			c.shared = theirs.tally
		}
	}
	c.shared.add(&c.unsent)
	c.unsent, c.curve, c.heard = tally{}, nil, time.Now()
	if c.shared.count == 0 {
		return posted
	}
	return wire.Encode((&record{k, c.shared, c.extra}).visit)
}
