package notice

import (
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/internal/net/simnet"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

// An absentee is node 2, with counts of what it has been sent.
type absentee struct {
	isLive atomic.Bool
	kinds  [Outdate + 1]atomic.Int64
	audits atomic.Int64
}

func (a *absentee) answer(_ dsm.NodeID, request *Request) Reply {
	for _, n := range request.Notices {
		a.kinds[n.Kind].Add(1)
	}
	if request.Started {
		a.audits.Add(1)
	}
	return Reply{}
}

// whileAway has node 1 send while node 2 is down, and then brings that back.
func whileAway(t *testing.T, send func(*Post)) *absentee {
	a := &absentee{}
	synctest.Test(t, func(*testing.T) {
		network := simnet.New(func(_, _ uint64) time.Duration { return 0 })
		sender := New(Config{Transport: network.Listen(1, "n"), Timeout: time.Second, IsLive: func(dsm.NodeID) bool { return a.isLive.Load() }})
		receiver := New(Config{Transport: network.Listen(2, "n"), Timeout: time.Second, Answer: a.answer})
		receiver.Serve()
		sender.Send(2, Notice{Kind: Invalidate})
		synctest.Wait()
		send(sender)
		a.isLive.Store(true)
		time.Sleep(time.Minute)
		Check(sender.Close())
		Check(receiver.Close())
	})
	return a
}

func TestProbesForAnAbsentNodeEndInAnAuditAndNotInAnOverflow(t *testing.T) {
	a := whileAway(t, func(p *Post) {
		for range 3 * maxQueued {
			p.Send(2, Notice{Kind: Probe})
		}
		p.Send(2, Notice{Kind: Invalidate})
	})
	if a.kinds[Overflow].Load() != 0 || a.kinds[Invalidate].Load() != 2 || a.audits.Load() != 1 {
		t.Errorf("it got %d overflows, %d invalidations and %d audits", a.kinds[Overflow].Load(), a.kinds[Invalidate].Load(), a.audits.Load())
	}
}

func TestNothingIsKeptForAFormerMember(t *testing.T) {
	a := whileAway(t, func(p *Post) { p.Forget(2) })
	if got := a.kinds[Invalidate].Load(); got != 0 {
		t.Errorf("it got %d notices", got)
	}
}
