package node

import (
	"context"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"

	"github.com/dcc-cache/dcc/cluster"
	"github.com/dcc-cache/dcc/internal/admin"
	"github.com/dcc-cache/dcc/internal/net/outbound"
)

// probe calls all the other members at once, and has them call back.
func (n *Node) probe(ctx context.Context, _ none) ([]admin.Probed, error) {
	c := n.core.Load()
	return c.probe(ctx, c.otherMembers()), nil
}

// ProbeFew is the probe of `dcc doctor` for a few members, those that are up first.
func (n *Node) ProbeFew(ctx context.Context) []admin.Probed {
	const few = 3
	c := n.core.Load()
	others := c.otherMembers()
	if len(others) == 0 {
		probed, _ := n.probeWayOut(ctx, none{}) // It never fails.
		return probed
	}
	rand.Shuffle(len(others), func(i, j int) { others[i], others[j] = others[j], others[i] })
	up := slices.DeleteFunc(slices.Clone(others), func(m cluster.Member) bool { return !m.Alive })
	if len(up) > 0 {
		others = up
	}
	return c.probe(ctx, others[:min(len(others), few)])
}

func (c *core) otherMembers() []cluster.Member {
	return slices.DeleteFunc(c.members(), func(m cluster.Member) bool { return m.ID == c.id() })
}

func (c *core) probe(ctx context.Context, members []cluster.Member) []admin.Probed {
	probed := make([]admin.Probed, len(members))
	var calls sync.WaitGroup
	for i, m := range members {
		p := &probed[i]
		p.Member = memberOf(m)
		calls.Go(func() {
			ahead, err := c.cluster.Probe(ctx, m.ID)
			p.Answers, p.ClockAhead = err == nil, ahead
		})
		calls.Go(func() { p.Reach = reachOf(c.cluster.CallBack(ctx, m.ID)) })
	}
	calls.Wait()
	return probed
}

func reachOf(r cluster.Reach) admin.Reach {
	return admin.Reach{
		CallsBack: r.Heard, HasLeader: r.HasLeader,
		TCPIn: admin.Way(r.TCPIn), UDPIn: admin.Way(r.UDPIn), TCPOut: admin.Way(r.TCPOut), UDPOut: admin.Way(r.UDPOut),
	}
}

// probeWayOut tells whether this machine's firewall is why a node with no other member has not reached one.
// It returns the address that last failed to answer, as if that were a member, or nothing.
func (n *Node) probeWayOut(ctx context.Context, _ none) ([]admin.Probed, error) {
	addr := n.unreached.Load()
	if addr == nil || addr.Addr().IsLoopback() {
		return nil, nil
	}
	p := admin.Probed{Member: admin.Member{Name: addr.Addr().String(), Addresses: []string{addr.String()}}}
	p.TCPOut.BlockedAtSource = outbound.BlocksTCP(ctx, *addr)
	p.UDPOut.BlockedAtSource = outbound.BlocksUDP(*addr)
	return []admin.Probed{p}, nil
}

func (n *Node) noteUnreached(addr netip.AddrPort) { n.unreached.Store(&addr) }
