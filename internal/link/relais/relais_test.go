package relais

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/dcc-cache/dcc/internal/net/ackqueue"
	"github.com/dcc-cache/dcc/internal/net/wire"
	"github.com/dcc-cache/dcc/internal/net/wire/wiretest"
	"github.com/dcc-cache/dcc/internal/testkit"
)

// A group is managers numbered from 1, with one node's replicas at each.
type group struct {
	now      time.Time
	managers map[Site]*Manager
	replicas map[[2]Site]*Replica
	outdated map[Site][]Copy
	cut      func(a, b Site) bool
	sessions uint64
	bytes    int
}

func newGroup(size int, config Config) *group {
	g := &group{now: time.Unix(1e9, 0), managers: map[Site]*Manager{}, replicas: map[[2]Site]*Replica{}, outdated: map[Site][]Copy{}, cut: func(Site, Site) bool { return false }}
	for site := range Site(size) {
		g.start(site+1, size, config)
	}
	return g
}

func (g *group) start(site Site, size int, config Config) {
	g.sessions++
	config.Self, config.Session, config.FailAfter = site, g.sessions, time.Minute
	g.managers[site] = New(config)
	var others []Site
	for other := Site(1); other <= Site(size); other++ {
		if other != site {
			others, g.replicas[[2]Site{site, other}] = append(others, other), &Replica{}
		}
	}
	g.managers[site].SetPartners(others)
}

func (g *group) deliver(m Message, to Site) {
	data := wire.Frame(nil, func(c *wire.Codec) { m.Visit(c, g.now) })[wire.FrameHeader:]
	got, c := Message{From: m.From}, wire.Decoder(data)
	got.Visit(&c, g.now)
	if c.End() != nil {
		panic(c.Err())
	}
	g.bytes += len(data)
	g.managers[to].Receive(got)
}

// run lets some seconds pass, with a round of batches in each.
func (g *group) run(seconds int) {
	for range seconds {
		g.now = g.now.Add(time.Second)
		for from := Site(1); g.managers[from] != nil; from++ {
			m := g.managers[from]
			m.Tick(g.now)
			for _, to := range m.sites() {
				if g.cut(from, to) || g.cut(to, from) {
					m.Lost(to, g.now)
					continue
				}
				g.deliver(m.Send(to, true), to)
				g.deliver(g.managers[to].Send(from, false), from)
			}
		}
		for site, m := range g.managers {
			out := m.Take()
			g.outdated[site] = append(g.outdated[site], out.Outdated...)
			for _, u := range out.Updates {
				g.replicas[[2]Site{site, u.Site}].Apply(u)
			}
		}
	}
}

// sees returns the digest that one site believes another to hold, or zero.
func (g *group) sees(site, other Site, name uint64) uint64 {
	hint, _ := g.replicas[[2]Site{site, other}].Lookup(name)
	return hint.Digest
}

func fetched(name, digest uint64) Held {
	return Held{Copy: Copy{Name: name, Digest: digest}, Fetched: true}
}

func TestAppendixA(t *testing.T) {
	g := newGroup(2, Config{Batch: 2})
	m1, m2 := g.managers[1], g.managers[2]
	for site, m := range g.managers { // the paper starts with both connected, at time zero
		p := m.partners[3-site]
		p.State, p.Limit, p.recovered, p.theirs, p.row = ackqueue.Connected, 10, true, Clock{Session: 3 - site}, map[Site]Clock{}
	}
	var transcript []string
	names := func(list []ackqueue.Stamped[Notification]) (urls []uint64) {
		for _, s := range list {
			urls = append(urls, s.Item.Name)
		}
		return urls
	}
	show := func(step int, m *Manager) {
		other := 3 - m.config.Self
		var remote []uint64
		for url := range uint64(5) {
			if m.hint(other, url).Digest != 0 {
				remote = append(remote, url)
			}
		}
		p := m.partners[other]
		transcript = append(transcript, fmt.Sprintf("%d M%d own=%d other=%d queue=%v remote=%v", step, m.config.Self, m.count, p.received, names(p.Batch(9)), remote))
	}
	send := func(step int, m *Manager) Message {
		message := m.Send(3-m.config.Self, true)
		transcript = append(transcript, fmt.Sprintf("%d M%d sends %v youngest=%d remote clock=%d", step, message.From, names(message.Notifications), message.Notifications[len(message.Notifications)-1].Count, message.Ack))
		return message
	}
	m1.Hold(fetched(1, 1), false)
	show(1, m1)
	m1.Hold(fetched(2, 1), false)
	m1.Hold(fetched(3, 1), false)
	show(2, m1)
	m2.Hold(fetched(4, 1), false)
	show(3, m2)
	first := send(4, m1)
	show(4, m1)
	g.deliver(first, 2)
	show(5, m2)
	g.deliver(send(6, m2), 1)
	show(7, m1)
	const want = `1 M1 own=1 other=0 queue=[1] remote=[]
2 M1 own=3 other=0 queue=[1 2 3] remote=[]
3 M2 own=1 other=0 queue=[4] remote=[]
4 M1 sends [1 2] youngest=2 remote clock=0
4 M1 own=3 other=0 queue=[1 2 3] remote=[]
5 M2 own=1 other=2 queue=[4] remote=[1 2]
6 M2 sends [4] youngest=1 remote clock=2
7 M1 own=3 other=1 queue=[3] remote=[4]`
	if got := strings.Join(transcript, "\n"); got != want {
		t.Errorf("got\n%s", got)
	}
}

// M3 has v1. Cut off, M1 delivers v2, drops it and reclaims its threshold. Healed, M2 copies v1 from M3 and tells M1.
func TestFigure4(t *testing.T) {
	const d, v1, v2 = 7, 1, 2
	g := newGroup(3, Config{})
	g.run(3)
	g.cut = func(a, _ Site) bool { return a == 1 }
	g.managers[3].Hold(fetched(d, v1), false)
	g.managers[1].Hold(fetched(d, v2), false)
	g.managers[1].Release(Copy{Name: d, Digest: v2})
	g.run(30)
	if len(g.managers[1].entries) != 1 {
		t.Error("a threshold was reclaimed before it was stable")
	}
	g.run(40)
	if len(g.managers[1].entries) != 0 {
		t.Error("failed partners hold up a threshold")
	}
	g.cut = func(Site, Site) bool { return false }
	g.run(5)
	g.managers[2].Hold(Held{Copy: Copy{Name: d, Digest: v1}}, false)
	g.run(2)
	if g.sees(1, 2, d)+g.sees(1, 3, d) != 0 || g.sees(3, 2, d) != v1 {
		t.Error("M1 would go back to v1")
	}
	g.managers[3].Hold(fetched(d, 3), false)
	g.run(2)
	g.managers[2].Hold(Held{Copy: Copy{Name: d, Digest: 3}}, false)
	g.run(2)
	if g.sees(1, 2, d) != 3 {
		t.Error("M1 refuses what was retrieved after the recovery")
	}
}

func TestShortCutNeedsOnlyTheQueue(t *testing.T) {
	for seconds, want := range map[int]string{10: "disconnected connected, light", 90: "disconnected failed reconnecting connected, heavy"} {
		g := newGroup(2, Config{Batch: 300})
		for name := range uint64(1000) {
			g.managers[2].Hold(fetched(name, 1), false)
		}
		g.run(10)
		var states []string
		watch := func(seconds int) {
			for range seconds {
				g.run(1)
				states = slices.Compact(append(states, g.replicas[[2]Site{1, 2}].State.String()))
			}
		}
		g.cut = func(Site, Site) bool { return true }
		g.managers[2].Write(5)
		g.managers[2].Hold(fetched(1000, 1), false)
		watch(seconds)
		g.cut, g.bytes = func(Site, Site) bool { return false }, 0
		watch(10)
		if got := strings.Join(states, " ") + []string{", light", ", heavy"}[min(g.bytes/5000, 1)]; got != want || g.sees(1, 2, 1000) != 1 || g.sees(1, 2, 5) != 0 {
			t.Errorf("after %d s: %s", seconds, got)
		}
	}
}

func TestNewVersionsAndWritesOutdateOtherSitesCopiesInEveryMode(t *testing.T) {
	for mode, name := range Modes {
		g := newGroup(2, Config{Mode: Mode(mode)})
		g.managers[1].Hold(fetched(1, 1), false)
		g.managers[1].Hold(fetched(2, 1), false)
		g.managers[1].Hold(Held{Copy: Copy{Name: 2, Digest: 1}, Popular: true}, true)
		g.managers[1].Hold(Held{Copy: Copy{Name: 3, Digest: 1}, Popular: true, Hidden: true}, false)
		g.run(4)
		var found [3]bool
		for i := range found {
			_, found[i] = g.replicas[[2]Site{2, 1}].Lookup(uint64(i + 1))
		}
		g.managers[2].Hold(Held{Copy: Copy{Name: 1, Digest: 2, Before: 1}, Fetched: true}, false)
		g.managers[2].Write(3)
		g.run(2)
		if want := []Copy{{Name: 1, Digest: 1}, {Name: 3}}; !slices.Equal(g.outdated[1], want) || found != [3]bool{Mode(mode) != Popular, true, false} {
			t.Errorf("%s: found %v, outdated %v", name, found, g.outdated[1])
		}
	}
}

func TestReplicasConvergeAndEntriesAreReclaimed(t *testing.T) {
	testkit.Property(t, func(t *rapid.T) {
		config := Config{Batch: 3, Queue: 12}
		g, held := newGroup(3, config), map[[2]uint64]bool{}
		site := func(t *rapid.T) Site { return rapid.Uint64Range(1, 3).Draw(t, "site") }
		t.Repeat(map[string]func(*rapid.T){
			"toggle": func(t *rapid.T) {
				at := [2]uint64{site(t), rapid.Uint64Range(1, 6).Draw(t, "name")}
				held[at] = !held[at]
				if held[at] {
					g.managers[at[0]].Hold(fetched(at[1], 1), false)
				} else {
					g.managers[at[0]].Release(Copy{Name: at[1], Digest: 1})
				}
			},
			"cut": func(t *rapid.T) {
				alone := rapid.Uint64Range(0, 3).Draw(t, "alone")
				g.cut = func(a, _ Site) bool { return a == alone }
			},
			"wait": func(t *rapid.T) { g.run(rapid.SampledFrom([]int{1, 3, 70}).Draw(t, "seconds")) },
			"restart": func(t *rapid.T) {
				s := site(t)
				g.start(s, 3, config)
				for other := range g.managers {
					g.managers[other].Lost(s, g.now)
				}
				for name := range uint64(7) {
					if held[[2]uint64{s, name}] {
						g.managers[s].Hold(Held{Copy: Copy{Name: name, Digest: 1}}, false)
					}
				}
			},
		})
		g.cut = func(Site, Site) bool { return false }
		g.run(20)
		for pair, replica := range g.replicas {
			for name := range uint64(7) {
				want, m := held[[2]uint64{pair[1], name}], g.managers[pair[0]]
				if _, got := replica.Lookup(name); got != want && (got || !m.forgotten.Has(name)) || replica.State != ackqueue.Connected {
					t.Fatalf("site %d of site %d, name %d: %v, %v", pair[0], pair[1], name, got, replica.State)
				}
			}
		}
		for at, holds := range held {
			if holds {
				g.managers[at[0]].Release(Copy{Name: at[1], Digest: 1})
			}
		}
		g.run(10)
		for site, m := range g.managers {
			if _, queued := m.State(site%3 + 1); len(m.entries)+len(m.unheld)+queued > 0 {
				t.Fatalf("site %d still has %d entries and %d notifications", site, len(m.entries), queued)
			}
		}
	})
}

func FuzzMessage(f *testing.F) {
	g := newGroup(2, Config{Mode: Bloom})
	g.run(1)
	g.managers[2].Write(1)
	m := g.managers[2].Send(1, true)
	f.Add(wire.Frame(nil, func(c *wire.Codec) { m.Visit(c, g.now) })[wire.FrameHeader:])
	m.Notifications[0].Item.extra = wiretest.Later
	f.Add(wire.Encode(func(c *wire.Codec) { m.Visit(c, g.now) }))
	f.Fuzz(func(t *testing.T, data []byte) {
		g, m, c := newGroup(2, Config{}), Message{From: 2}, wire.Decoder(data)
		g.run(1)
		m.Visit(&c, g.now)
		if c.End() == nil {
			g.managers[1].Receive(m)
			g.run(1)
		}
		u, c := Update{}, wire.Decoder(data)
		u.Visit(&c, g.now)
		if c.End() == nil {
			r := Replica{}
			r.Apply(u)
			if r.State.String() == "" {
				t.Error("a state has no name")
			}
		}
	})
}

func TestSplitSiteDoesNotKeepItsPartnerInRecovery(t *testing.T) {
	start := func(self, other Site, session uint64) *Manager {
		m := New(Config{Self: self, Session: session, FailAfter: time.Hour})
		m.SetPartners([]Site{other})
		return m
	}
	partner, halves := start(2, 1, 20), []*Manager{start(1, 2, 10), start(1, 2, 11)}
	for range 5 {
		for _, half := range halves {
			partner.Receive(half.Send(2, true))
			half.Receive(partner.Send(1, true))
		}
	}
	if state, _ := partner.State(1); state != ackqueue.Connected {
		t.Errorf("the link is %v", state)
	}
}

// Site 1 probes as it starts to recover with site 2, and then hears only that the recovery is over.
func TestRecoveryLetsThirdSitesReclaim(t *testing.T) {
	g := newGroup(3, Config{Batch: 3, Queue: 12})
	g.cut = func(a, _ Site) bool { return a == 1 }
	g.managers[2].Hold(fetched(1, 1), false)
	g.run(1)
	g.managers[2].Release(Copy{Name: 1, Digest: 1})
	g.cut = func(Site, Site) bool { return false }
	g.run(20)
	if len(g.managers[3].entries) > 0 {
		t.Error("site 3 keeps an entry that nobody holds")
	}
}
