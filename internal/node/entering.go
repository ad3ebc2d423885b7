package node

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/dcc-cache/dcc/cluster"
)

// joinPatience is how long a starting node keeps its clients waiting for a cluster to admit it.
const joinPatience = 6 * time.Second

// errStillJoining starts the reasons for which a node is not a member yet, though it may become one at any moment.
var errStillJoining = errors.New("it is still trying to join")

// An entering is one attempt to enter the cluster. With an invite, it goes on until the node is admitted or refused.
// One goroutine at a time may use it.
type entering struct {
	cancel context.CancelFunc
	// waits has the reason for which the attempt last had to wait.
	waits chan error
	// done is closed once member or err is set.
	done   chan struct{}
	member *cluster.Node
	err    error
}

// startEntering starts an attempt, which outlasts ctx until it is abandoned.
func (n *Node) startEntering(ctx context.Context) *entering {
	e := &entering{waits: make(chan error, 1), done: make(chan struct{})}
	ctx, e.cancel = context.WithCancel(context.WithoutCancel(ctx))
	waiting := func(reason error) {
		select {
		case e.waits <- reason:
		default: // The last reason is still unread.
		}
	}
	go func() {
		defer close(e.done)
		defer e.cancel()
		e.member, e.err = n.enterCluster(ctx, waiting)
	}()
	return e
}

// next hands over the member, or returns why there is none. After errStillJoining the attempt goes on, and next can be called again.
// impatient may be nil.
func (e *entering) next(ctx context.Context, impatient <-chan time.Time) (*cluster.Node, error) {
	select {
	case reason := <-e.waits:
		return nil, fmt.Errorf("%w: %s", errStillJoining, reason.Error())
	case <-impatient:
		return nil, fmt.Errorf("%w: no member has admitted it yet", errStillJoining)
	case <-ctx.Done():
		e.cancel()
		<-e.done
	case <-e.done:
	}
	member := e.member
	e.member = nil
	return member, e.err
}

// abandon ends the attempt, and closes a member that next has not handed over.
func (e *entering) abandon() {
	e.cancel()
	<-e.done
	if e.member != nil {
		_ = e.member.Close() // It has served nothing.
		e.member = nil
	}
}

// enterAtStart makes the node's first attempt. It does not wait long for an inviting cluster.
func (n *Node) enterAtStart(ctx context.Context) (*cluster.Node, error) {
	var impatient <-chan time.Time
	if n.settings.Join != "" {
		impatient = time.After(joinPatience)
	}
	n.entering = n.startEntering(ctx)
	return n.entering.next(ctx, impatient)
}
