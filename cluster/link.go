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
	"slices"
	"time"

	"github.com/dcc-cache/dcc/cluster/internal/mesh"
	"github.com/dcc-cache/dcc/cluster/internal/roster"
	"github.com/dcc-cache/dcc/internal/loop"
	"github.com/dcc-cache/dcc/internal/net/peer"
	"github.com/dcc-cache/dcc/internal/text/printable"
)

// A Site is another cluster that this one is linked with.
type Site struct {
	ID   uint64
	Name string
}

// SiteID returns the ID by which other clusters know this one.
func (n *Node) SiteID() uint64 { return n.site }

// Sites lists the links. A node that stands aside has none.
func (n *Node) Sites() (sites []Site) {
	if n.Aside() != nil {
		return nil
	}
	for _, l := range n.roster.Load().Links {
		sites = append(sites, Site{l.Pin.ID(), l.Name})
	}
	return sites
}

// DialSite connects to any node of a linked cluster that answers.
func (n *Node) DialSite(ctx context.Context, site uint64) (net.Conn, error) {
	l, ok := n.roster.Load().Link(site)
	if !ok {
		return nil, fmt.Errorf("site %016x is not linked", site)
	}
	return n.mesh.Service(mesh.SiteService).DialSite(ctx, addressesOf(l), l.Pin)
}

// addressesOf lists the addresses of a link's nodes, from a random one on.
func addressesOf(l roster.Link) (addrs []netip.AddrPort) {
	from := rand.IntN(len(l.Nodes) + 1)
	for round := range roster.MaxAddrs {
		for i := range l.Nodes {
			if c := l.Nodes[(from+i)%len(l.Nodes)]; round < len(c.Addrs) {
				addrs = append(addrs, c.Addrs[round])
			}
		}
	}
	return addrs
}

// AcceptSite returns the next connection from a linked cluster, until CloseSites.
func (n *Node) AcceptSite() (site uint64, conn net.Conn, err error) {
	return n.mesh.Service(mesh.SiteService).Accept()
}

// CloseSites ends AcceptSite and DialSite.
func (n *Node) CloseSites() error { return n.mesh.Service(mesh.SiteService).Close() }

// A greeting is how one cluster asks for a link, keeps it up to date, or ends it. The answer is one too.
type greeting struct {
	Secret  []byte           `json:"secret,omitempty"`
	Name    string           `json:"name,omitempty"`
	Nodes   []roster.Contact `json:"nodes,omitempty"`
	Goodbye bool             `json:"goodbye,omitempty"`
	Refusal string           `json:"refusal,omitempty"`
}

const maxGreeting = 32 << 10

func (n *Node) newGreeting() greeting {
	r := n.roster.Load()
	return greeting{Name: r.Members[0].Name, Nodes: r.Contacts()}
}

// InviteSite returns a line for another cluster's Link. name, if not empty, is what to call that cluster here.
func (n *Node) InviteSite(ctx context.Context, validFor time.Duration, name string) (string, error) {
	if err := roster.CheckName(cmp.Or(name, "-")); err != nil {
		return "", err
	}
	return n.newInvite(ctx, roster.Ticket{Expires: time.Now().Add(validFor), ForLink: true, Name: name})
}

// Link links this cluster with the one that made an invite. name, if not empty, is what to call that here.
func (n *Node) Link(ctx context.Context, text, name string) (Site, error) {
	invite, err := roster.ParseInvite(text, true)
	if err = cmp.Or(err, roster.CheckName(cmp.Or(name, "-"))); err != nil {
		return Site{}, err
	}
	if invite.Pin == n.roster.Load().Pin() {
		return Site{}, errors.New("that invite is from this very cluster: run `dcc link add` on a member of the other one")
	}
	// The other side must not be left with half a link for want of a quorum here.
	if err := n.propose(ctx, roster.Change{Update: new(n.self())}); err != nil {
		return Site{}, err
	}
	g := n.newGreeting()
	g.Secret = invite.Secret
	answer, err := n.greet(ctx, invite.Addrs, invite.Pin, g)
	if err != nil {
		return Site{}, fmt.Errorf("cannot reach the inviting cluster (%w): check that a member is up, and its peer port open to this machine", err)
	}
	if answer.Refusal != "" {
		return Site{}, fmt.Errorf("the other cluster says: %s", printable.Text(answer.Refusal))
	}
	if err := n.propose(ctx, roster.Change{Link: &roster.Link{Pin: invite.Pin, Name: cmp.Or(name, answer.Name), Nodes: answer.Nodes}}); err != nil {
		return Site{}, err
	}
	sites := n.Sites()
	if i := slices.IndexFunc(sites, func(s Site) bool { return s.ID == invite.Pin.ID() }); i >= 0 {
		return sites[i], nil
	}
	return Site{}, errors.New("the link was removed at once: try again")
}

// Unlink ends a link, and all link invites. It reports whether the other cluster has heard. If not, it finds its calls refused.
func (n *Node) Unlink(ctx context.Context, site uint64) (heard bool, err error) {
	l, _ := n.roster.Load().Link(site)
	if err := n.propose(ctx, roster.Change{Unlink: site}); err != nil {
		return false, err
	}
	answer, unreachable := n.greet(ctx, addressesOf(l), l.Pin, greeting{Goodbye: true})
	return unreachable == nil && answer.Refusal == "", nil
}

func (n *Node) greet(ctx context.Context, addrs []netip.AddrPort, pin roster.Pin, g greeting) (greeting, error) {
	dialCtx, cancel := context.WithTimeout(ctx, 2*raftTimeout)
	defer cancel()
	conn, err := n.mesh.Service(mesh.LinkService).DialSite(dialCtx, addrs, pin)
	if err != nil {
		return greeting{}, err
	}
	ctx, cancel = context.WithTimeout(ctx, changeTimeout+raftTimeout)
	defer cancel()
	return exchange[greeting](ctx, conn, g)
}

func (n *Node) answerGreeting(ctx context.Context, site uint64, conn *peer.Conn) {
	if conn.SetReadDeadline(time.Now().Add(raftTimeout)) != nil {
		return
	}
	g, err := receiveJSON[greeting](conn, maxGreeting)
	caller, ok := conn.Conn.(*mesh.Conn)
	if err != nil || !ok {
		return
	}
	r, pin := n.roster.Load(), roster.PinOf(caller.Key)
	l, linked := r.Link(site)
	linked = linked && l.Pin == pin
	switch ticket, invited := r.LinkTicket(g.Secret, time.Now()); {
	case linked && g.Goodbye:
		err = n.propose(ctx, roster.Change{Unlink: site})
	case linked:
		n.refreshLink(ctx, l, g.Nodes)
	case invited && pin != r.Pin():
		err = n.propose(ctx, roster.Change{Link: &roster.Link{Pin: pin, Name: cmp.Or(ticket.Name, g.Name), Nodes: g.Nodes}})
	default:
		err = errors.New("the invite has expired or is unknown: run `dcc link invite` there for a new one")
	}
	answer := n.newGreeting()
	if err != nil {
		answer = greeting{Refusal: err.Error()}
	}
	_ = sendJSON(conn, answer)
}

func (n *Node) refreshLink(ctx context.Context, l roster.Link, nodes []roster.Contact) {
	if len(nodes) > 0 && !reflect.DeepEqual(nodes, l.Nodes) {
		l.Nodes = nodes
		_ = n.propose(ctx, roster.Change{Relink: &l}) // the next greeting tries again
	}
}

// keepLinksTrue has the leader tell the linked clusters who its members are: when they change, and now and then.
func (n *Node) keepLinksTrue() {
	var told []roster.Contact
	for round := 0; loop.Beat(n.ctx, 2*time.Second); round++ {
		r := n.roster.Load()
		if len(r.Links) == 0 || n.raft.Load().leader() != n.id || round%15 != 0 && reflect.DeepEqual(told, r.Contacts()) {
			continue
		}
		told = r.Contacts()
		for _, l := range r.Links {
			if answer, err := n.greet(n.ctx, addressesOf(l), l.Pin, n.newGreeting()); err == nil && answer.Refusal == "" {
				n.refreshLink(n.ctx, l, answer.Nodes)
			} else if err == nil {
				n.warnOnce(fmt.Sprintf("the site %s has ended its link with this one: drop it here with `dcc link remove`", l.Name))
			}
		}
	}
}
