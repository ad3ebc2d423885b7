package gdo

import (
	"context"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/catalog"
	"github.com/dcc-cache/dcc/gdo/internal/holdings"
	"github.com/dcc-cache/dcc/gdo/internal/notice"
	"github.com/dcc-cache/dcc/internal/loop"
)

// An audit finds what a crash has left untrue: entries for documents that this
// node lost, holdings whose notices died with their sender, and copies that
// have become the last. Each home reads its own pages and sends only this
// node's part, and only the differences are reconciled.
type audits struct {
	wanted chan struct{}
	// due is set from wantAudit until an audit is through.
	due atomic.Bool
	// firstDone is closed after the audit at the node's start.
	firstDone chan struct{}
}

// auditBatch is how many shards one request asks about.
const auditBatch = 32

// wantAudit asks for an audit, unless the node has never had to do with the table. It does not block.
func (d *Directory) wantAudit() {
	if d.catalog.HasEdited() {
		d.audits.due.Store(true)
		loop.Signal(d.audits.wanted)
	}
}

func (d *Directory) keepAuditing() {
	ctx := d.tasks.Context()
	_ = d.memory.Ready(ctx) // It fails only when the directory closes.
	d.audit(ctx)
	close(d.audits.firstDone)
	for {
		select {
		case <-d.audits.wanted:
		case <-ctx.Done():
			return
		}
		// The pause gathers changes that come together, and bounds what a large cache spends on this.
		loop.Sleep(ctx, time.Second+time.Duration(d.Len())*50*time.Microsecond)
		select {
		case <-d.audits.wanted:
		default:
		}
		d.audit(ctx)
		d.audits.due.Store(len(d.audits.wanted) > 0)
	}
}

func (d *Directory) audit(ctx context.Context) {
	shardsAt := map[dsm.NodeID][]uint8{}
	for shard := range dsm.Shards {
		home, _ := d.memory.Home(uint8(shard))
		shardsAt[home] = append(shardsAt[home], uint8(shard))
	}
	for _, home := range slices.Sorted(maps.Keys(shardsAt)) {
		for shards := range slices.Chunk(shardsAt[home], auditBatch) {
			listed, ok := d.askHome(ctx, home, shards)
			if !ok {
				loop.Signal(d.audits.wanted)
				break
			}
			keys, short := d.differences(shards, listed)
			d.reconcileQueue.Add(keys...)
			for _, id := range short {
				d.bodies.CopyAgain(id)
			}
		}
	}
}

// askHome returns what the home of some shards lists this node for.
func (d *Directory) askHome(ctx context.Context, home dsm.NodeID, shards []uint8) (listed []notice.Listed, ok bool) {
	if home == d.config.Self {
		return d.listedFor(home, shards)
	}
	if !d.memory.Usable(home) {
		return nil, false
	}
	reply, err := d.post.Call(ctx, home, notice.Request{Audit: shards}, max(notice.DiskPatience, d.config.Timeout))
	return reply.Listed, err == nil && reply.Audited
}

// listedFor reads what the table says a node holds in some shards. A record that cannot
// be read lists nobody, so its holders find a difference, and look at it themselves.
func (d *Directory) listedFor(id dsm.NodeID, shards []uint8) (listed []notice.Listed, ok bool) {
	ctx, cancel := context.WithTimeout(d.tasks.Context(), notice.DiskPatience)
	defer cancel()
	live := append(d.memory.Live(), id)
	collect := func(row catalog.Row) {
		for _, e := range row.Entries {
			if !e.HeldBy(id) || len(listed) == notice.MaxListed {
				continue
			}
			holders := e.LiveHolders(live)
			listed = append(listed, notice.Listed{
				Key: row.Key, Head: e.Head, Holders: uint32(len(holders)), Spare: holders[0] != id,
				Unsettled: e.Claim || e.Doubted || e.Outdated && !e.Coherence.Pull,
			})
		}
	}
	for _, shard := range shards {
		if _, blank := d.memory.Home(shard); blank {
			continue
		}
		_, err := d.catalog.Scan(ctx, shard, collect)
		if err != nil {
			return nil, false
		}
	}
	return listed, true
}

// differences lists the keys on which a home and this node disagree, and the holdings that may lack copies.
func (d *Directory) differences(shards []uint8, listed []notice.Listed) (keys []uint64, short []holdings.ID) {
	isListed := make(map[dsm.Addr]bool, len(listed))
	wanted := min(d.config.Copies, len(d.memory.Live()))
	for _, l := range listed {
		isListed[l.Head] = true
		h, held := d.held.Get(holdings.ID{Key: l.Key, Head: l.Head})
		missedNotice := l.Unsettled && !h.Is(holdings.Doubted|holdings.Outdated)
		isInStep := held && h.Is(holdings.Spare) == l.Spare && !missedNotice
		if !isInStep {
			keys = append(keys, l.Key)
		}
		// The home cannot tell which of the holders have only parts.
		mayLackCopies := h.MayBeInParts() && l.Holders > 1 && !h.Is(holdings.Outdated)
		if mayLackCopies || isInStep && h.LacksCopies(int(l.Holders), wanted) {
			short = append(short, h.ID)
		}
	}
	for _, shard := range shards {
		if d.reconcileQueue.HasAll(shard) {
			continue
		}
		for _, id := range d.held.In(shard, holdings.Local) {
			if !isListed[id.Head] {
				keys = append(keys, id.Key)
			}
		}
	}
	return keys, short
}
