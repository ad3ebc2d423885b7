package gdo

import (
	"context"
	"maps"
	"slices"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/ledger"
	"github.com/dcc-cache/dcc/gdo/internal/notice"
)

// Invalidate drops every version of url, stored or being fetched, at every
// node. It waits for the live holders, for at most the timeout; the others
// hear when they are back. If local is set it concerns only this node.
func (d *Directory) Invalidate(ctx context.Context, url string, local bool) {
	key := d.key(url)
	if d.forget(key); local {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, d.config.Timeout)
	defer cancel()
	var holders []dsm.NodeID
	tx, err := d.edit(ctx, []uint64{key}, func(l *listing) {
		for _, e := range l.entries {
			holders = append(holders, e.holders...)
		}
		l.entries = nil
	})
	if err == nil && len(holders) > 0 {
		err = tx.Confirm(ctx)
	}
	if err != nil || d.chores.isHealing(key) {
		holders = append(holders, d.memory.Live()...) // the table may not know them all
	}
	slices.Sort(holders)
	heard := true
	for _, receipt := range d.tell(slices.Compact(holders), notice.Notice{Kind: notice.Invalidate, Key: key}) {
		heard = receipt.Wait(ctx) && heard
	}
	if !heard { // the queued notice would not outlive this process
		_, _ = d.record(ledger.Record{Key: key})
	}
}

// tell sends a notice to nodes, and returns the receipts of the others.
func (d *Directory) tell(nodes []dsm.NodeID, n notice.Notice) (receipts []*notice.Receipt) {
	for _, id := range nodes {
		if id == d.config.Self {
			d.hear(n)
		} else {
			receipts = append(receipts, d.post.Send(id, n))
		}
	}
	return receipts
}

func (d *Directory) hear(n notice.Notice) {
	switch n.Kind {
	case notice.Invalidate:
		d.forget(n.Key)
	case notice.Probe:
		d.doubt(n.Key, n.Head)
		d.recheck(n.Key)
	case notice.Overflow:
		d.doubtAll()
	}
}

// forget drops what this node holds for key, and voids its searches.
func (d *Directory) forget(key uint64) {
	d.mu.Lock()
	heads := d.held.remove(key, func(*holding) bool { return true })
	for _, s := range d.searches[key] {
		s.void = true
	}
	maps.DeleteFunc(d.flights, func(f flightKey, _ *flight) bool { return f.key == key })
	d.mu.Unlock()
	if d.discard(heads); len(heads) > 0 {
		d.chores.add(key)
	}
}

func (d *Directory) doubt(key uint64, head dsm.Addr) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if h := d.held.find(key, head); h != nil {
		h.set(isDoubted, true)
	}
	for _, s := range d.searches[key] {
		s.doubted = append(s.doubted, head)
	}
}

func (d *Directory) doubtAll() {
	d.mu.Lock()
	for _, h := range slices.Concat(d.held.last.all, d.held.spares.all) {
		h.set(isDoubted, true)
	}
	d.mu.Unlock()
	d.chores.all()
}

// recheck has the table compared with what this node holds for key, now and after its open searches.
func (d *Directory) recheck(key uint64) {
	d.mu.Lock()
	for _, s := range d.searches[key] {
		s.recheck = true
	}
	d.mu.Unlock()
	d.chores.add(key)
}
