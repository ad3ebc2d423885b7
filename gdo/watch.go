package gdo

import (
	"slices"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/internal/loop"
)

// watchInterval is how often the node looks at its peers, its clock and its disk.
const watchInterval = 250 * time.Millisecond

// keepWatch acts on nodes that come and go, and on this one's waking up.
func (d *Directory) keepWatch() {
	before := d.memory.Live()
	looked := d.memory.Now()
	for loop.Beat(d.tasks.Context(), watchInterval) {
		now := d.memory.Now()
		live := d.memory.Live()
		slept := now.Sub(looked) > time.Second
		if slept {
			before = nil // All nodes are new to this one.
		}
		if slept || d.contact.IsLost(0) {
			d.contact.Check()
		}
		if !slices.Equal(before, live) {
			d.wantAudit()
		}
		var arrived []dsm.NodeID
		for _, id := range live {
			if !slices.Contains(before, id) {
				arrived = append(arrived, id)
			}
		}
		d.acquaintances.add(arrived)
		d.versions.Gossip(live, arrived)
		d.trackGrowing()
		if d.bodies.IsCrowded() { // Another program may have filled the disk.
			d.bodies.MakeRoom()
		}
		before = live
		looked = now
	}
}
