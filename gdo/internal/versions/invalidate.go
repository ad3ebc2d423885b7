package versions

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/entry"
	"github.com/dcc-cache/dcc/gdo/internal/ledger"
	"github.com/dcc-cache/dcc/gdo/internal/notice"
	"github.com/dcc-cache/dcc/gdo/internal/table"
	"github.com/dcc-cache/dcc/gdo/internal/threshold"
)

// Invalidate ends every version of the URL with that name, stored or being fetched, at every node. It waits for the
// live holders, for at most the timeout. It reports whether the coherence of some version asks for an update.
func (g *Guard) Invalidate(ctx context.Context, name uint64) (update bool) {
	key := g.config.Catalog.Key(name)
	raised := g.invalidateHere(key)

	ctx, cancel := context.WithTimeout(ctx, g.config.Timeout)
	defer cancel()
	unlisted, err := g.unlist(ctx, key, raised)
	holders := unlisted.holders
	if err != nil || g.config.Holder.IsHealing(table.ShardOf(key)) {
		holders = append(holders, g.config.Peers.Live()...) // The table may not know them all.
	}
	allHeard := g.tellHolders(ctx, key, holders, unlisted.receipts)

	// A queued notice would not outlive this process, and a record that cannot be read may list nodes that are away.
	if !allHeard || errors.Is(err, entry.ErrUnreadable) {
		_, _ = g.record(ctx, ledger.Record{Name: name}) // It takes effect even if it cannot be saved.
	}
	return unlisted.update
}

// invalidateHere ends this node's copies and fetches of a key, and returns the key's thresholds.
func (g *Guard) invalidateHere(key uint64) []threshold.Threshold {
	g.raise(threshold.Threshold{Key: key, Whole: true, Digest: rand.Uint64(), Kind: threshold.Write, Applied: true}, true)
	raised, _ := g.thresholds.Of(key)
	g.config.Holder.Forget(key)
	g.thresholds.Flush()
	return raised
}

// An unlisting is what came of ending a key's entries.
type unlisting struct {
	// holders have yet to be told.
	holders []dsm.NodeID
	// receipts are for the holders that the edit has told, by their coherence.
	receipts []*notice.Receipt
	update   bool
}

// unlist ends a key's entries, and anchors the thresholds that were raised before at that moment.
func (g *Guard) unlist(ctx context.Context, key uint64, raised []threshold.Threshold) (unlisting, error) {
	var u unlisting
	var now threshold.Moment
	edit, err := g.config.Catalog.Edit(ctx, key, func(l *entry.Listing) {
		u.holders, u.update = l.Invalidate()
		now = l.Now()
	})
	if err != nil {
		return u, err
	}
	u.receipts = edit.Receipts
	confirm := func(ctx context.Context) error {
		err := edit.Confirm(ctx)
		if err != nil {
			return err
		}
		for _, t := range raised {
			if t.Anchor.Tenure == 0 {
				t.Anchor = now
				g.thresholds.Amend(t)
			}
		}
		return nil
	}
	if len(u.holders) > 0 || len(u.receipts) > 0 || u.update {
		return u, confirm(ctx)
	}
	// Most writes are to URLs that nobody holds, and need not wait for the home a second time.
	g.config.Tasks.Go(func() { _ = confirm(g.config.Tasks.Context()) })
	return u, nil
}

// tellHolders has nodes drop a key. It reports whether they, and the receivers of some earlier notices, all heard in time.
func (g *Guard) tellHolders(ctx context.Context, key uint64, holders []dsm.NodeID, earlier []*notice.Receipt) (allHeard bool) {
	slices.Sort(holders)
	receipts := g.config.Tell(slices.Compact(holders), notice.Notice{Kind: notice.Invalidate, Key: key})
	allHeard = true
	for _, receipt := range slices.Concat(earlier, receipts) {
		heard := receipt.Wait(ctx)
		allHeard = allHeard && heard
	}
	return allHeard
}

// Doubt puts the copies of a name that have some digest in doubt, at every node.
func (g *Guard) Doubt(ctx context.Context, name, digest uint64) error {
	editCtx, cancel := context.WithTimeout(ctx, 4*g.config.Timeout)
	defer cancel()
	_, err := g.config.Catalog.Edit(editCtx, g.config.Catalog.Key(name), func(l *entry.Listing) { l.DoubtVersion(digest) })
	if errors.Is(err, entry.ErrUnreadable) { // Nobody can tell which copies have that digest.
		g.Invalidate(ctx, name)
		return nil
	}
	return err
}
