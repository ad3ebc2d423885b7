// Package catalog joins the table to the rules of package entry. It reads a URL's record under
// its shard's lock, has it changed, writes it back, and tells the holders whom that concerns.
package catalog

import (
	"context"
	"encoding/binary"
	"sync/atomic"

	"github.com/cespare/xxhash/v2"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/entry"
	"github.com/dcc-cache/dcc/gdo/internal/notice"
	"github.com/dcc-cache/dcc/gdo/internal/table"
)

// Config sets up a Catalog.
type Config struct {
	Self   dsm.NodeID
	Memory *dsm.Node
	// Seed is the cluster's seed for keys.
	Seed uint64
	// Tell sends a notice to nodes, which may include this one, and returns the receipts of the others.
	Tell func([]dsm.NodeID, notice.Notice) []*notice.Receipt
}

// A Catalog is safe for concurrent use.
type Catalog struct {
	config   Config
	table    *table.Table
	periodic periodicNotices
	edited   atomic.Bool
}

// New returns one node's way into the catalog.
func New(config Config) *Catalog {
	return &Catalog{config: config, table: table.New(config.Memory)}
}

// Key seeds the name of a URL, so that nobody outside the cluster can choose where in the table it goes.
func (c *Catalog) Key(name uint64) uint64 {
	var both [16]byte
	binary.LittleEndian.PutUint64(both[:], c.config.Seed)
	binary.LittleEndian.PutUint64(both[8:], name)
	return xxhash.Sum64(both[:])
}

// HasEdited reports whether this node has ever begun an edit.
func (c *Catalog) HasEdited() bool { return c.edited.Load() }

// An Edit has been committed, but the shard's home may yet refuse it.
type Edit struct {
	tx *table.Tx
	// Receipts are for the notices that the edit has caused.
	Receipts []*notice.Receipt
	// Unreadable has the keys whose records could not be read, and were left as they were.
	Unreadable []uint64
}

// Confirm waits for the home to accept the edit.
func (e *Edit) Confirm(ctx context.Context) error { return e.tx.Confirm(ctx) }

// Tenure identifies the life of the shard in which the edit was made.
func (e *Edit) Tenure() uint64 { return e.tx.Tenure() }

// Edit runs change on the listing of a key, under its shard's lock. If the record
// cannot be read, Edit does not call change, and returns entry.ErrUnreadable.
func (c *Catalog) Edit(ctx context.Context, key uint64, change func(*entry.Listing)) (*Edit, error) {
	edit, err := c.EditBatch(ctx, []uint64{key}, func(_ int, l *entry.Listing) { change(l) })
	if err != nil {
		return nil, err
	}
	if len(edit.Unreadable) > 0 {
		return nil, entry.ErrUnreadable
	}
	return edit, nil
}

// EditBatch is Edit for several keys of one shard. change also gets the index of the key.
// A record that cannot be read is passed over, so that it does not hold up the others.
func (c *Catalog) EditBatch(ctx context.Context, keys []uint64, change func(i int, l *entry.Listing)) (*Edit, error) {
	c.edited.Store(true)
	tx, err := c.table.Begin(ctx, keys...)
	if err != nil {
		return nil, err
	}
	edit := &Edit{tx: tx}
	live := c.config.Memory.Live()
	var listings []*entry.Listing
	for i, key := range keys {
		record, err := entry.Decode(tx.Get(key))
		if err != nil {
			edit.Unreadable = append(edit.Unreadable, key)
			continue
		}
		l := &entry.Listing{Record: record, Key: key, Self: c.config.Self, Live: live, Shard: tx}
		l.RetireOrphans()
		change(i, l)
		tx.Put(key, l.Encode())
		listings = append(listings, l)
	}
	err = tx.Commit()
	// A commit that seems to have failed may have reached the home, so the holders are told in any case.
	for _, l := range listings {
		edit.Receipts = append(edit.Receipts, c.tellHolders(l)...)
	}
	if err != nil {
		return nil, err
	}
	return edit, nil
}

func (c *Catalog) tellHolders(l *entry.Listing) (receipts []*notice.Receipt) {
	for _, e := range l.Changed {
		probe := notice.Notice{Kind: notice.Probe, Key: l.Key, Head: e.Head}
		receipts = append(receipts, c.config.Tell(e.Holders, probe)...)
	}
	for _, e := range l.Lapsed {
		outdate := notice.Notice{Kind: notice.Outdate, Key: l.Key, Head: e.Head}
		switch {
		case e.Coherence.Pull:
			// The holders ask for themselves.
		case e.Coherence.Period == 0:
			receipts = append(receipts, c.config.Tell(e.Holders, outdate)...)
		default:
			c.tellAtEndOfPeriod(e.Holders, outdate, e.Coherence.Period)
		}
	}
	return receipts
}

// A Row is the record of one key, or the error that it cannot be read.
type Row struct {
	Key uint64
	entry.Record
	Err error
}

// Scan shows visit the record of every URL in a shard, under the shard's lock. It returns the shard's tenure.
func (c *Catalog) Scan(ctx context.Context, shard uint8, visit func(Row)) (tenure uint64, err error) {
	return c.ScanThen(ctx, shard, visit, func() {})
}

// ScanThen is Scan with a last step, which also runs under the shard's lock.
func (c *Catalog) ScanThen(ctx context.Context, shard uint8, visit func(Row), last func()) (tenure uint64, err error) {
	tx, err := c.table.Begin(ctx, table.FirstKey(shard))
	if err != nil {
		return 0, err
	}
	for key, value := range tx.All() {
		if isNote(value) {
			continue
		}
		record, err := entry.Decode(value)
		visit(Row{Key: key, Record: record, Err: err})
	}
	last()
	err = tx.Commit()
	return tx.Tenure(), err
}
