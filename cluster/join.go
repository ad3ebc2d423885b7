package cluster

import (
	"context"
	"fmt"
	"time"

	"github.com/dcc-cache/dcc/cluster/internal/mesh"
	"github.com/dcc-cache/dcc/cluster/internal/roster"
	"github.com/dcc-cache/dcc/internal/peer"
)

// maxAdmission bounds what a stranger can make a member read.
const maxAdmission = 4096

// Invite returns a line for Config.Join, which any number of nodes can use until it expires.
func (n *Node) Invite(ctx context.Context, validFor time.Duration) (string, error) {
	addrs := n.mesh.OwnAddrs()
	addrs = addrs[:min(len(addrs), 4)]
	for _, id := range n.live() { // in case this node is off by then
		if others := n.mesh.Addrs(id); id != n.id && len(others) > 0 && len(addrs) < 4 {
			addrs = append(addrs, others[0])
		}
	}
	invite, ticket := n.roster.Load().NewInvite(addrs, time.Now().Add(validFor))
	if err := n.propose(ctx, roster.Change{Invite: &ticket}); err != nil {
		return "", err
	}
	return invite.String(), nil
}

func (n *Node) self() roster.Member {
	return roster.Member{Key: n.key, Name: n.config.Name, Addrs: n.mesh.OwnAddrs()}
}

// enter returns the roster to start with.
func (n *Node) enter(ctx context.Context, stored *roster.Roster) (*roster.Roster, error) {
	if stored != nil {
		if _, member := stored.Member(n.key); !member {
			stored = nil
		}
	}
	if n.config.Join == "" {
		if stored == nil {
			stored = roster.Found(n.self())
		}
		return stored, nil
	}
	invite, err := roster.ParseInvite(n.config.Join)
	switch {
	case err != nil:
		return nil, err
	case stored != nil && stored.Pin() == invite.Pin:
		return stored, nil
	case stored != nil && len(stored.Members) > 1:
		return nil, fmt.Errorf("%s belongs to another cluster: drop --join to return to it, or use another --data", n.config.Dir)
	}
	return n.join(ctx, invite)
}

func (n *Node) join(ctx context.Context, invite roster.Invite) (*roster.Roster, error) {
	ctx, cancel := context.WithTimeout(ctx, 2*changeTimeout)
	defer cancel()
	conn, err := n.mesh.DialCluster(ctx, invite.Addrs, invite.Pin)
	if err != nil {
		return nil, fmt.Errorf("cannot reach the inviting cluster (%w): check that a member is up and its peer port open, or get a new invite", err)
	}
	answer, err := exchange(ctx, conn, roster.Admission{Member: n.self(), Secret: invite.Secret})
	if answer.Refusal != "" {
		return nil, fmt.Errorf("cannot join: %s", answer.Refusal)
	}
	if err == nil {
		err = answer.Roster.Check()
	}
	if err != nil {
		return nil, fmt.Errorf("joining broke off (%w): try again", err)
	}
	return answer.Roster, nil
}

func (n *Node) answerJoin(ctx context.Context, _ uint64, conn *peer.Conn) {
	if conn.SetReadDeadline(time.Now().Add(raftTimeout)) != nil {
		return
	}
	admission, err := receiveJSON[roster.Admission](conn, maxAdmission)
	if caller, ok := conn.Conn.(*mesh.Conn); err != nil || !ok || !caller.Key.Equal(admission.Member.Key) {
		return
	}
	change := roster.Change{Admit: &admission}
	// Checked here first, so that a stranger costs the leader nothing and learns nothing of the members.
	if _, err = n.roster.Load().Apply(change, time.Now()); err == nil {
		err = n.propose(ctx, change)
	}
	if err != nil {
		_ = sendJSON(conn, reply{Refusal: err.Error()})
		return
	}
	_ = sendJSON(conn, reply{Roster: n.roster.Load()})
}
