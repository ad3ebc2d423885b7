// Package relais is the directory that linked sites replicate: the protocol of
// Makpangou et al., "Replicated Directory Service for Weakly Consistent
// Distributed Caches", to which § refers. It has no sockets, clocks or randomness.
//
//	manager.go    clocks, batches, partners' states and recovery
//	directory.go  entries, version thresholds and their stability
//	offer.go      what this site tells the others that it holds
//	replica.go    the part that every node keeps, for lookups
package relais

import (
	"maps"
	"slices"
	"time"

	"github.com/dcc-cache/dcc/internal/keyset"
	"github.com/dcc-cache/dcc/internal/net/ackqueue"
)

// Config sets up a Manager.
type Config struct {
	Self Site
	// Session must differ from that of every earlier manager of the site.
	Session uint64
	Mode    Mode
	// FailAfter is how long a partner may be disconnected and still have a lightweight recovery.
	FailAfter time.Duration
	// Batch and Queue bound a message and a partner's queue, in notifications. Zero is the default.
	Batch, Queue int
}

// A Manager is one site's directory manager. It is not safe for concurrent use.
type Manager struct {
	config   Config
	count    uint64
	partners map[Site]*partner
	// news says that the partners have yet to hear how far this manager has come.
	news bool

	entries map[uint64][]*entry
	// unheld has the names of entries that wait only to become stable, and forgotten those that have.
	unheld    map[uint64]bool
	forgotten keyset.Set
	offer     offer

	out Output
}

// Output is what the site must act on.
type Output struct {
	// Updates are for every node's Replica.
	Updates []Update
	// Outdated are this site's copies that may no longer be current. One with no digest stands for all of its name.
	Outdated []Copy
}

type partner struct {
	ackqueue.Queue[Notification]
	// epoch is when this manager last forgot it, and theirs when it last forgot this one.
	epoch, theirs Clock
	received      uint64
	// row is its vector time, and so its row of the matrix GS (§3.3).
	row       map[Site]Clock
	recovered bool
	summary   *keyset.Set
	silent    time.Time // since when
	// barrier is the vector time at its last heavyweight recovery, as the sites answer the probe of that count (§3.4.2).
	barrier map[Site]Clock
	probe   uint64
	// told is the count at which this manager had said all that it holds.
	told uint64
}

// New returns a manager with no partners.
func New(config Config) *Manager {
	if config.Batch == 0 {
		config.Batch = MaxBatch
	}
	if config.Queue == 0 {
		config.Queue = 1 << 18
	}
	return &Manager{
		config: config, partners: map[Site]*partner{}, entries: map[uint64][]*entry{}, unheld: map[uint64]bool{}, forgotten: keyset.New(2 << 20),
		offer: offer{held: map[uint64][]*holding{}},
	}
}

func (m *Manager) now() Stamp { return Stamp{m.config.Self, Clock{m.config.Session, m.count}} }

func (m *Manager) sites() []Site { return slices.Sorted(maps.Keys(m.partners)) }

// SetPartners says which sites this one is linked with.
func (m *Manager) SetPartners(sites []Site) {
	for _, site := range m.sites() {
		if !slices.Contains(sites, site) {
			m.fail(site)
			delete(m.partners, site)
		}
	}
	for _, site := range sites {
		if m.partners[site] == nil {
			m.partners[site] = &partner{epoch: m.now().Clock}
		}
	}
}

// Take returns the output since it was last called.
func (m *Manager) Take() Output {
	out := m.out
	m.out = Output{}
	return out
}

// State returns how a partner is seen, and how many notifications it has yet to acknowledge.
func (m *Manager) State(site Site) (ackqueue.State, int) {
	if p := m.partners[site]; p != nil {
		return p.State, p.Len()
	}
	return ackqueue.Failed, 0
}

// notify queues a notification for some partners, or for all, and returns its stamp.
func (m *Manager) notify(n Notification, to ...Site) Stamp {
	m.count++
	if to == nil {
		to = m.sites()
	}
	for _, site := range to {
		p := m.partners[site]
		before := p.State
		p.Push(m.count, n)
		if p.State == ackqueue.Failed && before != ackqueue.Failed {
			m.fail(site)
		}
	}
	return m.now()
}

// Tick does what is due before a round of batches.
func (m *Manager) Tick(now time.Time) {
	m.Expire(now)
	m.summarise()
	if m.news {
		m.sendProbe()
	}
	m.reclaim()
}

// Expire gives up the partners that have been disconnected for too long.
func (m *Manager) Expire(now time.Time) {
	for _, site := range m.sites() {
		if p := m.partners[site]; p.State == ackqueue.Disconnected && now.Sub(p.silent) >= m.config.FailAfter {
			m.fail(site)
		}
	}
}

// Recovering reports whether a partner has yet to acknowledge this manager's part of a heavyweight recovery.
func (m *Manager) Recovering(site Site) bool {
	p := m.partners[site]
	return p != nil && p.row[m.config.Self].Count < p.told
}

func (m *Manager) sendProbe() Stamp {
	var vector []Stamp
	for _, site := range m.sites() {
		if p := m.partners[site]; p.State != ackqueue.Failed {
			vector = append(vector, Stamp{site, Clock{p.theirs.Session, p.received}})
		}
	}
	m.news = false
	return m.notify(Notification{Kind: Probe, Vector: vector})
}

// Send returns the next message for a partner. One that is not answering gets only a header, as a probe; so does any without batch.
func (m *Manager) Send(to Site, batch bool) Message {
	p := m.partners[to]
	if p == nil {
		return Message{From: m.config.Self}
	}
	message := Message{From: m.config.Self, Now: m.now().Clock, Epoch: p.epoch, Seen: p.theirs, Ack: p.received}
	if batch && p.State != ackqueue.Disconnected {
		message.Notifications = p.Batch(m.config.Batch)
	}
	return message
}

// Lost says that a message to a partner got no answer.
func (m *Manager) Lost(site Site, now time.Time) {
	if p := m.partners[site]; p != nil && p.State != ackqueue.Disconnected {
		p.silent = now
		m.changeState(site, p.Miss)
	}
}

func (m *Manager) changeState(site Site, change func()) {
	p := m.partners[site]
	before := p.State
	change()
	if p.State == ackqueue.Connected && !p.recovered {
		p.State = ackqueue.Reconnecting
	}
	if p.State != before {
		m.out.Updates = append(m.out.Updates, Update{Kind: stateUpdate, Site: site, State: p.State})
	}
}

// fail drops all that is kept for a partner.
func (m *Manager) fail(site Site) {
	m.count++
	m.dropHolder(site)
	m.partners[site] = &partner{epoch: m.now().Clock}
	m.out.Updates = append(m.out.Updates, Update{Kind: stateUpdate, Site: site, State: ackqueue.Failed})
}

// Receive takes in a message. If its sender had been disconnected, that is all of a lightweight recovery.
// It reports false for one from another manager than the one that it keeps to.
func (m *Manager) Receive(message Message) bool {
	site, p := message.From, m.partners[message.From]
	if p == nil || message.Epoch.Session == 0 {
		return false
	}
	if message.Epoch != p.theirs {
		// A site that is split has two managers. This one keeps to the first for as long as that answers.
		if message.Epoch.Session == p.theirs.Session && message.Epoch.Count < p.theirs.Count || message.Epoch.Session != p.theirs.Session && (p.State == ackqueue.Connected || p.State == ackqueue.Reconnecting) {
			return message.Epoch.Session == p.theirs.Session
		}
		m.recover(site, message.Epoch)
	}
	if message.Seen != p.epoch { // it has yet to hear that it must start again
		return true
	}
	m.changeState(site, func() { p.Ack(message.Ack) })
	p.row[m.config.Self] = Clock{m.config.Session, max(message.Ack, p.row[m.config.Self].Count)}
	for _, other := range m.partners {
		if _, known := other.barrier[site]; other.barrier != nil && !known && message.Ack >= other.probe {
			other.barrier[site] = message.Now
		}
	}
	for _, s := range message.Notifications {
		if s.Count > p.received && m.partners[site] == p {
			p.received = s.Count
			m.hear(Stamp{site, Clock{message.Now.Session, s.Count}}, s.Item)
		}
	}
	return true
}

// recover starts a heavyweight recovery (§3.4.2): each side forgets what the other held, and says all that it holds.
func (m *Manager) recover(site Site, theirs Clock) {
	m.dropHolder(site)
	p := m.partners[site]
	// A gateway that was away and returns knows this site's last epoch, and would not recover in turn.
	if p.theirs.Session != 0 && p.theirs.Session != theirs.Session {
		m.count++
		p.epoch = m.now().Clock
	}
	*p = partner{epoch: p.epoch, theirs: theirs, row: map[Site]Clock{}}
	m.changeState(site, func() { p.State, p.Limit = ackqueue.Reconnecting, m.config.Queue+len(m.entries)+2*m.offer.count })
	now := m.sendProbe()
	p.probe, p.barrier = now.Count, map[Site]Clock{now.Site: now.Clock}
	m.tellAll(site)
	p.told = m.notify(Notification{Kind: Recovered}, site).Count
}

func (m *Manager) hear(at Stamp, n Notification) {
	p := m.partners[at.Site]
	m.news = m.news || n.Kind <= Invalidate || n.Kind == Recovered
	switch n.Kind {
	case Add, Invalidate:
		m.hearVersion(at, n)
	case Delete:
		m.hearDelete(at.Site, n.Copy)
	case Probe:
		own := p.row[m.config.Self]
		clear(p.row)
		for _, s := range n.Vector {
			p.row[s.Site] = s.Clock
		}
		p.row[m.config.Self] = own
	case Recovered:
		p.recovered = true
		m.out.Updates = m.appendReplica(m.out.Updates, at.Site)
		m.changeState(at.Site, func() { p.State = ackqueue.Connected })
	case Summary:
		p.summary = n.Filter
		m.update(Update{Kind: summaryUpdate, Site: at.Site, Filter: n.Filter.Clone()})
	case More:
		addNames(p.summary, n.Names)
		m.update(Update{Kind: moreUpdate, Site: at.Site, Names: n.Names})
	}
}

// update passes a change on to the replicas, unless it is part of a recovery, which reaches them whole.
func (m *Manager) update(u Update) {
	if m.partners[u.Site].recovered {
		m.out.Updates = append(m.out.Updates, u)
	}
}
