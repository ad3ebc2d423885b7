package relais

import (
	"cmp"
	"maps"
	"slices"

	"github.com/dcc-cache/dcc/internal/keyset"
)

// A Mode is how a site tells the others what it holds.
type Mode uint8

// The modes.
const (
	// Full sends an Add and a Delete for each document.
	Full Mode = iota
	// Popular does so only for those that have been asked for again, as CRISP's partial directory does.
	Popular
	// Bloom sends a filter, as Summary Cache does.
	Bloom
)

// Modes names them, in order.
var Modes = []string{"full", "popular", "bloom"}

// A Held is a copy at one of this site's nodes.
type Held struct {
	Copy
	// Fetched says that it has just come from the origin. Hidden keeps it from the other sites.
	Fetched, Popular, Hidden bool
}

type holding struct {
	Copy
	nodes           int
	offered, hidden bool
}

// offer is what the site holds.
type offer struct {
	held  map[uint64][]*holding
	count int
	// These are of the Bloom filter: the names that it was sized for and has been given, those
	// of them that are gone, and those that the partners have yet to hear of.
	capacity, added, deleted int
	unsent                   []uint32
}

func (o *offer) find(k Copy) *holding {
	if i := slices.IndexFunc(o.held[k.Name], func(h *holding) bool { return h.Slot == k.Slot && h.Digest == k.Digest }); i >= 0 {
		return o.held[k.Name][i]
	}
	return nil
}

// Hold registers a copy at one more node, or with again set has news of one that is registered.
func (m *Manager) Hold(k Held, again bool) {
	h := m.offer.find(k.Copy)
	if h == nil {
		h = &holding{Copy: k.Copy}
		m.offer.held[k.Name], m.offer.count = append(m.offer.held[k.Name], h), m.offer.count+1
	}
	if !again || h.nodes == 0 {
		h.nodes++
	}
	h.Extra = cmp.Or(k.Extra, h.Extra) // an earlier release's node holds the same copy without it
	h.Likeness, h.hidden = k.Likeness, k.Hidden
	if h.hidden {
		m.withdraw(h)
	}
	if k.Expires.After(h.Expires) {
		h.Expires = k.Expires
	}
	n := Notification{Kind: Add, Copy: h.Copy}
	next := Stamp{m.config.Self, Clock{m.config.Session, m.count + 1}}
	if k.Fetched {
		n.Retrieved = next
	}
	changed := k.Fetched && k.Before != 0
	if e := m.advance(k.Copy, n.Retrieved, next, k.Fetched); e != nil {
		n.Retrieved = e.retrieved
	}
	switch wanted := !h.hidden && (m.config.Mode != Popular || k.Popular || h.offered); {
	case wanted && m.config.Mode != Bloom && (!h.offered || k.Fetched):
		h.offered = true
		m.notify(n)
		return
	case wanted && !h.offered:
		h.offered, m.offer.added, m.offer.unsent = true, m.offer.added+1, append(m.offer.unsent, uint32(k.Name))
	}
	if changed && !h.hidden { // the others must hear of a new version in any mode
		n.Kind = Invalidate
		m.notify(n)
	} else if e := m.find(k.Copy); e != nil && e.told == next {
		e.told = Stamp{}
	}
}

// Release undoes one Hold.
func (m *Manager) Release(k Copy) {
	h := m.offer.find(k)
	if h == nil {
		return
	}
	h.nodes--
	if h.nodes > 0 {
		return
	}
	m.offer.held[k.Name] = slices.DeleteFunc(m.offer.held[k.Name], func(other *holding) bool { return other == h })
	if len(m.offer.held[k.Name]) == 0 {
		delete(m.offer.held, k.Name)
	}
	m.offer.count, m.unheld[k.Name] = m.offer.count-1, true
	m.withdraw(h)
}

func (m *Manager) withdraw(h *holding) {
	if h.offered && m.config.Mode == Bloom {
		m.offer.deleted++
	} else if h.offered {
		m.notify(Notification{Kind: Delete, Copy: h.Copy})
	}
	h.offered = false
}

// Write says that a write through this site has changed a document.
func (m *Manager) Write(name uint64) {
	m.void(name, m.notify(Notification{Kind: Invalidate, Copy: Copy{Name: name}}))
}

func (m *Manager) doubtHeld(k Copy, match func(digest uint64) bool) {
	for _, h := range m.offer.held[k.Name] {
		if h.Slot == k.Slot && match(h.Digest) && (k.Likeness == 0 || k.Likeness != h.Likeness) {
			m.out.Outdated = append(m.out.Outdated, h.Copy)
		}
	}
}

// tellAll tells a partner that is recovering what this site holds, and the thresholds that it may have missed.
func (m *Manager) tellAll(site Site) {
	if m.config.Mode == Bloom {
		m.notify(Notification{Kind: Summary, Filter: m.filter()}, site)
	}
	for _, name := range slices.Sorted(maps.Keys(m.entries)) {
		for _, e := range m.entries[name] {
			if e.void && e.Slot == 0 {
				m.notify(Notification{Kind: Invalidate, Copy: Copy{Name: name}}, site)
			}
		}
	}
	for _, name := range slices.Sorted(maps.Keys(m.offer.held)) {
		for _, h := range m.offer.held[name] {
			n := Notification{Kind: Add, Copy: h.Copy}
			if e := m.find(h.Copy); e != nil && e.Digest == h.Digest {
				n.Retrieved = e.retrieved
			}
			if h.offered && m.config.Mode != Bloom {
				m.notify(n, site)
			}
		}
	}
}

// summarise sends what is new in the filter. A filter cannot lose a name, so it is made anew when it is full or a tenth untrue.
func (m *Manager) summarise() {
	o := &m.offer
	switch {
	case m.config.Mode != Bloom:
	case o.added > o.capacity || o.deleted > o.capacity/10:
		o.capacity, o.added, o.deleted = max(2*o.count, 1024), o.count, 0
		m.notify(Notification{Kind: Summary, Filter: m.filter()})
	case len(o.unsent) > 0:
		slices.Sort(o.unsent)
		m.notify(Notification{Kind: More, Names: o.unsent})
	}
	o.unsent = nil
}

func (m *Manager) filter() *keyset.Set {
	m.offer.capacity = max(m.offer.capacity, 1024)
	filter := keyset.New(max(m.offer.capacity, m.offer.count) * 5 / 4)
	filter.Add(0) // so that it has its size
	for name, held := range m.offer.held {
		if slices.ContainsFunc(held, func(h *holding) bool { return h.offered }) {
			filter.Add(uint64(uint32(name)))
		}
	}
	return &filter
}

func addNames(filter *keyset.Set, names []uint32) {
	for _, name := range names {
		if filter != nil {
			filter.Add(uint64(name))
		}
	}
}
