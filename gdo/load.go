package gdo

import (
	"slices"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/document"
	"github.com/dcc-cache/dcc/gdo/internal/holdings"
	"github.com/dcc-cache/dcc/gdo/internal/versions"
)

// load indexes the heads that outlived a restart, and discards all other extents.
func (d *Directory) load() {
	unwanted := d.memory.Kept(false)
	var stored document.Head
	d.memory.Restored(func(head dsm.Addr, data []byte, born time.Time, body dsm.Addr, bodySize int64) {
		stored = document.Head{}
		err := stored.Decode(data)
		key := d.key(stored.URL)
		if err != nil || !d.mayRestore(head, body, stored.URL) || d.versions.MayServe(d.copyOf(key, &stored, body), versions.OnDisk) == versions.No {
			unwanted = append(unwanted, head)
			return
		}
		h := newHolding(holdings.ID{Key: key, Head: head}, &stored, bodySize)
		h.Used = born.UnixMilli()
		h.Uses = 1
		h.Set(holdings.Copied, true)
		if d.holdsNewer(h) {
			unwanted = append(unwanted, head)
			return
		}
		d.hashListings.add(h, body)
		displaced := d.held.Add(h, holdings.Arrival{})
		for _, old := range displaced {
			d.hashListings.remove(holdings.ID{Key: key, Head: old})
		}
		unwanted = append(unwanted, displaced...)
	})
	for _, head := range unwanted {
		d.memory.Discard(head)
	}
}

// holdsNewer reports whether load has met a later document for the same variant.
func (d *Directory) holdsNewer(h holdings.Holding) bool {
	return slices.ContainsFunc(d.held.Of(h.Key), func(rival holdings.Holding) bool {
		return rival.Selector == h.Selector && rival.Variant == h.Variant && rival.Used > h.Used
	})
}
