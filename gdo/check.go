package gdo

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/catalog"
)

// Check reads the whole table, and reports where it disagrees with what this
// node holds. While requests are under way or nodes come and go, it may for a moment.
func (d *Directory) Check(ctx context.Context) error {
	var faults []error
	for shard := range dsm.Shards {
		rows := map[uint64]catalog.Row{}
		collect := func(row catalog.Row) { rows[row.Key] = row }
		compare := func() { faults = append(faults, d.checkShard(uint8(shard), rows)...) }
		_, err := d.catalog.ScanThen(ctx, uint8(shard), collect, compare)
		if err != nil {
			return errors.Join(append(faults, err)...)
		}
	}
	return errors.Join(faults...)
}

// checkShard runs under the shard's lock.
func (d *Directory) checkShard(shard uint8, rows map[uint64]catalog.Row) (faults []error) {
	keys := slices.Collect(maps.Keys(rows))
	for _, id := range d.held.In(shard, 0) {
		keys = append(keys, id.Key)
	}
	slices.Sort(keys)
	for _, key := range slices.Compact(keys) {
		faults = append(faults, d.checkKey(key, rows[key])...)
	}
	return faults
}

func (d *Directory) checkKey(key uint64, row catalog.Row) (faults []error) {
	if row.Err != nil {
		return []error{fmt.Errorf("key %016x: %w", key, row.Err)}
	}
	var listed []dsm.Addr
	for _, e := range row.Entries {
		if e.HeldBy(d.config.Self) {
			listed = append(listed, e.Head)
		}
		if e.Claim {
			faults = append(faults, fmt.Errorf("key %016x still has a claim by node %x", key, e.Holders[0]))
		}
	}
	shared, held := d.snapshot(key)
	for _, h := range shared {
		held = append(held, h.Head)
	}
	slices.Sort(listed)
	slices.Sort(held)
	if !slices.Equal(listed, held) {
		faults = append(faults, fmt.Errorf("key %016x: node %x holds %x but is listed for %x", key, d.config.Self, held, listed))
	}
	return faults
}
