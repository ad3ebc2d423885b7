package contact

import (
	"context"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/notice"
	"github.com/dcc-cache/dcc/gdo/internal/tasks"
)

// room is node 1's view of two peers, of which at most one answers.
type room struct {
	answering dsm.NodeID
	calls     atomic.Int32
}

func (*room) Live() []dsm.NodeID { return []dsm.NodeID{1, 2, 3} }

func (*room) Usable(id dsm.NodeID) bool { return id != 1 }

func (r *room) Call(ctx context.Context, to dsm.NodeID, _ notice.Request, _ time.Duration) (notice.Reply, error) {
	r.calls.Add(1)
	if to != r.answering {
		<-ctx.Done()
	}
	return notice.Reply{}, ctx.Err()
}

func TestContactIsLostOnlyIfNoPeerAnswers(t *testing.T) {
	for _, answering := range []dsm.NodeID{0, 3} {
		synctest.Test(t, func(t *testing.T) {
			m := New(&room{answering: answering}, tasks.New(), time.Second)
			done := m.Watch()
			done(false)
			if lost := m.IsLost(time.Second); lost != (answering == 0) {
				t.Errorf("with node %d answering, lost is %v", answering, lost)
			}
			m.Heard()
			if m.IsLost(0) {
				t.Error("a peer's word does not restore contact")
			}
			time.Sleep(time.Second)
		})
	}
}

func TestNobodyIsAskedWhileTheNodeHearsItsPeers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		peers := &room{}
		m := New(peers, tasks.New(), time.Second)
		m.Watch()(true)
		m.Watch()(false)
		time.Sleep(time.Minute)
		if calls := peers.calls.Load(); calls > 0 {
			t.Errorf("%d peers were asked", calls)
		}
	})
}
