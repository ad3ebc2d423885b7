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
	"github.com/dcc-cache/dcc/internal/net/resolve"
)

// A finder looks for the nodes that this one is out of touch with: members that seem down, and listed hosts.
type finder struct {
	self       *self
	replica    *replica
	liveness   *liveness
	attendance *attendance
	introducer *introducer
	scout      *scout
	// hosts and moved are those of Config.
	hosts []string
	moved func()
}

// catchUp brings the roster up to date before the node says anything under its key.
// It ends after a second, or once one other node has answered and no clone was found.
func (f *finder) catchUp(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	listed, _ := f.replica.current().Member(f.self.key)
	var cloneSearch, calls sync.WaitGroup
	cloneSearch.Go(func() { f.introducer.lookForClone(ctx, listed.Addrs) })
	finish := func() {
		cloneSearch.Wait()
		cancel()
	}
	try := func(addrs []netip.AddrPort) {
		id, _ := f.introducer.introduce(ctx, addrs)
		if id != 0 && id != f.self.id {
			finish()
		}
	}
	calls.Go(func() {
		if f.scout.awaitMember(ctx) {
			finish()
		}
	})
	if f.self.invite != nil && len(f.liveness.down()) > 0 {
		calls.Go(func() { try(f.self.invite.Addrs) })
	}
	for _, id := range f.liveness.down() {
		calls.Go(func() { try(f.self.mesh.Addrs(id)) })
	}
	for _, host := range f.hosts {
		calls.Go(func() { try(resolveHost(ctx, f.self, host)) })
	}
	calls.Wait()
	cloneSearch.Wait()
}

// meetEveryone gives a starting node its first view of who is up, within a second.
func (f *finder) meetEveryone(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	var meetings sync.WaitGroup
	for _, id := range f.liveness.down() {
		meetings.Go(func() {
			if f.liveness.meet(id) {
				time.AfterFunc(100*time.Millisecond, cancel) // One answer names all the live nodes.
			}
		})
	}
	f.self.life.workers.Go(func() {
		meetings.Wait()
		cancel()
	})
	<-ctx.Done()
}

// retryDownMembers calls members that seem down, because memberlist alone never heals a long partition.
// It also notices when this node's addresses change.
func (f *finder) retryDownMembers() {
	advertised := f.self.mesh.OwnAddrs()
	for loop.Beat(f.self.life.ctx, time.Second) {
		if addrs := f.self.mesh.OwnAddrs(); !slices.Equal(addrs, advertised) {
			advertised = addrs
			f.announceMove()
		}
		for _, id := range f.attendance.dueForCall() {
			f.self.life.workers.Go(func() { f.reconnect(id) })
		}
	}
}

// reconnect brings a member that seems down back into view, if it is up. Gossip
// fails if either has missed a change to the roster, and an introduction mends that.
func (f *finder) reconnect(id uint64) {
	if f.liveness.meet(id) {
		return
	}
	found, _ := f.introducer.introduce(f.self.life.ctx, f.self.mesh.Addrs(id))
	if found == id {
		f.liveness.meet(id)
	}
}

// announceMove calls every member, since each takes a caller's address from its call.
func (f *finder) announceMove() {
	f.liveness.advertise()
	for _, m := range f.replica.current().Members {
		if m.ID() != f.self.id {
			f.self.life.workers.Go(func() { f.reconnect(m.ID()) })
		}
	}
	if f.moved != nil {
		f.moved()
	}
}

// searchHosts calls the listed hosts that are not known to be live members, some in each round.
func (f *finder) searchHosts() {
	const callsPerRound = 32
	if len(f.hosts) == 0 {
		return
	}
	found := make([]uint64, len(f.hosts)) // It has the node that last answered at each host.
	next := 0
	for loop.Sleep(f.self.life.ctx, time.Second) {
		var calls sync.WaitGroup
		started := 0
		for range f.hosts {
			if started == callsPerRound {
				break
			}
			i := next
			next = (next + 1) % len(f.hosts)
			if f.isInTouch(found[i]) {
				continue
			}
			started++
			calls.Go(func() { found[i] = f.callHost(f.hosts[i]) })
		}
		calls.Wait()
	}
}

// searchInvite calls the addresses in the node's invite until a member answers at one. A new invite thus mends a cluster whose members have all moved.
func (f *finder) searchInvite() {
	const longestPause = 30 * time.Second
	if f.self.invite == nil {
		return
	}
	ctx := f.self.life.ctx
	own := f.self.mesh.OwnAddrs()
	addrs := slices.DeleteFunc(slices.Clone(f.self.invite.Addrs), func(addr netip.AddrPort) bool { return slices.Contains(own, addr) })
	for pause := time.Second; len(addrs) > 0 && len(f.liveness.down()) > 0; pause = min(2*pause, longestPause) {
		id, _ := f.introducer.introduce(ctx, addrs)
		isMet := f.self.mesh.IsMember(id) && f.liveness.meet(id)
		if isMet || !loop.Sleep(ctx, pause) {
			return
		}
	}
}

// isInTouch reports whether a call to a node would tell nothing new. Without a leader, it might name a better lineage.
func (f *finder) isInTouch(id uint64) bool {
	if !f.liveness.isLive(id) || !f.self.mesh.IsMember(id) {
		return false
	}
	return id == f.self.id || f.introducer.hasLeader()
}

// callHost introduces this node to a listed host, and returns the ID of the node there, or zero.
func (f *finder) callHost(host string) uint64 {
	ctx := f.self.life.ctx
	id, err := f.introducer.introduce(ctx, resolveHost(ctx, f.self, host))
	if errors.Is(err, mesh.ErrStranger) {
		f.self.warnings.add(fmt.Sprintf("%q in the hosts file runs another cluster: it and this machine need the same secret file", host))
	}
	if f.self.mesh.IsMember(id) && !f.liveness.isLive(id) {
		f.liveness.meet(id)
	}
	return id
}

// resolveHost returns the addresses of a host and port.
func resolveHost(ctx context.Context, s *self, host string) (addrs []netip.AddrPort) {
	name, portText, _ := net.SplitHostPort(host)
	port, _ := strconv.ParseUint(portText, 10, 16)
	ips, err := resolve.LookUp(ctx, name)
	if failure, ok := errors.AsType[*net.DNSError](err); ok && failure.IsNotFound {
		s.warnings.add(fmt.Sprintf("%q in the hosts file does not resolve: check its spelling", name))
	}
	for _, ip := range ips[:min(len(ips), roster.MaxAddrs)] {
		addrs = append(addrs, netip.AddrPortFrom(ip, uint16(port)))
	}
	return addrs
}
