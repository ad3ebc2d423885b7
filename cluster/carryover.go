package cluster

import (
	"os"
	"path/filepath"
	"slices"
	"sync"

	"github.com/dcc-cache/dcc/cluster/internal/roster"
	"github.com/dcc-cache/dcc/internal/safefile"
)

const (
	// carryoverFile exists only while the cluster has yet to hear of what is in it.
	carryoverFile   = "carryover.json"
	carryoverFormat = 1
)

// unheard is what a lineage that this node gave up had committed, and the current one lacks.
type unheard struct {
	// Node keeps a new node from taking over the file of an earlier one.
	Node    uint64   `json:"node"`
	Removed []uint64 `json:"removed,omitempty"`
	// Machines would be refused as strangers, since the current lineage knows neither them nor their invites.
	Machines []roster.Former `json:"machines,omitempty"`
}

// A carryover keeps a change of lineage from undoing a removal, or from shutting a machine out.
type carryover struct {
	path string

	mu      sync.Mutex
	unheard unheard
}

func loadCarryover(dir string, node uint64) *carryover {
	c := &carryover{path: filepath.Join(dir, carryoverFile), unheard: unheard{Node: node}}
	saved, err := safefile.Load[unheard](c.path, carryoverFormat)
	if err == nil && saved.Node == node {
		c.unheard = saved
	}
	return c
}

// note comes before next is saved in place of old, so that no crash loses what only old has.
func (c *carryover) note(old, next *roster.Roster) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.unheard.Removed = append(c.unheard.Removed, old.Removed...)
	if !next.Open {
		c.unheard.Machines = append(c.unheard.Machines, old.Machines()...)
	}
	c.dropKnown(next)
	c.save()
}

// pending returns what the current roster still lacks.
func (c *carryover) pending(current *roster.Roster) (removed []uint64, machines []roster.Former) {
	c.mu.Lock()
	defer c.mu.Unlock()
	before := c.size()
	c.dropKnown(current)
	if c.size() != before {
		c.save()
	}
	return slices.Clone(c.unheard.Removed), slices.Clone(c.unheard.Machines)
}

// dropMachines is for when the leader has been told of them, whether or not it had room for all.
func (c *carryover) dropMachines(told []roster.Former) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.unheard.Machines = slices.DeleteFunc(c.unheard.Machines, func(f roster.Former) bool {
		return slices.ContainsFunc(told, func(other roster.Former) bool { return other.Key.Equal(f.Key) })
	})
	c.save()
}

func (c *carryover) size() int { return len(c.unheard.Removed) + len(c.unheard.Machines) }

func (c *carryover) dropKnown(r *roster.Roster) {
	c.unheard.Removed = slices.DeleteFunc(c.unheard.Removed, func(id uint64) bool { return slices.Contains(r.Removed, id) })
	c.unheard.Machines = slices.DeleteFunc(c.unheard.Machines, func(f roster.Former) bool { return r.Knows(f.Key) })
}

func (c *carryover) save() {
	if c.size() == 0 {
		_ = os.Remove(c.path) // If it stays, the next start finds that the roster has it all.
		return
	}
	_ = safefile.Save(c.path, carryoverFormat, c.unheard) // If this fails, the roster is not saved either.
}
