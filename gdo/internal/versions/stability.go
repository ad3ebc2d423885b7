package versions

import (
	"context"
	"slices"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/entry"
	"github.com/dcc-cache/dcc/gdo/internal/notice"
	"github.com/dcc-cache/dcc/gdo/internal/table"
	"github.com/dcc-cache/dcc/gdo/internal/threshold"
	"github.com/dcc-cache/dcc/internal/loop"
)

// A threshold is stable when every member has all its copies listed in one tenure of the table,
// and the table has none that may be older. While a member is away none is stable, so thresholds are
// then reclaimed early, as soon as the table has been cleared. Their traces judge that member's copies.

// A census may say these of a shard, besides the mark of a tenure. The numbers are on the wire.
const (
	Unsettled    table.Mark = 0
	HoldsNothing            = table.MaxMark + 1
)

// maxAwaitedWrites is how many thresholds of writes may wait for members that are away.
const maxAwaitedWrites = 4096

// keepReclaiming drops the thresholds that have done their work. With none, it sends nothing.
func (g *Guard) keepReclaiming() {
	ctx := g.config.Tasks.Context()
	// Thresholds after the serial ripe may still be on their way into the table. Those up to stuck[0]
	// have stayed through several rounds, most likely for a copy in doubt, and are looked at seldom.
	var ripe uint64
	var stuck [3]uint64
	for number := 1; ; number++ {
		// A round asks every live member, so a large cluster has fewer.
		pause := max(10*time.Second, time.Duration(len(g.config.Peers.Live()))*time.Second/2)
		select {
		case <-time.After(pause):
		case <-g.pilingUp:
			loop.Sleep(ctx, time.Second)
		case <-ctx.Done():
			return
		}
		g.thresholds.Flush()
		g.forgetFormerMembers()
		if g.hasArrivals.Swap(false) { // They may have brought older copies.
			stuck = [3]uint64{}
		}
		r := g.newRound()
		due, latest := g.thresholds.Select(func(t *threshold.Threshold) bool {
			isStuck := t.Serial <= stuck[0] && (!r.isWhole || number%30 != 0)
			return t.Serial <= ripe && (!isStuck || r.mayDropEarly(t))
		})
		answered := g.reclaim(ctx, r, due)
		if answered {
			stuck = [3]uint64{stuck[1], stuck[2], ripe}
		}
		ripe = latest
	}
}

// A round is one pass over the thresholds.
type round struct {
	// isWhole says that every member answers.
	isWhole bool
	// isEarly says that thresholds do not wait until they are stable.
	isEarly bool
	// awaitedFrom is the serial from which those of writes wait all the same. They end the
	// copies of a member that the write could not find in the table, when it lists them again.
	awaitedFrom uint64
}

func (g *Guard) newRound() round {
	_, isWhole := g.otherMembers()
	r := round{isWhole: isWhole, isEarly: !isWhole || g.thresholds.Len() > threshold.Max/2}
	if !r.isEarly {
		return r
	}
	writes, _ := g.thresholds.Select(func(t *threshold.Threshold) bool { return t.Kind == threshold.Write })
	if len(writes) > maxAwaitedWrites {
		r.awaitedFrom = writes[len(writes)-maxAwaitedWrites].Serial
	}
	return r
}

func (r round) mayDropEarly(t *threshold.Threshold) bool {
	return r.isEarly && (t.Kind != threshold.Write || t.Serial < r.awaitedFrom)
}

// reclaim drops those of some thresholds that can go, and reports whether it has looked at the table for them.
func (g *Guard) reclaim(ctx context.Context, r round, due []threshold.Threshold) bool {
	var byShard [dsm.Shards][]threshold.Threshold
	for _, t := range due {
		shard := table.ShardOf(t.Key)
		byShard[shard] = append(byShard[shard], t)
	}
	ticket, hasUnsure := g.thresholds.Overflowed()
	recovering := r.isWhole && hasUnsure && g.wantsRecovery.Load()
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
	if err != nil { // A member is away, or does not answer.
		r.isEarly = true
		recovering = false
		censuses = slices.Repeat([]census{{Unsettled}}, len(shards))
	}
	for i, shard := range shards {
		for batch := range slices.Chunk(byShard[shard], table.MaxBatch) {
			g.reclaimBatch(ctx, r, batch, censuses[i])
		}
		if recovering {
			recovering = g.raiseUnsure(ctx, shard, censuses[i])
		}
	}
	if recovering {
		g.thresholds.Recover(ticket)
		g.wantsRecovery.Store(false)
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

func (g *Guard) reclaimBatch(ctx context.Context, r round, batch []threshold.Threshold, members census) {
	ctx, cancel := context.WithTimeout(ctx, 4*g.config.Timeout)
	defer cancel()
	var keys []uint64
	for _, t := range batch {
		keys = append(keys, t.Key)
	}
	shard := table.ShardOf(keys[0])
	ticket := g.thresholds.BeginClearing(shard)
	var visit threshold.Moment
	var stable, early, staying []threshold.Threshold
	edit, err := g.config.Catalog.EditBatch(ctx, keys, func(i int, l *entry.Listing) {
		if visit.Tenure == 0 {
			visit = l.Now()
		}
		t, clean := l.Apply(batch[i], false)
		if !clean && g.thresholds.Len() > manyThresholds { // Copies in doubt must not crowd thresholds out.
			l.RetireUnsettled()
		}
		switch {
		case clean && members.isComplete(t.Anchor.Tenure):
			stable = append(stable, t)
		case r.mayDropEarly(&t) && !l.HasClaimBefore(t):
			early = append(early, t)
		default:
			staying = append(staying, t)
		}
	})
	if err == nil {
		err = edit.Confirm(ctx)
	}
	if err != nil || visit.Tenure == 0 {
		return
	}
	g.thresholds.Cleared(shard, ticket, visit)
	for _, t := range staying {
		g.thresholds.Amend(t)
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, t := range stable {
		g.thresholds.Reclaim(t)
	}
	for _, t := range early {
		g.thresholds.ReclaimEarly(t)
		for _, f := range g.fetches[t.Key] {
			f.outlived = true
		}
	}
}
