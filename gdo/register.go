package gdo

import (
	"context"
	"io"
	"slices"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/ledger"
	"github.com/dcc-cache/dcc/gdo/internal/table"
)

// doChores makes the table agree with this node's holdings. Publishing,
// eviction, mending a false hit and healing a shard all come down to that.
func (d *Directory) doChores() {
	for {
		shard, keys, all, ok := d.chores.take()
		if !ok {
			return
		}
		if all {
			d.chores.setBacklog(shard, d.keysIn(shard))
		}
		if len(keys) == 0 || d.register(d.ctx, keys) == nil {
			d.chores.done(shard)
			continue
		}
		d.chores.add(keys...)
		time.AfterFunc(d.config.Timeout, func() { d.chores.done(shard) })
	}
}

// keysIn lists the keys that this node holds in a shard, and has its searches there look again.
func (d *Directory) keysIn(shard uint8) (keys []uint64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for h := range d.held.in(shard) {
		if !h.is(isLocal) {
			keys = append(keys, h.key)
		}
	}
	for key, searches := range d.searches {
		for _, s := range searches {
			s.recheck = s.recheck || table.ShardOf(key) == shard
		}
	}
	return keys
}

func (d *Directory) register(ctx context.Context, keys []uint64) error {
	ctx, cancel := context.WithTimeout(ctx, 4*d.config.Timeout)
	defer cancel()
	var afterwards []func()
	tx, err := d.edit(ctx, keys, func(l *listing) {
		afterwards = append(afterwards, d.reconcile(l)...)
		thresholds, _ := d.thresholds.Of(l.key)
		for _, t := range thresholds {
			if !t.Applied {
				if t, _ = l.apply(t, false); !t.Applied {
					d.chores.addAfter(copyDelay/4, l.key)
				}
				afterwards = append(afterwards, func() { d.thresholds.Amend(t) })
			}
		}
	})
	if err == nil {
		err = tx.Confirm(ctx)
	}
	if err != nil {
		return err
	}
	for _, step := range afterwards {
		step()
	}
	return nil
}

// snapshot returns what this node holds for key, and the heads that it holds or is about to.
func (d *Directory) snapshot(key uint64) (held []view, heads []dsm.Addr) {
	d.mu.RLock()
	defer d.mu.RUnlock()
	for h := range d.held.of(key) {
		if !h.is(isLocal) {
			held, heads = append(held, d.held.view(h)), append(heads, h.head)
		}
	}
	for _, s := range d.searches[key] {
		heads = append(heads, s.pending...)
	}
	return held, heads
}

// reconcile corrects one URL's entries, and returns what to do on this node once the home has them.
func (d *Directory) reconcile(l *listing) (afterwards []func()) {
	held, heads := d.snapshot(l.key)
	tenure := l.tx.Tenure()
	for _, h := range slices.Backward(held) {
		e, intact := l.find(h.head), d.describe(&h)
		successor := slices.IndexFunc(l.entries, func(e entry) bool { return e.body == h.body && slices.Contains(e.holders, l.self) })
		outdated := e != nil && e.outdated || e == nil && h.outdated
		if outdated && h.coherence.Update {
			successor = l.update(h)
		}
		switch {
		case !intact || e == nil && successor < 0 && (h.tenure == mark(tenure) || outdated), outdated && !h.coherence.keepsOutdated():
			heads = slices.DeleteFunc(heads, func(head dsm.Addr) bool { return head == h.head })
			afterwards = append(afterwards, func() { d.drop(h.key, h.head) })
			continue
		case successor >= 0 && (e == nil || outdated && h.coherence.Update):
			l.entries[successor].addHolder(l.self)
			next := l.entries[successor]
			if !slices.Contains(heads, next.head) {
				heads = append(heads, next.head)
				afterwards = append(afterwards, d.prepareUpdate(h, next, tenure))
			}
			if outdated {
				d.doubt(h.key, h.head, isOutdated)
			}
			continue
		case e == nil || e.claim && e.holders[0] == l.self:
			l.list(h)
		default:
			e.addHolder(l.self)
		}
		e = l.find(h.head)
		h.doubted, h.outdated = e.doubted, e.outdated
		holders := l.liveHolders(e)
		afterwards = append(afterwards, func() {
			if d.listed(h, tenure, holders, len(l.live)) {
				d.wantCopies(holdingID{h.key, h.head}, true)
			}
		})
	}
	unwanted := func(e entry) bool { return slices.Contains(e.holders, l.self) && !slices.Contains(heads, e.head) }
	for i, e := range l.entries {
		if unwanted(e) {
			l.unlist(&l.entries[i])
			if e.claim && e.holders[0] == l.self { // it will never be listed
				l.changed, l.entries[i].holders = append(l.changed, l.entries[i]), nil
			}
		}
	}
	return afterwards
}

// listed notes what the table says of a holding, and reports whether to ask for copies of it.
func (d *Directory) listed(listed view, tenure uint64, holders []dsm.NodeID, live int) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	h := d.held.find(listed.key, listed.head)
	if h == nil || len(holders) == 0 {
		return false
	}
	// Nothing tells it of the copies that it gets, so in a new tenure, which a death begins, it asks afresh.
	wasShort := h.is(isShort) && h.tenure == mark(tenure)
	d.held.setTenure(h, mark(tenure))
	h.set(isDoubted, h.is(isDoubted) || listed.doubted)
	h.set(isOutdated, h.is(isOutdated) || listed.outdated)
	delete(d.held.replaces, h.head)
	d.held.reclassify(h, holders[0] != d.config.Self, h.size())
	// It asks when it becomes short, not while it is. Otherwise two nodes with rival versions never rest:
	// one offers its own, the other lists itself, finds it behind, unlists itself, and so comes here.
	h.set(isShort, h.lacksCopies(len(holders), min(d.config.Copies, live)))
	return h.is(isShort) && !wasShort
}

// prepareUpdate returns the step that fetches what succeeds a holding: a new head for its body, or a new version.
func (d *Directory) prepareUpdate(old view, next entry, tenure uint64) func() {
	return func() {
		d.spawn(func() {
			s := d.newSearch(old.key)
			defer s.Close()
			s.tenure = tenure
			s.expect(next.head)
			// An invalidation before the search began has dropped the old one.
			if d.holds(old.key, old.head) {
				d.complete(s.adopt(next, []dsm.Addr{old.body}, old.used, old.uses))
			}
			d.drop(old.key, old.head)
			d.chores.add(old.key)
		})
	}
}

// adopt makes this node a holder of an entry's document for no request's sake.
func (s *Search) adopt(e entry, have []dsm.Addr, used int64, uses uint32) *Document {
	head, err := s.d.memory.Open(s.d.ctx, e.head, dsm.Fault{Holders: e.holders, Have: have, Patch: e.coherence.Transfer == Partial})
	if err != nil {
		return nil
	}
	defer head.Close()
	doc := s.d.open(head, s.key)
	if doc != nil {
		doc.FromPeer, doc.Doubted = true, e.doubted || doc.fate(false) == ledger.Unknown
		h := doc.holding()
		h.setUsed(used, uses)
		if s.keep(head, doc, h, &e); doc.Behind {
			doc.Close()
			return nil
		}
	}
	return doc
}

// complete reads an adopted document, if there is one, to its end: a copy fills only while somebody reads it.
func (d *Directory) complete(doc *Document) {
	if doc == nil {
		return
	}
	defer doc.Close()
	if body, err := doc.Body.NewReader(d.ctx, 0, -1); err == nil {
		if writing, _ := doc.Body.Busy(); writing {
			_, _ = io.Copy(io.Discard, body)
		}
		_ = body.Close()
	}
}
