package gdo

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/notice"
	"github.com/dcc-cache/dcc/internal/loop"
)

// watchInterval is how often the node looks at its peers and its clock.
const watchInterval = 250 * time.Millisecond

// keepWatch acts on nodes that come and go, and on this one's waking up.
func (d *Directory) keepWatch() {
	live, looked := d.memory.Live(), d.memory.Now()
	for loop.Beat(d.ctx, watchInterval) {
		before, now := live, d.memory.Now()
		live = d.memory.Live()
		slept := now.Sub(looked) > time.Second
		if slept {
			before = nil // all are new to it
		}
		if slept || d.contact.isLost(0) {
			d.checkContact()
		}
		if looked = now; !slices.Equal(before, live) {
			d.audits.want()
		}
		for _, id := range live {
			if !slices.Contains(before, id) {
				d.relay.owe(id)
			}
		}
		d.relayNews(live)
		if s := d.space(); s.free < s.wantFree || s.room < s.wantRoom { // the disk may have filled
			d.spread.checkRoom()
		}
	}
}

// An audit finds what a crash has left untrue: entries for documents that this
// node lost, holdings whose notices died with their sender, and copies that
// have become the last. Each home reads its own pages and sends only this
// node's part, and only the differences become chores.
type audits struct {
	wanted chan struct{}
	// needed is false until the node has had to do with the table.
	needed atomic.Bool
	due    atomic.Bool // from want until an audit is through
}

func (a *audits) want() {
	if a.needed.Load() {
		a.due.Store(true)
		loop.Signal(a.wanted)
	}
}

func (d *Directory) keepAuditing() {
	for {
		select {
		case <-d.audits.wanted:
		case <-d.ctx.Done():
			return
		}
		// The pause gathers changes that come together, and bounds what a large cache spends on this.
		loop.Sleep(d.ctx, time.Second+time.Duration(d.Len())*50*time.Microsecond)
		select {
		case <-d.audits.wanted:
		default:
		}
		d.audit()
		d.audits.due.Store(len(d.audits.wanted) > 0)
	}
}

func (d *Directory) audit() {
	const batch = 32
	var homeOf [dsm.Shards]dsm.NodeID
	for shard := range homeOf {
		homeOf[shard], _ = d.memory.Home(uint8(shard))
	}
	for _, home := range slices.Compact(slices.Sorted(slices.Values(homeOf[:]))) {
		var all []uint8
		for shard, id := range homeOf {
			if id == home {
				all = append(all, uint8(shard))
			}
		}
		for shards := range slices.Chunk(all, batch) {
			var reply notice.Reply
			if home == d.config.Self {
				reply.Listed, reply.Audited = d.listedFor(home, shards)
			} else if d.memory.Usable(home) {
				reply, _ = d.post.Call(d.ctx, home, notice.Request{Audit: shards}, max(syncPatience, d.config.Timeout))
			}
			if !reply.Audited {
				loop.Signal(d.audits.wanted)
				break
			}
			keys, short := d.differences(shards, reply.Listed)
			d.chores.add(keys...)
			for _, id := range short {
				d.wantCopies(id, true)
			}
		}
	}
}

// listedFor reads what the table says a node holds in some shards.
func (d *Directory) listedFor(id dsm.NodeID, shards []uint8) (listed []notice.Listed, ok bool) {
	ctx, cancel := context.WithTimeout(d.ctx, syncPatience)
	defer cancel()
	l := listing{live: append(d.memory.Live(), id)}
	for _, shard := range shards {
		if _, blank := d.memory.Home(shard); blank {
			continue
		}
		tx, err := d.table.Begin(ctx, uint64(shard)<<56)
		if err != nil {
			return nil, false
		}
		for key, value := range tx.All() {
			for _, e := range decodeEntries(value) {
				if slices.Contains(e.holders, id) && len(listed) < notice.MaxListed {
					holders := l.liveHolders(&e)
					listed = append(listed, notice.Listed{Key: key, Head: e.head, Holders: uint32(len(holders)), Spare: holders[0] != id, Unsettled: e.claim || e.doubted || e.outdated && !e.coherence.Pull})
				}
			}
		}
		if tx.Commit() != nil {
			return nil, false
		}
	}
	return listed, true
}

// differences lists the keys on which a home and this node disagree, and the holdings that lack copies.
func (d *Directory) differences(shards []uint8, listed []notice.Listed) (keys []uint64, short []holdingID) {
	agreed, copies := make(map[dsm.Addr]bool, len(listed)), min(d.config.Copies, len(d.memory.Live()))
	d.mu.RLock()
	defer d.mu.RUnlock()
	for _, l := range listed {
		h := d.held.find(l.Key, l.Head)
		if h == nil || h.is(isSpare) != l.Spare || l.Unsettled && !h.is(isDoubted|isOutdated) {
			keys = append(keys, l.Key)
		} else if h.lacksCopies(int(l.Holders), copies) {
			short = append(short, h.holdingID)
		}
		agreed[l.Head] = true
	}
	for _, shard := range shards {
		if d.chores.isRegistering(shard) {
			continue
		}
		for h := range d.held.in(shard) {
			if !h.is(isLocal) && !agreed[h.head] {
				keys = append(keys, h.key)
			}
		}
	}
	return keys, short
}
