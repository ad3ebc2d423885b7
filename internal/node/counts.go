package node

import (
	"context"

	"github.com/dcc-cache/dcc/cluster"
	"github.com/dcc-cache/dcc/internal/census"
	"github.com/dcc-cache/dcc/internal/dashboard"
	"github.com/dcc-cache/dcc/internal/net/wire"
	"github.com/dcc-cache/dcc/internal/traffic"
)

// joinCensus answers the members that ask for this node's counts until member closes, and returns the means to ask them.
func (n *Node) joinCensus(member *cluster.Node, cache *Cache) *census.Census {
	transport := member.Transport(countsService)
	go census.Serve(transport.Accept, func() census.Counts { return n.counts(cache) })
	return census.New(transport.Dial)
}

func (n *Node) counts(cache *Cache) census.Counts {
	stats, totals := cache.Memory.Stats(), n.traffic.Totals()
	return census.Counts{
		DiskBytes: stats.ExtentBytes, DiskLimit: int64(n.settings.CacheSize), Given: int64(stats.BytesGiven), Taken: int64(stats.BytesTaken),
		Local: totals[traffic.Local], Peer: totals[traffic.Peer], Site: totals[traffic.Site], Origin: totals[traffic.Origin], Tunnel: totals[traffic.Tunnel],
	}
}

func tellsCounts(m cluster.Member) bool { return wire.Level(m.Level) >= wire.LabLevel }

// countedMembers returns the roster with each member's counts, as far as those are known.
func (n *Node) countedMembers(ctx context.Context) []dashboard.Member {
	c := n.core.Load()
	members := c.members()
	results := c.askForCounts(ctx, members)
	own := n.counts(c.cache)
	if !c.hasDisk() {
		own.DiskLimit = int64(n.settings.Memory)
	}
	results[c.id()] = census.Result{Counts: &own}
	counted := make([]dashboard.Member, len(members))
	for i, m := range members {
		counted[i] = countedMember(m, results[m.ID])
		counted[i].Self = m.ID == c.id()
	}
	return counted
}

// askForCounts leaves out this node, and the members that cannot answer.
func (c *core) askForCounts(ctx context.Context, members []cluster.Member) map[uint64]census.Result {
	if c.standIn != nil {
		return map[uint64]census.Result{}
	}
	var asked []uint64
	for _, m := range members {
		if m.Alive && m.ID != c.id() && tellsCounts(m) {
			asked = append(asked, m.ID)
		}
	}
	return c.census.Look(ctx, asked)
}

func countedMember(m cluster.Member, result census.Result) dashboard.Member {
	member := dashboard.Member{
		Name: m.Name, Alive: m.Alive, Voter: m.Voter, Ephemeral: m.Ephemeral, Version: memberOf(m).VersionText(), AwaySince: m.AwaySince,
	}
	if len(m.Addrs) > 0 {
		member.Address = m.Addrs[0].String()
	}
	switch {
	case result.Counts != nil:
		member.Counts = result.Counts
	case !m.Alive:
		member.Unknown = dashboard.Off
	case !tellsCounts(m):
		member.Unknown = dashboard.Older
	case result.Silent:
		member.Unknown = dashboard.Silent
	default:
		member.Unknown = dashboard.Asking
	}
	return member
}

// memberNames returns the members' names by their IDs.
func (n *Node) memberNames() map[uint64]string {
	names := map[uint64]string{}
	for _, m := range n.core.Load().members() {
		names[m.ID] = m.Name
	}
	return names
}
