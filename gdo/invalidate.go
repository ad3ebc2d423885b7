package gdo

import (
	"context"
	"maps"
	"math/rand/v2"
	"slices"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/ledger"
	"github.com/dcc-cache/dcc/gdo/internal/notice"
	"github.com/dcc-cache/dcc/gdo/internal/threshold"
)

// Invalidate drops every version of url, stored or being fetched, at every
// node. It waits for the live holders, for at most the timeout; the others
// hear when they are back. If local is set it concerns only this node.
//
// A document's Coherence may have other nodes hear later. Invalidate reports
// whether one asks for an update, which is then the caller's to fetch.
func (d *Directory) Invalidate(ctx context.Context, url string, local bool) (update bool) {
	if local {
		d.forget(d.key(url))
		return false
	}
	d.mu.Lock()
	d.held.journal.note(journalled{written: Name(url)})
	d.mu.Unlock()
	return d.invalidate(ctx, Name(url))
}

func (d *Directory) invalidate(ctx context.Context, name uint64) (update bool) {
	key := d.keyOf(name)
	d.mu.Lock()
	d.raise(nil, threshold.Threshold{Key: key, Whole: true, Digest: rand.Uint64(), Kind: threshold.Write, Applied: true}, true)
	d.mu.Unlock()
	raised, _ := d.thresholds.Of(key)
	d.forget(key)
	d.thresholds.Flush()
	ctx, cancel := context.WithTimeout(ctx, d.config.Timeout)
	defer cancel()
	var holders []dsm.NodeID
	var now threshold.Moment
	tx, err := d.edit(ctx, []uint64{key}, func(l *listing) {
		for _, e := range l.entries {
			if update = update || e.coherence.Update; e.claim || e.coherence.isPrompt() {
				holders = append(holders, e.holders...)
			}
		}
		l.entries = slices.DeleteFunc(l.entries, func(e entry) bool { return e.claim || e.coherence.isPrompt() })
		l.supersede(func(entry) bool { return true })
		now = l.now()
	})
	confirm := func(ctx context.Context) error {
		err := tx.Confirm(ctx)
		for _, t := range raised {
			if err == nil && t.Anchor.Tenure == 0 {
				t.Anchor = now
				d.thresholds.Amend(t)
			}
		}
		return err
	}
	var receipts []*notice.Receipt
	if err == nil {
		if receipts = tx.receipts; len(holders)+len(receipts) > 0 || update {
			err = confirm(ctx)
		} else {
			d.spawn(func() { _ = confirm(d.ctx) })
		}
	}
	if err != nil || d.chores.isHealing(key) {
		holders = append(holders, d.memory.Live()...) // the table may not know them all
	}
	slices.Sort(holders)
	heard := true
	for _, receipt := range append(receipts, d.tell(slices.Compact(holders), notice.Notice{Kind: notice.Invalidate, Key: key})...) {
		heard = receipt.Wait(ctx) && heard
	}
	if !heard { // the queued notice would not outlive this process
		_, _ = d.record(ledger.Record{Key: name})
	}
	return update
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
		d.doubt(n.Key, n.Head, isDoubted)
		d.recheck(n.Key)
	case notice.Outdate:
		d.doubt(n.Key, n.Head, isOutdated)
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
	if d.discardSuperseded(heads); len(heads) > 0 {
		d.chores.add(key)
	}
}

func (d *Directory) doubt(key uint64, head dsm.Addr, flag uint16) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if h := d.held.find(key, head); h != nil {
		h.set(flag, true)
	}
	for _, s := range d.searches[key] {
		s.doubted = append(s.doubted, head)
	}
}

func (d *Directory) doubtAll() {
	d.mu.Lock()
	for h := range d.held.all() {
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
