package link

import (
	"context"
	"log/slog"
	"maps"
	"net"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dcc-cache/dcc/cluster"
	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo"
	"github.com/dcc-cache/dcc/internal/link/relais"
	"github.com/dcc-cache/dcc/internal/net/peer"
	"github.com/dcc-cache/dcc/internal/net/simnet"
	"github.com/dcc-cache/dcc/internal/net/wire"
	"github.com/dcc-cache/dcc/internal/net/wire/wiretest"
	"github.com/dcc-cache/dcc/internal/setback"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

// Two sites are linked. Each has one real node, its gateway, which has the site's ID. The tests play the other members.
const (
	east, west             = 1, 2
	oldMember, laterMember = 10, 11

	heldURL = "http://a.example/"
)

type pair struct {
	t        *testing.T
	network  *simnet.Network
	setbacks setback.Counts
}

func inPair(t *testing.T, test func(*testing.T, *pair)) {
	synctest.Test(t, func(t *testing.T) {
		test(t, &pair{t: t, network: simnet.New(func(_, _ uint64) time.Duration { return time.Millisecond })})
	})
}

type sitePort struct {
	*simnet.Port
	id uint64
}

func (p sitePort) SiteID() uint64                        { return p.id }
func (p sitePort) Sites() []cluster.Site                 { return []cluster.Site{{ID: east + west - p.id}} }
func (p sitePort) AcceptSite() (uint64, net.Conn, error) { return p.Accept() }
func (p sitePort) CloseSites() error                     { return p.Close() }

func (p sitePort) DialSite(ctx context.Context, site uint64) (net.Conn, error) {
	return p.Dial(ctx, site)
}

type emptyLibrary struct{}

func (emptyLibrary) Offer(gdo.Copy) (slot, likeness uint32, exported bool) { return 0, 0, false }
func (emptyLibrary) Find(context.Context, Order) *gdo.Document             { return nil }

func (p *pair) start(id uint64) *Links {
	const timeout = 200 * time.Millisecond
	memory := Must(dsm.Start(dsm.Config{Self: id, Transport: p.network.Listen(id, "dsm"), Timeout: timeout}))
	directory := Must(gdo.Open(gdo.Config{Self: id, Memory: memory, Notices: p.network.Listen(id, "notices"), Timeout: timeout, Site: id}))
	levels := map[dsm.NodeID]wire.Level{oldMember: wire.FirstLevel, laterMember: wire.OwnLevel + 1}
	links := New(Config{
		Self: id, Network: sitePort{p.network.Listen(id, "sites"), id}, Cluster: p.network.Listen(id, "members"), Directory: directory,
		Live:    func() []dsm.NodeID { return []dsm.NodeID{id, oldMember, laterMember} },
		Level:   func(member dsm.NodeID) wire.Level { return levels[member] },
		Logger:  p.setbacks.Logger(slog.New(slog.DiscardHandler)),
		Timeout: timeout, Interval: 100 * time.Millisecond, FailAfter: time.Minute,
	})
	links.Start(emptyLibrary{})
	p.t.Cleanup(func() {
		links.Close()
		Check(directory.Close())
		Check(memory.Exit(context.Background()))
	})
	synctest.Wait()
	return links
}

func (p *pair) dial(from, to uint64, service string, channel byte) *peer.Conn {
	port := p.network.Listen(from, service)
	conn := peer.NewConn(Must(peer.Dialer(port.Dial).Greeting(version, channel)(p.t.Context(), to)))
	p.t.Cleanup(func() { _ = conn.Close() })
	return conn
}

// hold has a member of a later release tell the east of a copy that is fresh for a minute.
func (p *pair) hold() {
	held := relais.Copy{Name: gdo.Name(heldURL), Digest: 1, Expires: time.Now().Add(time.Minute), Extra: wiretest.Later}
	r := report{changes: []change{{id: 1, Held: relais.Held{Copy: held, Fetched: true}}}}
	Check(p.dial(laterMember, east, "members", memberChannel).Send(r.visit))
	time.Sleep(2 * time.Second)
}

// hint returns what the west's gateway tells a member of that copy.
func (p *pair) hint(member dsm.NodeID) relais.Copy {
	var batch updates
	Check(p.dial(member, west, "members", memberChannel).Receive(maxFrame, batch.visit))
	for _, u := range batch {
		if u.Name == gdo.Name(heldURL) {
			return u.Copy
		}
	}
	p.t.Fatalf("member %d gets no hint among %v", member, batch)
	return relais.Copy{}
}

func TestLaterFieldsCrossTheLinkToTheMembersThatCanReadThem(t *testing.T) {
	inPair(t, func(t *testing.T, p *pair) {
		sites := []*Links{p.start(east), p.start(west)}
		p.hold()
		for _, site := range sites {
			if got := site.Status()[0].Level; got != wire.OwnLevel {
				t.Errorf("the other site has level %d", got)
			}
		}
		if got := p.hint(laterMember).Extra; got != wiretest.Later {
			t.Errorf("a member of a later release gets %q", got)
		}
		if got := p.hint(oldMember).Extra; got != "" {
			t.Errorf("a member at the first level gets %q", got)
		}
	})
}

// playFirstLevel answers calls as a gateway at the first level does, and passes on the copies that it hears of.
func playFirstLevel(conn *peer.Conn, added chan<- relais.Copy) {
	m := relais.New(relais.Config{Self: west, Session: 1})
	m.SetPartners([]relais.Site{east})
	for {
		request := call{Message: relais.Message{From: east}}
		err := conn.Receive(maxFrame, request.visit)
		if err != nil {
			return
		}
		m.Receive(request.Message)
		for _, n := range request.Notifications {
			if n.Item.Kind == relais.Add {
				added <- n.Item.Copy
			}
		}
		_ = conn.Send((&call{Message: m.Send(east, false)}).visit) // or the next Receive fails too
	}
}

func TestSiteAtTheFirstLevelGetsNoLaterFields(t *testing.T) {
	inPair(t, func(t *testing.T, p *pair) {
		port := p.network.Listen(west, "sites")
		defer func() { _ = port.Close() }()
		added := make(chan relais.Copy, 100)
		go peer.Serve(port.Accept, func(_ context.Context, _ uint64, conn *peer.Conn) {
			greeting, _ := conn.ReadGreeting()
			if greeting[1] == directoryChannel {
				playFirstLevel(conn, added)
			}
		})
		links := p.start(east)
		p.hold()
		got := <-added
		if level := links.Status()[0].Level; got.Extra != "" || level != wire.FirstLevel {
			t.Errorf("the site counts as level %d, and gets %q", level, got.Extra)
		}
	})
}

func TestGatewayOfALaterReleaseIsToldThisLevel(t *testing.T) {
	inPair(t, func(t *testing.T, p *pair) {
		links := p.start(east)
		conn := p.dial(west, east, "sites", directoryChannel)
		answer := Must(exchange(conn, east, wire.FirstLevel, introduction(wire.OwnLevel+1)))
		if heard := links.Status()[0].Level; answer.level() != wire.OwnLevel || heard != wire.OwnLevel+1 {
			t.Errorf("the gateway names level %d, and has heard %d", answer.level(), heard)
		}
	})
}

func TestProbeIsAnsweredAtItsOwnLevel(t *testing.T) {
	inPair(t, func(t *testing.T, p *pair) {
		p.start(east)
		conn := p.dial(west, east, "sites", fetchChannel)
		answer := func(order Order) (parcel Parcel) {
			Check(conn.Send(order.visit))
			Check(conn.Receive(maxPiece, parcel.visit))
			return parcel
		}
		if got := answer(Order{}); got.extra != "" || got.level() != wire.FirstLevel {
			t.Errorf("a node at the first level gets %q", got.extra)
		}
		if got := answer(probe(wire.OwnLevel + 1)); got.level() != wire.OwnLevel {
			t.Errorf("a node of a later release is told level %d", got.level())
		}
	})
}

func TestLinksSayWhyTheyPassOverASite(t *testing.T) {
	inPair(t, func(t *testing.T, p *pair) {
		p.start(east)
		links := p.start(west)
		p.hold()
		fetch := func() { links.Fetch(t.Context(), east, Order{URL: heldURL}, time.Second) }
		look := func() { links.Leads(heldURL, "a.example", false) }

		look()
		fetch()
		links.speeds.timeHead(source{host: "b.example"}, time.Millisecond)
		links.speeds.timeHead(source{site: east}, time.Minute)
		links.Leads(heldURL, "b.example", false)
		time.Sleep(time.Minute)
		look()
		p.network.Cut(func(from, _ uint64) bool { return from == east })
		defer p.network.Cut(nil)
		fetch()
		look()

		want := map[setback.Reason]uint64{siteFalseHit: 1, siteSlower: 1, siteStale: 1, siteSilent: 1, siteSkipped: 1}
		if got := p.setbacks.Snapshot(); !maps.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	})
}
