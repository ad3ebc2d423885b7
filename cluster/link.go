package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"reflect"
	"time"

	"github.com/dcc-cache/dcc/cluster/internal/mesh"
	"github.com/dcc-cache/dcc/cluster/internal/roster"
	"github.com/dcc-cache/dcc/internal/loop"
	"github.com/dcc-cache/dcc/internal/net/peer"
	"github.com/dcc-cache/dcc/internal/net/wire"
	"github.com/dcc-cache/dcc/internal/text/printable"
)

// maxGreeting bounds what another cluster can make a member read.
const maxGreeting = 32 << 10

// A greeting is how one cluster asks for a link, keeps it up to date, or ends it. The answer is one too.
type greeting struct {
	Secret  []byte           `json:"secret,omitempty"`
	Name    string           `json:"name,omitempty"`
	Nodes   []roster.Contact `json:"nodes,omitempty"`
	Goodbye bool             `json:"goodbye,omitempty"`
	Refusal string           `json:"refusal,omitempty"`
}

// links makes and ends links with other clusters, and keeps their addresses up to date.
type links struct {
	self     *self
	replica  *replica
	liveness *liveness
	raft     *raftRunner
	proposer *proposer
	// ownSite is the ID by which other clusters know this one.
	ownSite uint64
}

func (l *links) sites() (sites []Site) {
	if l.self.life.ended() {
		return nil
	}
	for _, link := range l.replica.current().Links {
		sites = append(sites, Site{ID: link.Pin.ID(), Name: link.Name})
	}
	return sites
}

func (l *links) dial(ctx context.Context, site uint64) (net.Conn, error) {
	link, ok := l.replica.current().Link(site)
	if !ok {
		return nil, fmt.Errorf("site %016x is not linked", site)
	}
	return l.self.mesh.Service(mesh.SiteService).DialSite(ctx, addressesOf(link), link.Pin)
}

// addressesOf lists the first address of each node of a link, then the second, and so on. It starts at a random node.
func addressesOf(link roster.Link) (addrs []netip.AddrPort) {
	first := rand.IntN(len(link.Nodes) + 1)
	for round := range roster.MaxAddrs {
		for i := range link.Nodes {
			node := link.Nodes[(first+i)%len(link.Nodes)]
			if round < len(node.Addrs) {
				addrs = append(addrs, node.Addrs[round])
			}
		}
	}
	return addrs
}

func checkOptionalName(name string) error {
	if name == "" {
		return nil
	}
	return roster.CheckName(name)
}

func (l *links) add(ctx context.Context, text, name string) (Site, error) {
	invite, err := roster.ParseInvite(text, true)
	if err != nil {
		return Site{}, err
	}
	if err := checkOptionalName(name); err != nil {
		return Site{}, err
	}
	if invite.Pin == l.replica.current().Pin() {
		return Site{}, errors.New("that invite is from this very cluster: run `dcc link add` on a member of the other one")
	}
	// The other side must not be left with half a link for want of a quorum here.
	if err := l.proposer.proposeOwnRecord(ctx); err != nil {
		return Site{}, err
	}
	request := l.ownGreeting()
	request.Secret = invite.Secret
	answer, err := l.greet(ctx, invite.Addrs, invite.Pin, request)
	if err != nil {
		return Site{}, fmt.Errorf("cannot reach the inviting cluster (%w): check that a member is up, and its peer port open to this machine", err)
	}
	if answer.Refusal != "" {
		return Site{}, fmt.Errorf("the other cluster says: %s", printable.Text(answer.Refusal))
	}
	if err := l.record(ctx, invite.Pin, cmp.Or(name, answer.Name), answer.Nodes); err != nil {
		return Site{}, err
	}
	for _, site := range l.sites() {
		if site.ID == invite.Pin.ID() {
			return site, nil
		}
	}
	return Site{}, errors.New("the link was removed at once: try again")
}

func (l *links) remove(ctx context.Context, site uint64) (heard bool, err error) {
	link, _ := l.replica.current().Link(site)
	if err := l.proposer.propose(ctx, roster.Change{Unlink: site}); err != nil {
		return false, err
	}
	answer, unreachable := l.greet(ctx, addressesOf(link), link.Pin, greeting{Goodbye: true})
	return unreachable == nil && answer.Refusal == "", nil
}

// record puts a new link into the roster.
func (l *links) record(ctx context.Context, pin roster.Pin, name string, nodes []roster.Contact) error {
	return l.proposer.propose(ctx, roster.Change{Link: &roster.Link{Pin: pin, Name: name, Nodes: l.storable(nodes)}})
}

// refresh puts the nodes that a linked cluster has named into the roster, if they have changed.
func (l *links) refresh(ctx context.Context, link roster.Link, nodes []roster.Contact) {
	nodes = l.storable(nodes)
	if len(nodes) == 0 || reflect.DeepEqual(nodes, link.Nodes) {
		return
	}
	link.Nodes = nodes
	_ = l.proposer.propose(ctx, roster.Change{Relink: &link}) // The next greeting tries again.
}

// storable returns as much of another cluster's nodes as every member here can keep.
// The other cluster may run any release, which must not decide whether a link works or who votes here.
func (l *links) storable(nodes []roster.Contact) []roster.Contact {
	if len(l.liveness.below(wire.ExtraLevel)) == 0 {
		return nodes
	}
	var plain []roster.Contact
	for _, node := range nodes {
		plain = append(plain, roster.Contact{Addrs: node.Addrs})
	}
	return plain
}

func (l *links) ownGreeting() greeting {
	r := l.replica.current()
	return greeting{Name: r.Members[0].Name, Nodes: r.Contacts()}
}

func (l *links) greet(ctx context.Context, addrs []netip.AddrPort, pin roster.Pin, g greeting) (greeting, error) {
	dialCtx, cancel := context.WithTimeout(ctx, 2*raftTimeout)
	defer cancel()
	conn, err := l.self.mesh.Service(mesh.LinkService).DialSite(dialCtx, addrs, pin)
	if err != nil {
		return greeting{}, err
	}
	ctx, cancel = context.WithTimeout(ctx, changeTimeout+raftTimeout)
	defer cancel()
	return exchange[greeting](ctx, conn, g)
}

// answer serves one connection to the link service.
func (l *links) answer(ctx context.Context, _ uint64, conn *peer.Conn) {
	if err := conn.SetReadDeadline(time.Now().Add(raftTimeout)); err != nil {
		return
	}
	g, err := receiveJSON[greeting](conn, maxGreeting)
	caller, ok := conn.Conn.(*mesh.Conn)
	if err != nil || !ok {
		return
	}
	if err := l.actOn(ctx, roster.PinOf(caller.Key), g); err != nil {
		_ = sendJSON(conn, greeting{Refusal: err.Error()})
		return
	}
	_ = sendJSON(conn, l.ownGreeting())
}

// actOn does what the cluster with that pin asks in a greeting.
func (l *links) actOn(ctx context.Context, pin roster.Pin, g greeting) error {
	r := l.replica.current()
	link, found := r.Link(pin.ID())
	linked := found && link.Pin == pin
	ticket, invited := r.LinkTicket(g.Secret, time.Now())
	switch {
	case linked && g.Goodbye:
		return l.proposer.propose(ctx, roster.Change{Unlink: pin.ID()})
	case linked:
		l.refresh(ctx, link, g.Nodes)
		return nil
	case invited && pin != r.Pin():
		return l.record(ctx, pin, cmp.Or(ticket.Name, g.Name), g.Nodes)
	}
	return errors.New("the invite has expired or is unknown: run `dcc link invite` there for a new one")
}

// announceMembers has the leader tell the linked clusters who its members are: when they change, and every half minute.
func (l *links) announceMembers() {
	const roundsPerReminder = 15
	ctx := l.self.life.ctx
	var announced []roster.Contact
	for round := 0; loop.Beat(ctx, 2*time.Second); round++ {
		r := l.replica.current()
		if len(r.Links) == 0 || l.raft.current().leader() != l.self.id {
			continue
		}
		if round%roundsPerReminder != 0 && reflect.DeepEqual(announced, r.Contacts()) {
			continue
		}
		announced = r.Contacts()
		for _, link := range r.Links {
			l.announceTo(ctx, link)
		}
	}
}

func (l *links) announceTo(ctx context.Context, link roster.Link) {
	answer, err := l.greet(ctx, addressesOf(link), link.Pin, l.ownGreeting())
	if err != nil {
		return
	}
	if answer.Refusal != "" {
		l.self.warnings.add(fmt.Sprintf("the site %s has ended its link with this one: drop it here with `dcc link remove`", link.Name))
		return
	}
	l.refresh(ctx, link, answer.Nodes)
}
