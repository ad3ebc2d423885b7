package cluster

import (
	"context"
	"errors"
	"time"

	"github.com/dcc-cache/dcc/cluster/internal/mesh"
	"github.com/dcc-cache/dcc/cluster/internal/roster"
	"github.com/dcc-cache/dcc/internal/net/peer"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

// A request is a control message from one member to another. An empty one asks only for a reply.
type request struct {
	// Change is for the leader to make.
	Change *roster.Change `json:"change,omitempty"`
	// Roster is one that the leader has committed.
	Roster *roster.Roster `json:"roster,omitempty"`
	// LostLog says that the caller has lost its log of this lineage.
	LostLog *roster.Lineage `json:"unseat,omitempty"`
	// AsksQuorum asks for the member's view of the quorum, and its roster. One below wire.LabLevel gives neither.
	AsksQuorum bool `json:"asks_quorum,omitempty"`

	// needs is the level that the member must have. call sends nothing to one below it.
	needs wire.Level
}

type reply struct {
	Roster *roster.Roster `json:"roster,omitempty"`
	// Refusal is final. Without it or a roster, a change may be tried again.
	Refusal string `json:"refusal,omitempty"`
	// LogIndex shows whether the member has caught up with the leader.
	LogIndex uint64 `json:"log_index"`
	// Time is the member's clock, for people only.
	Time time.Time `json:"time,omitzero"`
	// ServerRemoved is the leader's answer to LostLog. Another member gives its roster, and OnlyVoter if it knows of just one.
	ServerRemoved bool   `json:"unseated,omitempty"`
	OnlyVoter     uint64 `json:"only_voter,omitempty"`
	// Quorum is the answer to AsksQuorum.
	Quorum *quorumView `json:"quorum,omitempty"`
}

var errOlderRelease = errors.New("the member runs an older release")

// call sends a request to a member, and returns its reply.
func call(ctx context.Context, m *mesh.Mesh, to uint64, r request, timeout time.Duration) (reply, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	conn, err := m.Service(mesh.ControlService).Dial(ctx, to)
	if err != nil {
		return reply{}, err
	}
	if mesh.LevelOf(conn) < r.needs {
		_ = conn.Close()
		return reply{}, errOlderRelease
	}
	return exchange[reply](ctx, conn, r)
}

// probeClock calls a member, and returns how far its clock is ahead.
func probeClock(ctx context.Context, m *mesh.Mesh, id uint64) (time.Duration, error) {
	asked := time.Now()
	answer, err := call(ctx, m, id, request{}, 2*time.Second)
	if err != nil || answer.Time.IsZero() {
		return 0, err
	}
	halfway := asked.Add(time.Since(asked) / 2)
	return answer.Time.Sub(halfway), nil
}

// A controlServer answers the requests of other members.
type controlServer struct {
	replica *replica
	raft    *raftRunner
	leader  *leader
}

func (s *controlServer) answer(ctx context.Context, from uint64, conn *peer.Conn) {
	conn.Patience = raftTimeout
	r, err := receiveJSON[request](conn, maxControl)
	if err != nil {
		return
	}
	s.replica.adopt(r.Roster)
	answer := reply{LogIndex: s.raft.reportedIndex(), Time: time.Now()}
	if r.AsksQuorum {
		answer.Quorum = new(s.raft.current().quorumView())
		answer.Roster = s.replica.current()
	}
	if r.Change != nil {
		answer = s.leader.commit(ctx, *r.Change)
	}
	if r.LostLog != nil {
		answer = s.leader.answerLostLog(from, *r.LostLog)
	}
	_ = sendJSON(conn, answer)
}
