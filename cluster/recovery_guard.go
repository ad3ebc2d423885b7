package cluster

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/dcc-cache/dcc/cluster/internal/callback"
	"github.com/dcc-cache/dcc/cluster/internal/mesh"
	"github.com/dcc-cache/dcc/cluster/internal/roster"
	"github.com/dcc-cache/dcc/internal/net/outbound"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

// A recovery takes the votes from all other members. That mends a quorum which is lost, and destroys one which only
// this node cannot see. So the members are asked first. Nothing overrides a refusal, since each names its own remedy.

// A quorumView is what one member knows of the quorum.
type quorumView struct {
	HasLeader bool `json:"has_leader,omitempty"`
	// Voters is empty if the member has lost its log. It then casts no vote.
	Voters []uint64 `json:"voters,omitempty"`
}

func (c *consensus) quorumView() quorumView {
	view := quorumView{HasLeader: c.hearsLeader()}
	for id, votes := range c.servers() {
		if votes {
			view.Voters = append(view.Voters, id)
		}
	}
	return view
}

// hearsLeader reports whether this node leads, or has just heard from the one that does.
// Raft itself goes on naming a dead leader for several seconds.
func (c *consensus) hearsLeader() bool {
	if c.leader() == 0 {
		return false
	}
	return c.State() == raft.Leader || time.Since(c.LastContact()) < electionTimeout
}

// A testimony is what asking one member has shown.
type testimony struct {
	member roster.Member
	quorumView
	logIndex uint64
	answers  bool
	// isConnected says that the member has given its view, and that no firewall of this machine is seen to hinder it.
	isConnected bool
	// firewalled says that a firewall of this machine stands between it and the member.
	firewalled bool
}

// A recoveryGuard decides whether a node may recover the quorum.
type recoveryGuard struct {
	mesh   *mesh.Mesh
	roster *roster.Roster
	own    roster.Member
	// hasLog says that the node can vote, if it is a voter.
	hasLog bool
	// voters are those in the node's own log. A node that is stopped does not read them.
	voters []uint64
	// caller is nil for a node that is stopped.
	caller *callback.Caller
}

// guardRecovery returns why a running node must not recover the quorum, or nil.
func (p *parts) guardRecovery(ctx context.Context) error {
	r := p.replica.current()
	own, _ := r.Member(p.self.key)
	c := p.raft.current()
	guard := recoveryGuard{mesh: p.self.mesh, roster: r, own: own, hasLog: c.lastIndex() > 0, voters: c.quorumView().Voters, caller: p.caller}
	return guard.check(ctx)
}

// guardStoppedRecovery is guardRecovery for a node that is stopped. It calls the members with the node's key.
func guardStoppedRecovery(key *identity, r *roster.Roster, hasLog bool) error {
	own, _ := r.Member(key.publicKey())
	// The mesh needs a port, though nobody is to call it. Members note its number, so the usual one is best.
	local := netip.AddrFrom4([4]byte{127, 0, 0, 1})
	var port uint16
	if len(own.Addrs) > 0 {
		port = own.Addrs[0].Port()
	}
	m, err := mesh.Listen(&net.TCPAddr{IP: local.AsSlice()}, port, key.privateKey(), wire.OwnLevel)
	if err != nil {
		return fmt.Errorf("cannot ask the other members whether they have a quorum: %w", err)
	}
	m.SetRoster(r)
	refusal := recoveryGuard{mesh: m, roster: r, own: own, hasLog: hasLog}.check(context.Background())
	return errors.Join(refusal, m.Close())
}

func (g recoveryGuard) check(ctx context.Context) error {
	var testimonies []testimony
	for _, m := range g.roster.Members {
		if m.ID() != g.own.ID() {
			testimonies = append(testimonies, testimony{member: m})
		}
	}
	var calls sync.WaitGroup
	for i := range testimonies {
		calls.Go(func() { testimonies[i] = g.ask(ctx, testimonies[i].member) })
	}
	calls.Wait()
	if err := ctx.Err(); err != nil {
		return err
	}
	return g.judge(testimonies)
}

func (g recoveryGuard) ask(ctx context.Context, m roster.Member) testimony {
	t := testimony{member: m}
	var trial callback.Outcome
	var calls sync.WaitGroup
	calls.Go(func() { trial = g.tryWays(ctx, m.ID()) })
	answer, err := call(ctx, g.mesh, m.ID(), request{AsksQuorum: true}, 2*raftTimeout)
	hasView := err == nil && answer.Quorum != nil
	switch {
	case err != nil:
	case hasView:
		t.answers, t.quorumView, t.logIndex = true, *answer.Quorum, answer.LogIndex
	default:
		// A member of an older release names no voters. If it has a log, this node's stands in for that.
		if answer.LogIndex > 0 && len(g.voters) > 0 {
			t.Voters, t.logIndex = g.voters, answer.LogIndex
		}
		// It shows that it leads by making, or refusing, a change that changes nothing.
		answer, _ = call(ctx, g.mesh, m.ID(), request{Change: &roster.Change{Update: &g.own}}, 2*raftTimeout)
		t.answers, t.HasLeader = true, answer.Roster != nil || answer.Refusal != ""
	}
	calls.Wait()
	t.HasLeader = t.HasLeader || trial.Other.Has(callback.HasLeader)
	cannotCall := !t.answers && trial.Own.Has(callback.BlocksTCP)
	cannotBeCalled := trial.Heard && !trial.Own.Has(callback.GotTCP) && !trial.Other.Has(callback.BlocksTCP)
	t.firewalled = cannotCall || cannotBeCalled
	t.isConnected = hasView && !t.firewalled
	return t
}

// tryWays runs a trial with a member. A node that is stopped cannot be called back, so it only checks its own way out.
func (g recoveryGuard) tryWays(ctx context.Context, id uint64) callback.Outcome {
	if g.caller != nil {
		return g.caller.Ask(ctx, id)
	}
	addrs := g.mesh.Addrs(id)
	if len(addrs) > 0 && outbound.BlocksTCP(ctx, addrs[0]) {
		return callback.Outcome{Own: callback.BlocksTCP}
	}
	return callback.Outcome{}
}

// judge returns the first reason against a recovery, or nil.
func (g recoveryGuard) judge(testimonies []testimony) error {
	remedy := "if this node cannot see it, `dcc doctor` says why"
	if g.caller == nil {
		remedy = "start this node with `dcc up`"
	}
	if led := namesOf(testimonies, func(t testimony) bool { return t.HasLeader }); led != "" {
		return fmt.Errorf("the cluster has a quorum, so there is nothing to recover (members that have a leader: %s): %s", led, remedy)
	}
	if g.votersSuffice(testimonies) {
		voters := namesOf(testimonies, testimony.votes)
		return fmt.Errorf("enough voters answer for a quorum (%s), so there is nothing to recover: %s. If they still elect no leader, stop them, and run this again", voters, remedy)
	}
	// A member that is connected would have told of a leader. The others may be gone for good, and have left addresses
	// to which this machine rightly sends nothing.
	if slices.ContainsFunc(testimonies, func(t testimony) bool { return t.isConnected }) {
		return nil
	}
	if cutOff := namesOf(testimonies, func(t testimony) bool { return t.firewalled }); cutOff != "" {
		return fmt.Errorf("a firewall blocks TCP between this machine and other members (%s), so they could not follow this node: open it as `dcc doctor` says while this node runs, or recover on another member", cutOff)
	}
	return nil
}

// votes reports whether the member has answered, and is a voter by its own log.
func (t testimony) votes() bool { return slices.Contains(t.Voters, t.member.ID()) }

// votersSuffice reports whether the voters that answer, with this node, are a majority of those in the longest log.
func (g recoveryGuard) votersSuffice(testimonies []testimony) bool {
	var latest testimony
	for _, t := range testimonies {
		if t.logIndex > latest.logIndex {
			latest = t
		}
	}
	votes := 0
	for _, t := range testimonies {
		if t.votes() && slices.Contains(latest.Voters, t.member.ID()) {
			votes++
		}
	}
	if votes > 0 && g.hasLog && slices.Contains(latest.Voters, g.own.ID()) {
		votes++
	}
	return 2*votes > len(latest.Voters)
}

// namesOf lists a few of the members whose testimony fits.
func namesOf(testimonies []testimony, fits func(testimony) bool) string {
	const most = 5
	var names []string
	for _, t := range testimonies {
		if fits(t) {
			names = append(names, t.member.Name)
		}
	}
	if len(names) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:most], ", "), len(names)-most)
	}
	return strings.Join(names, ", ")
}
