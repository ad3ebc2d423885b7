package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"strings"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/cluster/internal/mesh"
	"github.com/dcc-cache/dcc/cluster/internal/roster"
	"github.com/dcc-cache/dcc/internal/loop"
	"github.com/dcc-cache/dcc/internal/net/peer"
	"github.com/dcc-cache/dcc/internal/net/wire"
	"github.com/dcc-cache/dcc/internal/trouble"
)

const (
	maxControl = 4 << 20
	// changeTimeout outlasts an election.
	changeTimeout = 4 * raftTimeout
)

// A request between members has a change for the leader, a roster that the leader has committed, a plea to be unseated, or none of them.
type request struct {
	Change *roster.Change `json:"change,omitempty"`
	Roster *roster.Roster `json:"roster,omitempty"`
	// Unseat says that the caller has lost its log of this lineage.
	Unseat *roster.Lineage `json:"unseat,omitempty"`
}

type reply struct {
	Roster *roster.Roster `json:"roster,omitempty"`
	// Refusal is final. Without it or a roster, a change may be tried again.
	Refusal string `json:"refusal,omitempty"`
	// LogIndex shows whether the member has caught up with the leader.
	LogIndex uint64 `json:"log_index"`
	// Time is the member's clock, for people only.
	Time time.Time `json:"time,omitzero"`
	// Unseated is the leader's answer to Unseat. Another member gives its roster, and OnlyVoter if it knows of just one.
	Unseated  bool   `json:"unseated,omitempty"`
	OnlyVoter uint64 `json:"only_voter,omitempty"`
}

func sendJSON[T any](conn *peer.Conn, value T) error {
	data, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return conn.Send(func(c *wire.Codec) { c.Bytes(&data) })
}

func receiveJSON[T any](conn *peer.Conn, limit int) (value T, err error) {
	var data []byte
	if err = conn.Receive(limit, func(c *wire.Codec) { c.Bytes(&data) }); err == nil {
		err = json.Unmarshal(data, &value)
	}
	return value, err
}

// exchange sends one request on conn, reads the reply, and closes conn.
func exchange[Out, In any](ctx context.Context, raw net.Conn, request In) (answer Out, err error) {
	defer func() { _ = raw.Close() }()
	defer context.AfterFunc(ctx, func() { _ = raw.Close() })()
	conn := peer.NewConn(raw)
	if err := sendJSON(conn, request); err != nil {
		return answer, err
	}
	return receiveJSON[Out](conn, maxControl)
}

func (n *Node) call(ctx context.Context, to uint64, r request, timeout time.Duration) (reply, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	conn, err := n.mesh.Service(mesh.ControlService).Dial(ctx, to)
	if err != nil {
		return reply{}, err
	}
	return exchange[reply](ctx, conn, r)
}

func (n *Node) answerControl(ctx context.Context, from uint64, conn *peer.Conn) {
	conn.Patience = raftTimeout
	r, err := receiveJSON[request](conn, maxControl)
	if err != nil {
		return
	}
	n.adopt(r.Roster)
	answer := reply{LogIndex: n.raft.Load().lastIndex(), Time: time.Now()}
	if r.Change != nil {
		answer = n.commit(ctx, *r.Change)
	}
	if r.Unseat != nil {
		answer = n.answerUnseat(from, *r.Unseat)
	}
	_ = sendJSON(conn, answer)
}

// Probe calls a member over TCP, whatever gossip says of it, and returns how far its clock is ahead.
func (n *Node) Probe(ctx context.Context, id uint64) (ahead time.Duration, err error) {
	asked := time.Now()
	answer, err := n.call(ctx, id, request{}, 2*time.Second)
	if err != nil || answer.Time.IsZero() {
		return 0, err
	}
	return answer.Time.Sub(asked.Add(time.Since(asked) / 2)), nil
}

// propose has the leader, wherever it is, make a change.
func (n *Node) propose(ctx context.Context, change roster.Change) error {
	ctx, cancel := context.WithTimeout(ctx, changeTimeout)
	defer cancel()
	for {
		if err := n.Aside(); err != nil {
			return err
		}
		var answer reply
		if leader := n.likelyLeader(); leader == n.id {
			answer = n.commit(ctx, change)
		} else if leader != 0 {
			answer, _ = n.call(ctx, leader, request{Change: &change}, 2*raftTimeout)
		}
		if answer.Refusal != "" {
			return errors.New(answer.Refusal)
		}
		if answer.Roster != nil {
			n.adopt(answer.Roster)
			return nil
		}
		if !loop.Sleep(ctx, 20*time.Millisecond) {
			return n.noQuorum()
		}
	}
}

// likelyLeader returns the leader, or zero. A node that runs no Raft must guess among the live members.
func (n *Node) likelyLeader() uint64 {
	if c := n.raft.Load(); c != nil {
		return c.leader()
	}
	live := n.live()
	return live[rand.IntN(len(live))]
}

func (n *Node) noQuorum() error {
	n.restarting.Lock()
	failure := n.seat.failure
	n.restarting.Unlock()
	if failure != nil {
		return fmt.Errorf("no leader answers, and %s", trouble.Warning(cannotVote, failure))
	}
	var down []string
	for _, m := range n.Members() {
		if m.Voter && !m.Alive {
			down = append(down, m.Name)
		}
	}
	if len(down) == 0 {
		return errors.New("the cluster has no quorum just now, so its members cannot change: try again shortly")
	}
	return fmt.Errorf("the cluster has no quorum, so its members cannot change (sharing goes on): start the voters that are down (%s), or if they are gone for good run `dcc recover` on one member", strings.Join(down, ", "))
}

// commit makes a change, if this node is the leader.
func (n *Node) commit(ctx context.Context, change roster.Change) reply {
	n.changing.Lock()
	defer n.changing.Unlock()
	c := n.raft.Load()
	if c.leader() != n.id || c.Barrier(raftTimeout).Error() != nil || c.lineage != n.roster.Load().Lineage {
		return reply{}
	}
	next, err := n.roster.Load().Apply(change, time.Now())
	if err != nil {
		return reply{Refusal: err.Error()}
	}
	// Raft must let a member go while the others still listen to it.
	if change.Remove != 0 && !n.unseat(c, change.Remove) {
		return reply{}
	}
	data, _ := json.Marshal(next) // its types cannot fail
	if c.Apply(data, raftTimeout).Error() != nil {
		return reply{}
	}
	n.adopt(next)
	// Raft would tell the others only with its next heartbeat, and they must know a new member before it calls.
	var calls sync.WaitGroup
	for _, id := range n.live() {
		if id != n.id {
			calls.Go(func() { _, _ = n.call(ctx, id, request{Roster: next}, raftTimeout/4) })
		}
	}
	calls.Wait()
	return reply{Roster: next}
}
