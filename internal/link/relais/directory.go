package relais

import (
	"maps"
	"slices"
	"time"

	"github.com/dcc-cache/dcc/internal/net/wire"
)

// An entry is the version threshold of one variant, with the other sites that hold that version.
type entry struct {
	Copy
	retrieved Stamp
	// void says that a write has ended the version, and that the next is unknown.
	void bool
	// told is a notification of the threshold. It is stable once every partner has that.
	told    Stamp
	holders []holder
}

type holder struct {
	site    Site
	expires time.Time
	extra   wire.Extra // of that site's copy
}

func (m *Manager) find(k Copy) *entry {
	if i := slices.IndexFunc(m.entries[k.Name], func(e *entry) bool { return e.Slot == k.Slot }); i >= 0 {
		return m.entries[k.Name][i]
	}
	return nil
}

// isSafe is the check of §3.4.2: a version is safe if it was retrieved after its sender's last recovery.
// Any other may be older than one whose threshold was reclaimed while the sender was away.
func (m *Manager) isSafe(from Site, retrieved Stamp) bool {
	barrier, known := m.partners[from].barrier[retrieved.Site]
	if !known || retrieved.Session == barrier.Session {
		return known && retrieved.Count > barrier.Count
	}
	primary := m.partners[retrieved.Site]
	return primary != nil && retrieved.Session == primary.theirs.Session
}

// hearVersion takes in an Add or an Invalidate.
func (m *Manager) hearVersion(at Stamp, n Notification) {
	if n.Digest == 0 {
		m.void(n.Name, at)
		m.out.Outdated = append(m.out.Outdated, Copy{Name: n.Name}) // held or not: a fetch may be under way
		return
	}
	safe := m.isSafe(at.Site, n.Retrieved)
	if m.find(n.Copy) == nil && !safe && m.forgotten.Has(n.Name) {
		return
	}
	e := m.advance(n.Copy, n.Retrieved, at, safe && n.Retrieved == at)
	if e != nil && n.Kind == Add {
		e.holders = append(slices.DeleteFunc(e.holders, func(h holder) bool { return h.site == at.Site }), holder{at.Site, n.Expires, n.Extra})
		m.updateHint(at.Site, n.Name)
	}
}

// advance meets a version, and returns its entry, or nil if the threshold is against it.
// One that has just come from the origin is the newest. If two others differ and neither is
// known to succeed the other, the threshold stays, and this site's own copies are in doubt.
func (m *Manager) advance(k Copy, retrieved, told Stamp, justRetrieved bool) *entry {
	e, whole := m.find(k), m.find(Copy{Name: k.Name})
	switch {
	case justRetrieved:
	case e == nil && whole != nil && whole.void, e != nil && e.void:
		return nil
	case e == nil:
	case e.Digest == k.Digest:
		return e
	case e.Before == k.Digest:
		m.doubtHeld(k, func(digest uint64) bool { return digest == k.Digest })
		return nil
	case e.Digest != k.Before:
		m.doubtHeld(k, func(uint64) bool { return true })
		return nil
	}
	if e == nil {
		e = &entry{}
		m.entries[k.Name] = append(m.entries[k.Name], e)
	}
	if e.Digest != k.Digest {
		m.clearHolders(e)
		m.doubtHeld(k, func(digest uint64) bool { return digest != k.Digest })
	}
	e.Copy, e.retrieved, e.told, e.void, m.unheld[k.Name] = k, retrieved, told, false, true
	return e
}

// void ends every version of a name.
func (m *Manager) void(name uint64, told Stamp) {
	if m.find(Copy{Name: name}) == nil {
		m.entries[name] = append(m.entries[name], &entry{Copy: Copy{Name: name}})
	}
	for _, e := range m.entries[name] {
		m.clearHolders(e)
		e.void, e.told, m.unheld[name] = true, told, true
	}
}

func (m *Manager) clearHolders(e *entry) {
	holders := e.holders
	e.holders = nil
	for _, h := range holders {
		m.updateHint(h.site, e.Name)
	}
}

func (m *Manager) hearDelete(site Site, k Copy) {
	if e := m.find(k); e != nil && e.Digest == k.Digest {
		e.holders, m.unheld[k.Name] = slices.DeleteFunc(e.holders, func(h holder) bool { return h.site == site }), true
		m.updateHint(site, k.Name)
	}
}

func (m *Manager) dropHolder(site Site) {
	for name, entries := range m.entries {
		for _, e := range entries {
			e.holders = slices.DeleteFunc(e.holders, func(h holder) bool { return h.site == site })
			if len(e.holders) == 0 {
				m.unheld[name] = true
			}
		}
	}
}

// isStable reports whether every partner that has not failed has a notification (§3.3).
func (m *Manager) isStable(told Stamp) bool {
	for site, p := range m.partners {
		// One that is not linked with its author, or that has another session of it, will never get it.
		if has, linked := p.row[told.Site]; site != told.Site && linked && has.Session == told.Session && has.Count < told.Count {
			return false
		}
	}
	return true
}

// reclaim drops the entries that no site holds and that are stable.
func (m *Manager) reclaim() {
	for name := range m.unheld {
		waiting := false
		m.entries[name] = slices.DeleteFunc(m.entries[name], func(e *entry) bool {
			if len(e.holders) > 0 || m.offer.find(e.Copy) != nil {
				return false
			}
			if !m.isStable(e.told) {
				waiting = true
				return false
			}
			m.forgotten.Add(name)
			return true
		})
		if len(m.entries[name]) == 0 {
			delete(m.entries, name)
		}
		if !waiting {
			delete(m.unheld, name)
		}
	}
}

// hint returns the copy of a name at a site that lasts longest. It has no digest if there is none.
func (m *Manager) hint(site Site, name uint64) Copy {
	best := Copy{Name: name}
	for _, e := range m.entries[name] {
		for _, h := range e.holders {
			if h.site == site && (best.Digest == 0 || h.expires.After(best.Expires)) {
				best = Copy{Name: name, Digest: e.Digest, Size: e.Size, Expires: h.expires, Extra: h.extra}
			}
		}
	}
	return best
}

func (m *Manager) updateHint(site Site, name uint64) {
	m.update(Update{Kind: hintUpdate, Site: site, Copy: m.hint(site, name)})
}

// Replica returns the updates that bring any Replica up to date.
func (m *Manager) Replica() (updates []Update) {
	for _, site := range m.sites() {
		if p := m.partners[site]; p.recovered {
			updates = m.appendReplica(updates, site)
		}
		updates = append(updates, Update{Kind: stateUpdate, Site: site, State: m.partners[site].State})
	}
	return updates
}

func (m *Manager) appendReplica(updates []Update, site Site) []Update {
	updates = append(updates, Update{Kind: resetUpdate, Site: site})
	if summary := m.partners[site].summary; summary != nil {
		updates = append(updates, Update{Kind: summaryUpdate, Site: site, Filter: summary.Clone()})
	}
	for _, name := range slices.Sorted(maps.Keys(m.entries)) {
		if hint := m.hint(site, name); hint.Digest != 0 {
			updates = append(updates, Update{Kind: hintUpdate, Site: site, Copy: hint})
		}
	}
	return updates
}
