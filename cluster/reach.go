package cluster

import (
	"context"

	"github.com/dcc-cache/dcc/cluster/internal/callback"
)

// A Reach says which ways between this node and another member are open.
type Reach struct {
	// Heard says that the member has taken part. One that is down has not, nor has one of a release that does not call back.
	Heard bool
	// HasLeader says that the member is in touch with the roster's leader.
	HasLeader bool
	// The ways in lead to this node's peer port, and the ways out to the member's.
	TCPIn, UDPIn, TCPOut, UDPOut Way
}

// A Way is one protocol in one direction.
type Way struct {
	// Open says that a call is known to have arrived.
	Open bool
	// BlockedAtSource says that the system of the calling machine does not let the call out. Not every system tells.
	BlockedAtSource bool
}

// CallBack has this node and a member call each other by TCP and UDP. It takes a few seconds unless every way is open.
func (n *Node) CallBack(ctx context.Context, id uint64) Reach {
	outcome := n.caller.Ask(ctx, id)
	own, other := outcome.Own, outcome.Other
	return Reach{
		Heard: outcome.Heard, HasLeader: other.Has(callback.HasLeader),
		TCPIn:  wayOf(own.Has(callback.GotTCP), other.Has(callback.BlocksTCP)),
		UDPIn:  wayOf(own.Has(callback.GotUDP), other.Has(callback.BlocksUDP)),
		TCPOut: wayOf(other.Has(callback.GotTCP), own.Has(callback.BlocksTCP)),
		UDPOut: wayOf(other.Has(callback.GotUDP), own.Has(callback.BlocksUDP)),
	}
}

// wayOf prefers an arrival, since a member may be blocked at one of its addresses and reached at another.
func wayOf(arrived, blocked bool) Way {
	return Way{Open: arrived, BlockedAtSource: blocked && !arrived}
}

func newCaller(self *self, replica *replica, raft *raftRunner) *callback.Caller {
	return callback.New(self.life.ctx, callback.Config{
		Self: self.id, Mesh: self.mesh, Key: replica.current().Derive("call back"),
		HasLeader: func() bool { return raft.current().hearsLeader() },
	})
}
