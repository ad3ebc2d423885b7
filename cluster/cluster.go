// Package cluster makes machines into one cluster: a roster that Raft keeps,
// liveness by gossip, and connections between members under mutual TLS.
//
// Only changes to the roster need a quorum. Members that can reach each other
// go on working together without one.
package cluster

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/dcc-cache/dcc/cluster/internal/gossip"
	"github.com/dcc-cache/dcc/cluster/internal/mesh"
	"github.com/dcc-cache/dcc/internal/build"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

// Config describes one node.
type Config struct {
	// Dir holds the node's key and its copy of the roster. One process at a time can use it.
	Dir  string
	Name string
	// Listen is the host and port for peers, TCP and UDP.
	Listen string
	// Join is an invite. Without one a new node founds a cluster, and a known node returns to its own.
	Join string
	// Nodes that have the same Secret form one cluster, and look for each other at Hosts, each a host and port.
	Hosts  []string
	Secret []byte
	// Ephemeral makes a member that never votes, and is forgotten soon after it goes.
	Ephemeral bool
	// VoteAfter is how long a member must have been up to get a vote, and ForgetAfter how long it
	// may be away. The leader's values count. Zero means an hour, and 14 days.
	VoteAfter, ForgetAfter time.Duration
	// Discover has the node announce itself on the LAN by mDNS, and look for its cluster there. It does nothing if Listen is loopback.
	Discover bool
	// Waiting, if set, has Start keep trying while the cluster of Join cannot be reached or has no quorum. It hears why after each attempt.
	Waiting func(reason error)
	// Unreached, if set, hears of each address that does not take a call, also before Start returns. It must not block.
	Unreached func(netip.AddrPort)
	// Moved, if set, hears that this machine's addresses have changed.
	Moved  func()
	Logger *slog.Logger
}

// A Member is a node in the roster.
type Member struct {
	ID           uint64
	Name         string
	Addrs        []netip.AddrPort
	Alive, Voter bool
	// Version is that of the member's release, and Level says which features it has. Both are what it last said.
	// A member that has named none, or that this node has not heard since its start, has no Version and is at Level 1.
	Version string
	Level   int
	// Ephemeral says that the member never votes, and is forgotten soon after it goes.
	Ephemeral bool
	// AwaySince is when this node last saw the member up, or else first heard of it. It is zero while the member is up.
	AwaySince time.Time
}

// A Site is another cluster that this one is linked with.
type Site struct {
	ID   uint64
	Name string
}

// A Transport connects one service of a node to the same service of the other members.
type Transport interface {
	Dial(ctx context.Context, to uint64) (net.Conn, error)
	Accept() (from uint64, conn net.Conn, err error)
	Close() error
}

// A Node is a running member. It is safe for concurrent use.
type Node struct{ parts }

// Start joins, founds or returns to a cluster. ctx bounds only the start.
func Start(ctx context.Context, config Config) (*Node, error) {
	return startNode(ctx, config, gossip.Release{Version: build.Version(), Level: wire.OwnLevel})
}

// Close stops the node, which stays a member unless it is ephemeral.
func (n *Node) Close() error {
	n.membership.signOff()
	return n.close()
}

// ID returns the node's ID, which follows from its key.
func (n *Node) ID() uint64 { return n.self.id }

// Addr returns the address that the node listens on.
func (n *Node) Addr() netip.AddrPort { return n.self.mesh.Addr() }

// BytesSent counts what the node has sent to other members.
func (n *Node) BytesSent() uint64 { return n.self.mesh.Sent.Load() }

// Secret returns 32 bytes that only members know, different for each purpose.
func (n *Node) Secret(purpose string) []byte { return n.replica.current().Derive("user " + purpose) }

// Transport returns the transport of a service, numbered from 0 to 127 by the caller.
func (n *Node) Transport(service uint8) Transport {
	return n.self.mesh.Service(mesh.UserServices + service)
}

// Warnings returns the troubles that the node has now or has met in the last half minute, each with its remedy.
func (n *Node) Warnings() []string { return n.self.warnings.list() }

// Aside returns why the node serves alone, with the remedy, or nil while it is a member.
func (n *Node) Aside() error { return n.self.life.err() }

// Check is Folder.Check for a running node, which first writes again what is merely missing.
func (n *Node) Check() error {
	filesErr := n.replica.save()
	return errors.Join(filesErr, n.raft.check())
}

// Members returns the roster, in order of joining. A node that serves alone lists only itself.
func (n *Node) Members() (members []Member) {
	if n.Aside() != nil {
		own := n.self.release
		return []Member{{ID: n.self.id, Name: n.self.name, Alive: true, Version: own.Version, Level: int(own.Level)}}
	}
	votes := n.raft.current().servers()
	for _, m := range n.replica.current().Members {
		id := m.ID()
		release := n.liveness.release(id)
		member := Member{
			ID: id, Name: m.Name, Addrs: slices.Clone(m.Addrs), Alive: n.liveness.isLive(id), Voter: votes[id],
			Version: release.Version, Level: int(release.Level), Ephemeral: m.Ephemeral,
		}
		if !member.Alive {
			member.AwaySince = n.attendance.of(id).LastSeen
		}
		members = append(members, member)
	}
	return members
}

// Forgotten returns the former members that can return without an invite, the earliest first. They have only ID, Name and Ephemeral.
func (n *Node) Forgotten() (former []Member) {
	for _, f := range n.replica.current().Forgotten {
		former = append(former, Member{ID: f.ID(), Name: f.Name, Ephemeral: f.Ephemeral})
	}
	return former
}

// Roll returns the IDs of the members, up or not. It is far cheaper than Members.
func (n *Node) Roll() []uint64 {
	if n.Aside() != nil {
		return []uint64{n.self.id}
	}
	return n.self.mesh.Members()
}

// Watch calls f with the IDs of the live members, now and after each change. Calls do not overlap.
func (n *Node) Watch(f func(live []uint64)) { n.watcher.set(f) }

// OnReturn calls f whenever the node is admitted again after it was forgotten, and now if that has happened since the last call.
// Nothing was kept for the node while it was no member. f must not wait for the cluster.
func (n *Node) OnReturn(f func()) { n.replica.returns.set(f) }

// Probe calls a member over TCP, whatever gossip says of it, and returns how far its clock is ahead.
func (n *Node) Probe(ctx context.Context, id uint64) (ahead time.Duration, err error) {
	return probeClock(ctx, n.self.mesh, id)
}

// Invite returns a line for Config.Join, which any number of nodes can use until it expires.
func (n *Node) Invite(ctx context.Context, validFor time.Duration) (string, error) {
	return n.membership.inviteMember(ctx, validFor)
}

// Remove takes another member out of the cluster, whether it is up or not. Its
// key is refused from then on, and all invites end.
func (n *Node) Remove(ctx context.Context, id uint64) error { return n.membership.remove(ctx, id) }

// Forget takes other members out of the roster. Unlike Remove it ends no invites, and a member that returns is admitted again.
func (n *Node) Forget(ctx context.Context, ids []uint64) error { return n.membership.forget(ctx, ids) }

// Leave takes this node out of the cluster, and deletes its key. It calls
// prepare once it is likely to succeed, while the members still listen to it.
func (n *Node) Leave(ctx context.Context, prepare func()) error {
	if err := n.membership.leave(ctx, prepare); err != nil {
		return err
	}
	disconnectErr := n.disconnect()
	return errors.Join(disconnectErr, n.files.forget())
}

// Recover makes this node the only voter of a cluster that has lost its quorum
// for good. The members stay, and follow it as they hear of it. Changes that
// this node had not heard of are lost. It refuses while another member has a
// leader, a majority of the voters answers, or a firewall cuts this node off.
func (n *Node) Recover(ctx context.Context) error {
	return n.membership.recoverQuorum(ctx, n.guardRecovery)
}

// SiteID returns the ID by which other clusters know this one.
func (n *Node) SiteID() uint64 { return n.links.ownSite }

// Sites lists the links. A node that serves alone has none.
func (n *Node) Sites() []Site { return n.links.sites() }

// DialSite connects to any node of a linked cluster that answers.
func (n *Node) DialSite(ctx context.Context, site uint64) (net.Conn, error) {
	return n.links.dial(ctx, site)
}

// AcceptSite returns the next connection from a linked cluster, until CloseSites.
func (n *Node) AcceptSite() (site uint64, conn net.Conn, err error) {
	return n.self.mesh.Service(mesh.SiteService).Accept()
}

// CloseSites ends AcceptSite and DialSite.
func (n *Node) CloseSites() error { return n.self.mesh.Service(mesh.SiteService).Close() }

// InviteSite returns a line for another cluster's Link. name, if not empty, is what to call that cluster here.
func (n *Node) InviteSite(ctx context.Context, validFor time.Duration, name string) (string, error) {
	return n.membership.inviteSite(ctx, validFor, name)
}

// Link links this cluster with the one that made an invite. name, if not empty, is what to call that here.
func (n *Node) Link(ctx context.Context, text, name string) (Site, error) {
	return n.links.add(ctx, text, name)
}

// Unlink ends a link, and all link invites. It reports whether the other cluster has heard. If not, it finds its calls refused.
func (n *Node) Unlink(ctx context.Context, site uint64) (heard bool, err error) {
	return n.links.remove(ctx, site)
}
