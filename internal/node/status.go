package node

import (
	"github.com/dcc-cache/dcc/cluster"
	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/internal/admin"
	"github.com/dcc-cache/dcc/internal/build"
	"github.com/dcc-cache/dcc/internal/net/wire"
	"github.com/dcc-cache/dcc/internal/traffic"
)

// Status describes the node and its cluster.
func (n *Node) Status() admin.Status {
	c := n.core.Load()
	n.watchCacheDisk() // so that the warnings agree with the counts
	stats, totals := c.cache.Memory.Stats(), n.traffic.Totals()
	status := admin.Status{
		Listen: n.Addr(), Links: c.links(), OnBattery: n.power.OnBattery(),
		Intercept: append([]string{}, n.current.Load().intercepted.Hosts...), NoIntercept: n.current.Load().intercepted.Except,
		Registries: n.current.Load().settings.RegistryNames(),
		Traffic:    admin.Traffic{Local: totals[traffic.Local], Peer: totals[traffic.Peer], Site: totals[traffic.Site], Origin: totals[traffic.Origin], Tunnel: totals[traffic.Tunnel]},
		Misses:     admin.ListMisses(n.traffic.Misses()),
		Store: admin.Store{
			Objects: c.cache.Directory.Len(), Bytes: stats.ExtentBytes, Limit: int64(n.settings.CacheSize), Room: max(stats.ExtentRoom, 0), DiskErrors: stats.DiskErrors,
			Thresholds: c.cache.Directory.Thresholds(), Prefetched: c.cache.Manager.Prefetched(),
		},
		DSM: admin.DSM{
			LockAcquires: stats.LockAcquires, PageFaults: stats.PageFaults, Diffs: stats.Diffs,
			WriteNotices: stats.WriteNotices, Messages: stats.Messages,
		},
	}
	status.Warnings, status.Alone = n.warnings(c)
	if !c.hasDisk() {
		status.Store.Limit, status.Store.DiskErrors = int64(n.settings.Memory), 0
	}
	if c.cluster != nil {
		status.PeerBytesSent = c.cluster.BytesSent()
	}
	for _, m := range c.members() {
		if m.ID == c.id() {
			status.Name = m.Name
			// A stand-in has no cluster to say these.
			m.Version = build.Version()
			m.Level = int(wire.OwnLevel)
		}
		member := memberOf(m)
		member.Interception, member.Rules = n.compareSettings(c, m)
		status.Members = append(status.Members, member)
	}
	return status
}

// warnings returns all that is wrong, and why the node serves alone if it does.
func (n *Node) warnings(c *core) (warnings []string, alone string) {
	warnings = []string{}
	switch {
	case c.standIn != nil:
		alone = c.standIn.refusal().Error()
	case c.cluster.Aside() != nil:
		alone = c.cluster.Aside().Error()
		warnings = append(warnings, alone)
	default:
		warnings = append(warnings, c.cluster.Warnings()...)
	}
	warnings = append(warnings, n.troubles.Warnings()...)
	if n.accessLog != nil {
		if err := n.accessLog.Err(); err != nil {
			warnings = append(warnings, err.Error())
		}
	}
	return warnings, alone
}

func memberOf(m cluster.Member) admin.Member {
	member := admin.Member{Name: m.Name, Alive: m.Alive, Voter: m.Voter, Addresses: []string{}, Version: m.Version, Level: m.Level}
	member.Ephemeral, member.AwaySince = m.Ephemeral, m.AwaySince
	for _, addr := range m.Addrs {
		member.Addresses = append(member.Addresses, addr.String())
	}
	return member
}

// homes names the home of each shard.
func (n *Node) homes() []string {
	c := n.core.Load()
	names, homes := map[dsm.NodeID]string{}, make([]string, dsm.Shards)
	for _, m := range c.members() {
		names[m.ID] = m.Name
	}
	for shard := range homes {
		id, _ := c.cache.Memory.Home(uint8(shard))
		homes[shard] = names[id]
	}
	return homes
}
