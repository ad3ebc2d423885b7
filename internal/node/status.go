package node

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/dcc-cache/dcc/cluster"
	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/internal/admin"
	"github.com/dcc-cache/dcc/internal/traffic"
)

// Status describes the node and its cluster.
func (n *Node) Status() admin.Status {
	stats, totals := n.cache.Memory.Stats(), n.cache.Traffic.Totals()
	status := admin.Status{
		Listen: n.Addr(), Links: n.links(), PeerBytesSent: n.cluster.BytesSent(),
		Intercept: append([]string{}, n.current.Load().intercepted...),
		Traffic:   admin.Traffic{Local: totals[traffic.Local], Peer: totals[traffic.Peer], Site: totals[traffic.Site], Origin: totals[traffic.Origin], Tunnel: totals[traffic.Tunnel]},
		Store: admin.Store{
			Objects: n.cache.Directory.Len(), Bytes: stats.ExtentBytes, Limit: int64(n.settings.CacheSize), Room: max(stats.ExtentRoom, 0), DiskErrors: stats.DiskErrors,
			Thresholds: n.cache.Directory.Thresholds(), Prefetched: n.cache.Manager.Prefetched(),
		},
		DSM: admin.DSM{
			LockAcquires: stats.LockAcquires, PageFaults: stats.PageFaults, Diffs: stats.Diffs,
			WriteNotices: stats.WriteNotices, Messages: stats.Messages,
		},
	}
	status.Warnings = append([]string{}, n.cluster.Warnings()...)
	if reason := n.cluster.Aside(); reason != nil {
		status.Alone, status.Warnings = reason.Error(), []string{reason.Error()}
	}
	if stats.DiskErrors > 0 {
		status.Warnings = append(status.Warnings, fmt.Sprintf("the disk is full or failing (%d errors), so some replies pass through unstored: free some space, or test the disk", stats.DiskErrors))
	}
	for _, m := range n.cluster.Members() {
		if status.Members = append(status.Members, memberOf(m)); m.ID == n.cluster.ID() {
			status.Name = m.Name
		}
	}
	return status
}

func memberOf(m cluster.Member) admin.Member {
	member := admin.Member{Name: m.Name, Alive: m.Alive, Voter: m.Voter, Addresses: []string{}}
	for _, addr := range m.Addrs {
		member.Addresses = append(member.Addresses, addr.String())
	}
	return member
}

// homes names the home of each shard.
func (n *Node) homes() []string {
	names, homes := map[dsm.NodeID]string{}, make([]string, dsm.Shards)
	for _, m := range n.cluster.Members() {
		names[m.ID] = m.Name
	}
	for shard := range homes {
		id, _ := n.cache.Memory.Home(uint8(shard))
		homes[shard] = names[id]
	}
	return homes
}

// probe calls all the other members at once.
func (n *Node) probe(ctx context.Context, _ none) ([]admin.Probed, error) {
	others := slices.DeleteFunc(n.cluster.Members(), func(m cluster.Member) bool { return m.ID == n.cluster.ID() })
	probed := make([]admin.Probed, len(others))
	var calls sync.WaitGroup
	for i, m := range others {
		calls.Go(func() {
			ahead, err := n.cluster.Probe(ctx, m.ID)
			probed[i] = admin.Probed{Member: memberOf(m), Answers: err == nil, ClockAhead: ahead}
		})
	}
	calls.Wait()
	return probed, nil
}
