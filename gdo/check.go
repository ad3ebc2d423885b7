package gdo

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/dcc-cache/dcc/dsm"
)

// Check reads the whole table, and reports where it disagrees with what this
// node holds. While requests are under way or nodes come and go, it may for a moment.
func (d *Directory) Check(ctx context.Context) error {
	var errs []error
	for shard := range uint64(dsm.Shards) {
		tx, err := d.table.Begin(ctx, shard<<56)
		if err != nil {
			return err
		}
		var keys []uint64
		for key := range tx.All() {
			keys = append(keys, key)
		}
		d.mu.RLock()
		for h := range d.held.in(uint8(shard)) {
			keys = append(keys, h.key)
		}
		d.mu.RUnlock()
		slices.Sort(keys)
		for _, key := range slices.Compact(keys) {
			var listed []dsm.Addr
			for _, e := range decodeEntries(tx.Get(key)) {
				if slices.Contains(e.holders, d.config.Self) {
					listed = append(listed, e.head)
				}
				if e.claim {
					errs = append(errs, fmt.Errorf("key %016x still has a claim by node %x", key, e.holders[0]))
				}
			}
			_, held := d.snapshot(key)
			slices.Sort(listed)
			if slices.Sort(held); !slices.Equal(listed, held) {
				errs = append(errs, fmt.Errorf("key %016x: node %x holds %x but is listed for %x", key, d.config.Self, held, listed))
			}
		}
		errs = append(errs, tx.Commit())
	}
	return errors.Join(errs...)
}
