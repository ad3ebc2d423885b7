package cluster

import (
	"errors"

	"github.com/hashicorp/raft"
)

var errEmptyLog = errors.New("a node with an empty log does not vote")

// A voteFilter is a transport that refuses requests for votes until a leader has sent an entry or a snapshot.
// No member is made a voter while its log is empty, so no rightful candidate needs such a vote. Without this:
//  1. A voter loses its log, is removed from Raft's servers, and starts an empty log.
//  2. A former voter that missed those changes asks for its vote.
//  3. Raft grants it, since it knows no servers, and the candidate leads without committed rosters.
type voteFilter struct {
	*raft.NetworkTransport
	passed chan raft.RPC
}

// Consumer is part of raft.Transport.
func (f voteFilter) Consumer() <-chan raft.RPC { return f.passed }

// run passes requests on to Raft until closed is closed.
func (f voteFilter) run(log *catchUp, closed <-chan struct{}) {
	for {
		var rpc raft.RPC
		select {
		case rpc = <-f.NetworkTransport.Consumer():
		case <-closed:
			return
		}
		if asksForVote(rpc) && log.IsEmpty() {
			rpc.Respond(nil, errEmptyLog)
			continue
		}
		log.observe(rpc)
		select {
		case f.passed <- rpc:
		case <-closed:
			return
		}
	}
}

func asksForVote(rpc raft.RPC) bool {
	switch rpc.Command.(type) {
	case *raft.RequestVoteRequest, *raft.RequestPreVoteRequest:
		return true
	}
	return false
}
