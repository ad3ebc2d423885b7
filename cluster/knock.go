package cluster

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/cluster/internal/mesh"
	"github.com/dcc-cache/dcc/cluster/internal/roster"
	"github.com/dcc-cache/dcc/internal/loop"
	"github.com/dcc-cache/dcc/internal/net/peer"
)

// maxKnock bounds what a stranger can make a member read.
const maxKnock = 4096

// A knock is how a node asks whoever is at an address where it stands. It is
// the one message that needs no place in the other's roster, so it serves to
// join, to catch up after an absence, and to find a removal or a clone.
type knock struct {
	roster.Admission
	Standing *standing     `json:"standing,omitempty"` // absent if it has no roster
	Run      uint64        `json:"run"`
	Uptime   time.Duration `json:"uptime"`
}

// standing is what decides which of two lineages of one cluster gives way.
type standing struct {
	Lineage roster.Lineage `json:"lineage"`
	Led     bool           `json:"led"`
	Members int            `json:"members"`
}

func (s standing) outranks(other standing) bool {
	switch {
	case s.Lineage.Recoveries != other.Lineage.Recoveries:
	case (s.Members > 1) != (other.Members > 1):
		// A newcomer never draws a cluster to itself, even one without a quorum.
		return s.Members > 1
	case s.Led != other.Led && s.Members > 1:
		return s.Led
	}
	return s.Lineage.Outranks(other.Lineage)
}

// A welcome answers a knock. A stranger gets only the refusal.
type welcome struct {
	Refusal string `json:"refusal,omitempty"`
	Removed bool   `json:"removed,omitempty"`
	// Twin says that the knocker has the key of this node, which has been up longer.
	Twin   bool           `json:"twin,omitempty"`
	ID     uint64         `json:"id,omitempty"`
	Roster *roster.Roster `json:"roster,omitempty"`
	// Seen is where the knocker's key is up, as far as this node knows.
	Seen []netip.AddrPort `json:"seen,omitempty"`
}

func (n *Node) standing() standing {
	r := n.roster.Load()
	return standing{r.Lineage, n.raft.Load().leader() != 0, len(r.Members)}
}

func (n *Node) newKnock() knock {
	k := knock{Admission: roster.Admission{Member: n.self()}, Run: n.run, Uptime: time.Since(n.started)}
	if n.invite != nil {
		k.Secret = n.invite.Secret
	}
	if r := n.roster.Load(); r != nil {
		if k.Standing = new(n.standing()); r.Open {
			k.Secret = r.Invitation().Secret
		}
	}
	return k
}

func (n *Node) answerKnock(ctx context.Context, _ uint64, conn *peer.Conn) {
	if conn.SetReadDeadline(time.Now().Add(raftTimeout)) != nil {
		return
	}
	k, err := receiveJSON[knock](conn, maxKnock)
	caller, ok := conn.Conn.(*mesh.Conn)
	if err != nil || !ok || !caller.Key.Equal(k.Member.Key) {
		return
	}
	answer := n.welcome(ctx, k)
	_ = sendJSON(conn, answer)
	// The caller may know more of the cluster than this node, which has no other way to find it.
	// It must prove the cluster's identity before it is told anything.
	if k.Standing != nil && answer.ID == 0 && !answer.Removed && len(k.Member.Addrs) > 0 && n.knockingBack.TryLock() {
		defer n.knockingBack.Unlock()
		from, _ := netip.ParseAddrPort(conn.RemoteAddr().String())
		_ = conn.Close()
		_, _ = n.knockAt(ctx, []netip.AddrPort{netip.AddrPortFrom(from.Addr().Unmap(), k.Member.Addrs[0].Port())})
		loop.Sleep(ctx, time.Second/4)
	}
}

func (n *Node) welcome(ctx context.Context, k knock) welcome {
	r, id := n.roster.Load(), k.Member.ID()
	_, member := r.Member(k.Member.Key)
	switch {
	case id == n.id:
		if k.Run != n.run && k.Uptime > time.Since(n.started)+time.Second {
			n.standAside(errClone)
		}
		return welcome{ID: n.id, Twin: k.Run != n.run && k.Uptime < time.Since(n.started)}
	case slices.Contains(r.Removed, id):
		return welcome{Refusal: errRemoved.Error(), Removed: true}
	case !member && !r.Invited(k.Secret, time.Now()):
		return welcome{Refusal: roster.ErrUninvited.Error()}
	case k.Standing != nil && k.Standing.Lineage != r.Lineage && !n.standing().outranks(*k.Standing),
		k.Standing != nil && k.Standing.Lineage == r.Lineage && !member:
		return welcome{} // it is this node that must catch up, by knocking back
	case !member:
		if err := n.propose(ctx, roster.Change{Admit: &k.Admission}); err != nil {
			return welcome{Refusal: err.Error()}
		}
	}
	answer := welcome{ID: n.id, Roster: n.roster.Load()}
	if n.isLive(id) {
		answer.Seen = n.mesh.Addrs(id)
	}
	return answer
}

// knockAt knocks, acts on the answer, and returns who gave it, or zero.
func (n *Node) knockAt(ctx context.Context, addrs []netip.AddrPort) (uint64, error) {
	dialCtx, cancel := context.WithTimeout(ctx, raftTimeout)
	defer cancel()
	conn, addr, err := n.mesh.DialCluster(dialCtx, addrs, n.roster.Load().Pin())
	if err != nil {
		return 0, err
	}
	ctx, cancel = context.WithTimeout(ctx, 2*changeTimeout)
	defer cancel()
	k := n.newKnock()
	answer, err := exchange[welcome](ctx, conn, k)
	switch {
	case err != nil:
		return 0, err
	case answer.Twin:
		n.standAside(errClone)
	case answer.Removed && !n.leaving.Load():
		n.standAside(errRemoved)
	case answer.Refusal != "" && n.roster.Load().Open:
		n.warnOnce(fmt.Sprintf("cannot join the node at %s yet: %.300q", addr, answer.Refusal))
	case answer.Roster.Check() == nil:
		n.mesh.Confirm(answer.ID, addr)
		// The other has decided between the lineages, on what this node said.
		n.adoptIf(answer.Roster, func(current *roster.Roster) bool {
			return answer.Roster.Supersedes(current) || current.Lineage == k.Standing.Lineage && current.Lineage != answer.Roster.Lineage
		})
		n.lookForTwin(ctx, answer.Seen)
	}
	return answer.ID, nil
}

// lookForTwin knocks where this node's key is said to be, but this node is not.
func (n *Node) lookForTwin(ctx context.Context, addrs []netip.AddrPort) {
	own := n.mesh.OwnAddrs()
	addrs = slices.DeleteFunc(slices.Clone(addrs[:min(len(addrs), roster.MaxAddrs)]), func(addr netip.AddrPort) bool { return slices.Contains(own, addr) })
	if len(addrs) == 0 {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, time.Second/2)
	defer cancel()
	if conn, _, err := n.mesh.DialCluster(ctx, addrs, n.roster.Load().Pin()); err == nil {
		if answer, _ := exchange[welcome](ctx, conn, n.newKnock()); answer.Twin {
			n.standAside(errClone)
		}
	}
}

// firstKnocks brings the roster up to date before the node says anything under its key.
func (n *Node) firstKnocks(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	self, _ := n.roster.Load().Member(n.key)
	var twin, knocks sync.WaitGroup
	twin.Go(func() { n.lookForTwin(ctx, self.Addrs) })
	try := func(addrs func() []netip.AddrPort) {
		knocks.Go(func() {
			if id, _ := n.knockAt(ctx, addrs()); id != 0 && id != n.id {
				twin.Wait()
				cancel()
			}
		})
	}
	for _, id := range n.membersThat(false) {
		try(func() []netip.AddrPort { return n.mesh.Addrs(id) })
	}
	for _, host := range n.config.Hosts {
		try(func() []netip.AddrPort { return n.resolve(ctx, host) })
	}
	knocks.Wait()
	twin.Wait()
}

func (n *Node) resolve(ctx context.Context, host string) (addrs []netip.AddrPort) {
	name, portText, _ := net.SplitHostPort(host)
	port, _ := strconv.ParseUint(portText, 10, 16)
	ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", name)
	if dns, ok := errors.AsType[*net.DNSError](err); ok && dns.IsNotFound {
		n.warnOnce(fmt.Sprintf("%q in the hosts file does not resolve: check its spelling", name))
	}
	for _, ip := range ips[:min(len(ips), roster.MaxAddrs)] {
		addrs = append(addrs, netip.AddrPortFrom(ip.Unmap(), uint16(port)))
	}
	return addrs
}

// keepLooking knocks at the listed hosts that are not known to be live members.
func (n *Node) keepLooking() {
	const perRound = 32
	found := make([]uint64, len(n.config.Hosts))
	for next := 0; len(found) > 0 && loop.Sleep(n.ctx, time.Second); {
		var knocks sync.WaitGroup
		for seen, tried := 0, 0; seen < len(found) && tried < perRound; seen, next = seen+1, (next+1)%len(found) {
			i := next
			if n.isLive(found[i]) && n.mesh.IsMember(found[i]) && (found[i] == n.id || n.standing().Led) {
				continue
			}
			tried++
			knocks.Go(func() {
				id, err := n.knockAt(n.ctx, n.resolve(n.ctx, n.config.Hosts[i]))
				if errors.Is(err, mesh.ErrStranger) {
					n.warnOnce(fmt.Sprintf("%q in the hosts file runs another cluster: it and this machine need the same secret file", n.config.Hosts[i]))
				}
				if found[i] = id; n.mesh.IsMember(id) && !n.isLive(id) {
					n.gossip.Load().Meet(id)
				}
			})
		}
		knocks.Wait()
	}
}
