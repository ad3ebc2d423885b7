package cluster

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/dcc-cache/dcc/cluster/internal/roster"
	"github.com/dcc-cache/dcc/internal/loop"
	"github.com/dcc-cache/dcc/internal/trouble"
)

// changeTimeout outlasts an election.
const changeTimeout = 4 * electionTimeout

// A proposer takes changes to the leader, wherever that is.
type proposer struct {
	self     *self
	replica  *replica
	liveness *liveness
	raft     *raftRunner
	leader   *leader
}

// propose returns once the leader has made or refused a change, or no leader has answered for changeTimeout.
func (p *proposer) propose(ctx context.Context, change roster.Change) error {
	ctx, cancel := context.WithTimeout(ctx, changeTimeout)
	defer cancel()
	lastGuess := time.Now()
	for {
		if err := p.self.life.err(); err != nil {
			return err
		}
		id := p.likelyLeader()
		if id == 0 && time.Since(lastGuess) > raftTimeout {
			lastGuess = time.Now()
			id = p.guessLeader()
		}
		answer := p.askLeader(ctx, id, change)
		if answer.Refusal != "" {
			return errors.New(answer.Refusal)
		}
		if answer.Roster != nil {
			p.replica.adopt(answer.Roster)
			return nil
		}
		if !loop.Sleep(ctx, 20*time.Millisecond) {
			return p.explainNoQuorum()
		}
	}
}

// proposeOwnRecord proposes this node's name and addresses. That is always harmless, so it also serves to test for a quorum.
func (p *proposer) proposeOwnRecord(ctx context.Context) error {
	return p.propose(ctx, roster.Change{Update: new(p.self.member())})
}

// askLeader makes one attempt. Its reply is empty if no leader has decided.
func (p *proposer) askLeader(ctx context.Context, id uint64, change roster.Change) reply {
	if id == 0 {
		return reply{}
	}
	if id == p.self.id {
		return p.leader.commit(ctx, change)
	}
	answer, err := call(ctx, p.self.mesh, id, request{Change: &change, needs: change.Level()}, 2*raftTimeout)
	c := p.raft.current()
	if errors.Is(err, errOlderRelease) && (c == nil || c.leader() == id) {
		return reply{Refusal: "the leader runs an older release, which would lose part of this change: upgrade the voters that `dcc status` shows"}
	}
	return answer
}

// likelyLeader returns the leader, or zero. A node that runs no Raft must guess among the live members.
func (p *proposer) likelyLeader() uint64 {
	if c := p.raft.current(); c != nil {
		return c.leader()
	}
	live := p.liveness.live()
	return live[rand.IntN(len(live))]
}

// guessLeader returns another live member, a voter if there is one, or zero. There may be a leader that Raft does not name:
// this node may have missed the news of a recovery, or the leader may be pausing after calls that failed.
func (p *proposer) guessLeader() uint64 {
	votes := p.raft.current().servers()
	others := slices.DeleteFunc(p.liveness.live(), func(id uint64) bool { return id == p.self.id })
	rand.Shuffle(len(others), func(i, j int) { others[i], others[j] = others[j], others[i] })
	if i := slices.IndexFunc(others, func(id uint64) bool { return votes[id] }); i >= 0 {
		return others[i]
	}
	if len(others) == 0 {
		return 0
	}
	return others[0]
}

func (p *proposer) explainNoQuorum() error {
	if _, failure := p.raft.state(); failure != nil {
		return fmt.Errorf("no leader answers, and %s", trouble.Warning(cannotVote, failure))
	}
	votes := p.raft.current().servers()
	var down []string
	for _, m := range p.replica.current().Members {
		if votes[m.ID()] && !p.liveness.isLive(m.ID()) {
			down = append(down, m.Name)
		}
	}
	if len(down) == 0 || p.self.life.ended() {
		return errors.New("the cluster has no quorum just now, so its members cannot change: try again shortly")
	}
	return fmt.Errorf("the cluster has no quorum, so its members cannot change (sharing goes on): start the voters that are down (%s), or if they are gone for good run `dcc recover` on one member", strings.Join(down, ", "))
}
