package gdo

import (
	"context"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/notice"
	"github.com/dcc-cache/dcc/gdo/internal/table"
	"github.com/dcc-cache/dcc/gdo/internal/threshold"
	"github.com/dcc-cache/dcc/internal/loop"
)

// A threshold is stable when every member, up or not, has all its copies listed
// in one tenure of the table, and the table has none that may be older.

// keepReclaiming drops the thresholds that have become stable. With none, it sends nothing.
func (d *Directory) keepReclaiming() {
	// Thresholds after the serial ripe may still be on their way into the table. Those up to stuck
	// have stayed through several rounds, most likely for a copy in doubt, and are looked at seldom.
	var ripe uint64
	var stuck [3]uint64
	for round := 1; ; round++ {
		members := len(d.config.Members())
		// A round asks every member, so a large cluster has fewer.
		select {
		case <-time.After(max(10*time.Second, time.Duration(members)*time.Second/2)):
		case <-d.unstable:
			loop.Sleep(d.ctx, time.Second)
		case <-d.ctx.Done():
			return
		}
		d.thresholds.Flush()
		if _, all := d.otherMembers(); !all {
			continue
		}
		due, latest := d.thresholds.Select(func(t *threshold.Threshold) bool { return t.Serial <= ripe && (t.Serial > stuck[0] || round%30 == 0) })
		if d.reclaim(due) {
			stuck = [3]uint64{stuck[1], stuck[2], ripe}
		}
		ripe = latest
	}
}

// reclaim reports whether the members answered.
func (d *Directory) reclaim(due []threshold.Threshold) bool {
	var byShard [dsm.Shards][]threshold.Threshold
	for _, t := range due {
		byShard[table.ShardOf(t.Key)] = append(byShard[table.ShardOf(t.Key)], t)
	}
	ticket, overflowed := d.thresholds.Overflowed()
	var shards []uint8
	for shard, thresholds := range byShard {
		if overflowed || len(thresholds) > 0 {
			shards = append(shards, uint8(shard))
		}
	}
	reports, ok := d.takeCensus(shards)
	if !ok {
		return false
	}
	for i, shard := range shards {
		complete := func(tenure uint64) bool {
			return !slices.ContainsFunc(reports, func(marks []uint16) bool { return marks[i] != holdsNothing && marks[i] != mark(tenure) })
		}
		for batch := range slices.Chunk(byShard[shard], choreBatch) {
			d.reclaimBatch(batch, complete)
		}
		overflowed = overflowed && d.recall(shard, complete)
	}
	if overflowed {
		d.thresholds.Recover(ticket)
	}
	return true
}

func (d *Directory) reclaimBatch(batch []threshold.Threshold, complete func(tenure uint64) bool) {
	ctx, cancel := context.WithTimeout(d.ctx, 4*d.config.Timeout)
	defer cancel()
	var keys []uint64
	for _, t := range batch {
		keys = append(keys, t.Key)
	}
	var afterwards []func()
	tx, err := d.edit(ctx, keys, func(l *listing) {
		t, clean := l.apply(batch[len(afterwards)], false)
		if !clean && d.thresholds.Len() > threshold.Max/4 { // copies in doubt must not crowd thresholds out
			l.retire(func(e entry) bool { return e.doubted || e.outdated })
		}
		if clean && complete(t.Anchor.Tenure) {
			afterwards = append(afterwards, func() { d.thresholds.Reclaim(t) })
		} else {
			afterwards = append(afterwards, func() { d.thresholds.Amend(t) })
		}
	})
	if err == nil && tx.Confirm(ctx) == nil {
		for _, step := range afterwards {
			step()
		}
	}
}

// recall raises thresholds anew for the copies in a shard whose keys are unsure, and reports whether it has seen them all.
func (d *Directory) recall(shard uint8, complete func(tenure uint64) bool) bool {
	ctx, cancel := context.WithTimeout(d.ctx, syncPatience)
	defer cancel()
	tx, err := d.table.Begin(ctx, uint64(shard)<<56)
	if err != nil {
		return false
	}
	var suspects []uint64
	for key, value := range tx.All() {
		// What this node holds itself is no older than what it has served.
		if _, unsure := d.thresholds.Of(key); unsure && slices.ContainsFunc(decodeEntries(value), func(e entry) bool { return !d.holds(key, e.head) }) {
			suspects = append(suspects, key)
		}
	}
	if tx.Commit() != nil || !complete(tx.Tenure()) {
		return false
	}
	for _, key := range suspects {
		d.adoptThresholds([]threshold.Threshold{{Key: key, Whole: true, Digest: rand.Uint64()}}, threshold.Read)
	}
	return true
}

// What a census may say of a shard, besides the mark of a tenure.
const (
	unsettled    = 0
	holdsNothing = maxMark + 1
)

// takeCensus asks every member about some shards. It fails at once if one is down.
func (d *Directory) takeCensus(shards []uint8) (reports [][]uint16, ok bool) {
	if len(shards) == 0 {
		return nil, false
	}
	err := d.askMembers(d.ctx, max(syncPatience, d.config.Timeout), func(dsm.NodeID) notice.Request { return notice.Request{Census: shards} },
		func(_ dsm.NodeID, reply notice.Reply) bool {
			reports = append(reports, reply.Tenures)
			return len(reply.Tenures) == len(shards)
		})
	reports = append(reports, d.census(shards))
	return reports, err == nil
}

// otherMembers also reports whether all of them answer.
func (d *Directory) otherMembers() (others []dsm.NodeID, all bool) {
	others = slices.DeleteFunc(d.config.Members(), func(id dsm.NodeID) bool { return id == d.config.Self })
	return others, !slices.ContainsFunc(others, func(id dsm.NodeID) bool { return !d.memory.Usable(id) })
}

// askMembers has an exchange with every other member. Calls of take do not overlap.
func (d *Directory) askMembers(ctx context.Context, patience time.Duration, request func(dsm.NodeID) notice.Request, take func(dsm.NodeID, notice.Reply) bool) error {
	others, all := d.otherMembers()
	if !all {
		return dsm.ErrUnreachable
	}
	var mu sync.Mutex
	var calls errgroup.Group
	for _, id := range others {
		calls.Go(func() error {
			reply, err := d.post.Call(ctx, id, request(id), patience)
			mu.Lock()
			defer mu.Unlock()
			if err == nil && !take(id, reply) {
				err = dsm.ErrUnreachable
			}
			return err
		})
	}
	return calls.Wait()
}

// census says, for each shard, in which one tenure all that this node holds or fetches is listed.
func (d *Directory) census(shards []uint8) []uint16 {
	marks := make([]uint16, len(shards))
	if d.post.Stuck() || d.audits.due.Load() { // some holder may not know that it is unlisted
		return marks
	}
	var fetching [dsm.Shards]bool
	d.mu.RLock()
	defer d.mu.RUnlock()
	for key, searches := range d.searches {
		if slices.ContainsFunc(searches, func(s *Search) bool { return s.recheck }) {
			fetching[table.ShardOf(key)] = true
		}
	}
	for i, shard := range shards {
		tenures := d.held.shards[shard].tenures
		if len(tenures) > 1 || fetching[shard] || d.chores.isBusy(shard) {
			continue
		}
		marks[i] = holdsNothing
		for only := range tenures {
			marks[i] = only
		}
	}
	return marks
}
