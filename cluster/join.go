package cluster

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/cluster/internal/discovery"
	"github.com/dcc-cache/dcc/cluster/internal/mesh"
	"github.com/dcc-cache/dcc/cluster/internal/roster"
	"github.com/dcc-cache/dcc/internal/loop"
	"github.com/dcc-cache/dcc/internal/text/printable"
)

const (
	// searchTime is how long one attempt to join looks for a member.
	searchTime = 5 * time.Second
	// inviteHeadStart is for the addresses in the invite, whose members are the surest to know of it.
	inviteHeadStart = time.Second / 2
)

// errRefused starts the errors after which it is no use to ask again.
var errRefused = errors.New("cannot join")

// A joiner asks the cluster of an invite to admit a new node.
type joiner struct {
	self  *self
	hosts []string
	// neighbours is nil unless the node looks on the LAN too.
	neighbours *discovery.Neighbours
}

// A contact is a connection to a member, which has proved the cluster's identity.
type contact struct {
	conn net.Conn
	// inInvite says that the member is at one of the invite's addresses.
	inInvite bool
}

// join returns the roster of the cluster of s.invite, once that has admitted this node.
// Every attempt has the same key, so one that breaks off leaves no second member behind.
func join(ctx context.Context, s *self, config Config) (*roster.Roster, error) {
	var browsing sync.WaitGroup
	defer browsing.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	j := &joiner{self: s, hosts: config.Hosts}
	if config.Discover && !s.mesh.Addr().Addr().IsLoopback() {
		j.neighbours = discovery.NewNeighbours()
		browsing.Go(func() { j.browse(ctx) })
	}
	for {
		r, err := j.attempt(ctx)
		if err == nil || errors.Is(err, errRefused) || config.Waiting == nil {
			return r, err
		}
		config.Waiting(err)
		if !loop.Sleep(ctx, 2*time.Second) {
			return nil, err
		}
	}
}

func (j *joiner) browse(ctx context.Context) {
	if !loop.Sleep(ctx, inviteHeadStart) {
		return
	}
	discovery.Run(ctx, discovery.Config{
		Bound:  j.self.mesh.Addr(),
		Heard:  func(a discovery.Announcement) { j.neighbours.Hear(a, time.Now(), time.Now()) },
		Lonely: func() bool { return true },
		Failed: func(error) {}, // The invite's addresses may still do, and a member warns of it.
	})
}

// attempt asks the first member that it finds. One that is not in the invite may not have heard of it, so others are asked after its refusal.
func (j *joiner) attempt(ctx context.Context) (*roster.Roster, error) {
	searchCtx, stopSearch := context.WithTimeout(ctx, searchTime)
	defer stopSearch()
	contacts := make(chan contact)
	var unreachable, refusal error
	go func() {
		unreachable = j.search(searchCtx, contacts)
		close(contacts)
	}()
	for member := range contacts {
		r, err := j.ask(ctx, member.conn)
		if member.inInvite || !errors.Is(err, errRefused) {
			return r, err
		}
		refusal = err
	}
	if refusal != nil {
		return nil, refusal
	}
	return nil, fmt.Errorf("cannot reach the inviting cluster (%w): check that a member is up and its peer port open, or get a new invite", unreachable)
}

// search sends on the members that it finds until ctx ends or no place is left. It returns why the invite's addresses gave none.
func (j *joiner) search(ctx context.Context, contacts chan<- contact) error {
	var calls sync.WaitGroup
	defer calls.Wait()
	for _, host := range j.hosts {
		calls.Go(func() { _ = j.dial(ctx, resolveHost(ctx, j.self, host), false, contacts) })
	}
	if j.neighbours != nil {
		calls.Go(func() { j.searchNeighbours(ctx, contacts) })
	}
	return j.dial(ctx, j.self.invite.Addrs, true, contacts)
}

func (j *joiner) searchNeighbours(ctx context.Context, contacts chan<- contact) {
	var calls sync.WaitGroup
	defer calls.Wait()
	everyone := func(*discovery.Neighbour) bool { return true }
	for loop.Sleep(ctx, inviteHeadStart/2) {
		for _, neighbour := range j.neighbours.Due(time.Now(), nil, everyone) {
			calls.Go(func() {
				err := j.dial(ctx, neighbour.Addrs, false, contacts)
				j.neighbours.Called(neighbour, outcomeOf(err), time.Now())
			})
		}
	}
}

func (j *joiner) dial(ctx context.Context, addrs []netip.AddrPort, inInvite bool, contacts chan<- contact) error {
	conn, _, err := j.self.mesh.DialCluster(ctx, addrs, j.self.invite.Pin)
	if err != nil {
		return err
	}
	select {
	case contacts <- contact{conn: conn, inInvite: inInvite}:
		return nil
	case <-ctx.Done():
		_ = conn.Close()
		return ctx.Err()
	}
}

// outcomeOf returns what the error of a call says of a neighbour.
func outcomeOf(err error) discovery.Outcome {
	switch {
	case errors.Is(err, mesh.ErrStranger):
		return discovery.Stranger
	case err != nil:
		return discovery.Unanswered
	}
	return discovery.Answered
}

// ask introduces this node to a member. Every release refuses a bad invite in the same words. Its other refusals, such as for want of a quorum, may pass.
func (j *joiner) ask(ctx context.Context, conn net.Conn) (*roster.Roster, error) {
	ctx, cancel := context.WithTimeout(ctx, 2*changeTimeout)
	defer cancel()
	answer, err := exchange[welcome](ctx, conn, newIntroduction(j.self))
	switch {
	case answer.Removed || answer.Refusal == roster.ErrUninvited.Error():
		return nil, fmt.Errorf("%w: %s", errRefused, printable.Text(answer.Refusal))
	case answer.Refusal != "":
		return nil, fmt.Errorf("cannot join yet: %s", printable.Text(answer.Refusal))
	case err == nil:
		err = answer.Roster.Check()
	}
	if err != nil {
		return nil, fmt.Errorf("joining broke off (%w): try again", err)
	}
	return answer.Roster, nil
}
