package versions

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/catalog"
	"github.com/dcc-cache/dcc/gdo/internal/entry"
	"github.com/dcc-cache/dcc/gdo/internal/notice"
	"github.com/dcc-cache/dcc/gdo/internal/table"
	"github.com/dcc-cache/dcc/gdo/internal/threshold"
	"github.com/dcc-cache/dcc/internal/loop"
)

// A threshold is stable when every member, up or not, has all its copies listed
// in one tenure of the table, and the table has none that may be older.

// A census may say these of a shard, besides the mark of a tenure. The numbers are on the wire.
const (
	Unsettled    table.Mark = 0
	HoldsNothing            = table.MaxMark + 1
)

// keepReclaiming drops the thresholds that have become stable. With none, it sends nothing.
func (g *Guard) keepReclaiming() {
	ctx := g.config.Tasks.Context()
	// Thresholds after the serial ripe may still be on their way into the table. Those up to stuck[0]
	// have stayed through several rounds, most likely for a copy in doubt, and are looked at seldom.
	var ripe uint64
	var stuck [3]uint64
	for round := 1; ; round++ {
		// A round asks every member, so a large cluster has fewer.
		pause := max(10*time.Second, time.Duration(len(g.config.Members()))*time.Second/2)
		select {
		case <-time.After(pause):
		case <-g.pilingUp:
			loop.Sleep(ctx, time.Second)
		case <-ctx.Done():
			return
		}
		g.thresholds.Flush()
		if _, allUsable := g.otherMembers(); !allUsable {
			continue
		}
		due, latest := g.thresholds.Select(func(t *threshold.Threshold) bool {
			return t.Serial <= ripe && (t.Serial > stuck[0] || round%30 == 0)
		})
		answered := g.reclaim(ctx, due)
		if answered {
			stuck = [3]uint64{stuck[1], stuck[2], ripe}
		}
		ripe = latest
	}
}

// reclaim drops those of some thresholds that are stable, and reports whether the members answered.
func (g *Guard) reclaim(ctx context.Context, due []threshold.Threshold) bool {
	var byShard [dsm.Shards][]threshold.Threshold
	for _, t := range due {
		shard := table.ShardOf(t.Key)
		byShard[shard] = append(byShard[shard], t)
	}
	ticket, recovering := g.thresholds.Overflowed()
	var shards []uint8
	for shard, thresholds := range byShard {
		if recovering || len(thresholds) > 0 {
			shards = append(shards, uint8(shard))
		}
	}
	if len(shards) == 0 {
		return false
	}
	censuses, err := g.takeCensus(ctx, shards)
	if err != nil {
		return false
	}
	for i, shard := range shards {
		for batch := range slices.Chunk(byShard[shard], table.MaxBatch) {
			g.reclaimBatch(ctx, batch, censuses[i])
		}
		if recovering {
			recovering = g.raiseUnsure(ctx, shard, censuses[i])
		}
	}
	if recovering {
		g.thresholds.Recover(ticket)
	}
	return true
}

// A census has what each member has said of one shard.
type census []table.Mark

// isComplete reports whether a tenure of the shard lists every member's copies.
func (c census) isComplete(tenure uint64) bool {
	return !slices.ContainsFunc(c, func(m table.Mark) bool { return m != HoldsNothing && m != table.MarkOf(tenure) })
}

// takeCensus returns a census for each of some shards.
func (g *Guard) takeCensus(ctx context.Context, shards []uint8) ([]census, error) {
	censuses := make([]census, len(shards))
	add := func(marks []table.Mark) bool {
		if len(marks) != len(shards) {
			return false
		}
		for i, mark := range marks {
			censuses[i] = append(censuses[i], mark)
		}
		return true
	}
	err := g.askMembers(ctx, poll{
		patience: g.patience(),
		request:  func(dsm.NodeID) notice.Request { return notice.Request{Census: shards} },
		take:     func(_ dsm.NodeID, reply notice.Reply) bool { return add(reply.Tenures) },
	})
	add(g.config.Holder.Census(shards))
	return censuses, err
}

func (g *Guard) reclaimBatch(ctx context.Context, batch []threshold.Threshold, members census) {
	ctx, cancel := context.WithTimeout(ctx, 4*g.config.Timeout)
	defer cancel()
	var keys []uint64
	for _, t := range batch {
		keys = append(keys, t.Key)
	}
	var stable, unstable []threshold.Threshold
	edit, err := g.config.Catalog.EditBatch(ctx, keys, func(i int, l *entry.Listing) {
		t, clean := l.Apply(batch[i], false)
		if !clean && g.thresholds.Len() > manyThresholds { // Copies in doubt must not crowd thresholds out.
			l.RetireUnsettled()
		}
		if clean && members.isComplete(t.Anchor.Tenure) {
			stable = append(stable, t)
		} else {
			unstable = append(unstable, t)
		}
	})
	if err == nil {
		err = edit.Confirm(ctx)
	}
	if err != nil {
		return
	}
	for _, t := range stable {
		g.thresholds.Reclaim(t)
	}
	for _, t := range unstable {
		g.thresholds.Amend(t)
	}
}

// raiseUnsure raises thresholds anew for the copies in a shard whose keys are unsure, and reports whether it has seen them all.
func (g *Guard) raiseUnsure(ctx context.Context, shard uint8, members census) bool {
	ctx, cancel := context.WithTimeout(ctx, notice.DiskPatience)
	defer cancel()
	var suspects []uint64
	tenure, err := g.config.Catalog.Scan(ctx, shard, func(row catalog.Row) {
		if _, unsure := g.thresholds.Of(row.Key); !unsure {
			return
		}
		// What this node holds itself is no older than what it has served.
		isElsewhere := func(e entry.Entry) bool { return !g.config.Holder.Holds(row.Key, e.Head) }
		if row.Err != nil || slices.ContainsFunc(row.Entries, isElsewhere) {
			suspects = append(suspects, row.Key)
		}
	})
	if err != nil || !members.isComplete(tenure) {
		return false
	}
	for _, key := range suspects {
		g.adopt([]threshold.Threshold{{Key: key, Whole: true, Digest: rand.Uint64()}}, threshold.Read)
	}
	return true
}
