package gdo

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/catalog"
	"github.com/dcc-cache/dcc/gdo/internal/entry"
	"github.com/dcc-cache/dcc/gdo/internal/notice"
	"github.com/dcc-cache/dcc/gdo/internal/table"
	"github.com/dcc-cache/dcc/internal/loop"
)

// A holder that is away stays listed, so that a write finds it. One that is no longer a member is
// unlisted by the shard's home, and its notices are dropped. It calls Rejoin if it ever returns.

// formerInterval is how long a node must be unknown to count as a former member.
// A new member may be listed a moment before this node's roster has it.
const formerInterval = 30 * time.Second

// A nodeSet is a set of nodes.
type nodeSet map[dsm.NodeID]bool

// acquaintances has the nodes that have been live, members or sent a notice since they were last looked for.
type acquaintances struct {
	mu    sync.Mutex
	nodes nodeSet
}

func (a *acquaintances) add(ids []dsm.NodeID) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.nodes == nil {
		a.nodes = nodeSet{}
	}
	for _, id := range ids {
		a.nodes[id] = true
	}
}

// replace leaves only the current nodes, and returns the others.
func (a *acquaintances) replace(current nodeSet) (gone nodeSet) {
	a.mu.Lock()
	defer a.mu.Unlock()
	gone = nodeSet{}
	for id := range a.nodes {
		if !current[id] {
			gone[id] = true
		}
	}
	a.nodes = maps.Clone(current)
	return gone
}

// currentNodes returns the members and the live nodes.
func (d *Directory) currentNodes() nodeSet {
	current := nodeSet{}
	for _, id := range slices.Concat(d.config.Members(), d.memory.Live()) {
		current[id] = true
	}
	return current
}

// keepUnlistingFormer frees what is kept for former members. While nobody goes, it reads no page.
func (d *Directory) keepUnlistingFormer() {
	ctx := d.tasks.Context()
	d.acquaintances.add(d.config.Members())
	var suspects nodeSet
	for loop.Beat(ctx, formerInterval) {
		current := d.currentNodes()
		former := suspects
		maps.DeleteFunc(former, func(id dsm.NodeID, _ bool) bool { return current[id] })
		suspects = d.acquaintances.replace(current)
		if len(former) == 0 {
			continue
		}
		for shard := range dsm.Shards {
			maps.Copy(suspects, d.unlistFormer(ctx, uint8(shard), former))
		}
		for id := range former {
			d.post.Forget(id)
		}
	}
}

// unlistFormer takes former members off the entries of a shard, if this node is its
// home. It returns the unknown nodes that are still listed, for the next time.
func (d *Directory) unlistFormer(ctx context.Context, shard uint8, former nodeSet) (strangers nodeSet) {
	if home, blank := d.memory.Home(shard); home != d.config.Self || blank {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, 10*notice.DiskPatience)
	defer cancel()
	current := d.currentNodes()
	strangers = nodeSet{}
	var keys []uint64
	_, err := d.catalog.Scan(ctx, shard, func(row catalog.Row) {
		listsFormer := false
		for _, e := range row.Entries {
			for _, id := range e.Holders {
				listsFormer = listsFormer || former[id]
				if !former[id] && !current[id] {
					strangers[id] = true
				}
			}
		}
		if listsFormer {
			keys = append(keys, row.Key)
		}
	})
	if err != nil {
		return former
	}
	for batch := range slices.Chunk(keys, table.MaxBatch) {
		_, err = d.catalog.EditBatch(ctx, batch, func(_ int, l *entry.Listing) {
			members := d.config.Members() // One may have rejoined, and listed itself, since the scan.
			l.UnlistAbsent(func(id dsm.NodeID) bool { return former[id] && !slices.Contains(members, id) })
		})
		if err != nil {
			return former
		}
	}
	return strangers
}
