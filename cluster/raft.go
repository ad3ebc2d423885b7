package cluster

import (
	"errors"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"

	"github.com/dcc-cache/dcc/cluster/internal/mesh"
	"github.com/dcc-cache/dcc/cluster/internal/raftlog"
	"github.com/dcc-cache/dcc/cluster/internal/roster"
)

const (
	raftTimeout = 2 * time.Second

	// The next two allow for full links, on which a round trip can take 1.6 s.

	// electionTimeout outlasts the pause between two heartbeats and the round trip of one.
	electionTimeout = 3 * time.Second
	// rpcTimeout outlasts a handshake, or a call with a lost packet.
	rpcTimeout = 6 * time.Second

	// leaderTimeout makes a leader pause for 0.5 to 1 s between heartbeats.
	leaderTimeout = 5 * time.Second
)

// consensus is Raft with its stores. A server's address is its node ID, which
// the mesh resolves, so that voters can move. The methods that only look
// also work on a nil consensus, which stands for a node that runs no Raft.
type consensus struct {
	*raft.Raft
	lineage roster.Lineage
	log     *raftlog.Log
	catchUp *catchUp
	// revision is the highest of a roster that Raft has applied, or that the node had when Raft started.
	revision  atomic.Uint64
	transport *raft.NetworkTransport
	// closed is closed when close begins.
	closed  chan struct{}
	closing sync.Once
}

func serverID(id uint64) raft.ServerID { return raft.ServerID(strconv.FormatUint(id, 16)) }

func serverAddress(id uint64) raft.ServerAddress { return raft.ServerAddress(serverID(id)) }

func nodeID[S ~string](server S) uint64 {
	id, _ := strconv.ParseUint(string(server), 16, 64)
	return id
}

// startConsensus runs Raft for the lineage of r. It takes over log, and closes it if it fails.
func startConsensus(self *self, replica *replica, r *roster.Roster, log *raftlog.Log, mayBootstrap bool) (*consensus, error) {
	quiet := hclog.NewNullLogger()
	c := &consensus{lineage: r.Lineage, log: log, catchUp: newCatchUp(log), closed: make(chan struct{})}
	c.revision.Store(r.Revision)
	stream := streamLayer{service: self.mesh.Service(mesh.RaftService), self: self.id, lineage: r.Lineage, replica: replica}
	c.transport = raft.NewNetworkTransportWithConfig(&raft.NetworkTransportConfig{
		Stream: stream, MaxPool: 2, Timeout: rpcTimeout, Logger: quiet,
	})
	log.CutOff = func() {
		_ = c.transport.Close()
		c.transport.CloseStreams()
	}
	config := raft.DefaultConfig()
	config.LocalID = serverID(self.id)
	config.Logger = quiet
	// These two are a nanosecond too long, so that setTimeouts can shorten them below.
	config.HeartbeatTimeout = electionTimeout + 1
	config.ElectionTimeout = electionTimeout + 1
	config.LeaderLeaseTimeout = electionTimeout
	// Live members are sent each new roster at once, so they need not hear soon from Raft that it is committed.
	config.CommitTimeout = 3 * time.Second
	config.SnapshotThreshold = 64
	config.TrailingLogs = 64
	config.ShutdownOnRemove = false
	filter := voteFilter{NetworkTransport: c.transport, passed: make(chan raft.RPC)}
	var err error
	c.Raft, err = raft.NewRaft(config, fsm{replica, &c.revision}, log, c.catchUp, log.Snapshots, filter)
	if err != nil {
		return nil, errors.Join(err, c.transport.Close(), log.Close())
	}
	go filter.run(c.catchUp, c.closed)
	if mayBootstrap && c.LastIndex() == 0 {
		err = c.BootstrapCluster(raft.Configuration{Servers: []raft.Server{{ID: serverID(self.id), Address: serverAddress(self.id)}}}).Error()
	}
	if err == nil {
		// A shorter heartbeat makes Raft look for a leader now, so a lone voter need not wait.
		err = c.setTimeouts(false)
	}
	if err != nil {
		return nil, errors.Join(err, c.close())
	}
	return c, nil
}

// setTimeouts sets the timeouts for a role. A leader beats ten times in its own timeout,
// which is most of what it does when idle, so its own is longer than its followers'.
func (c *consensus) setTimeouts(leading bool) error {
	timeout, config := electionTimeout, c.ReloadableConfig()
	if leading {
		timeout = leaderTimeout
	}
	if config.HeartbeatTimeout == timeout {
		return nil
	}
	config.HeartbeatTimeout, config.ElectionTimeout = timeout, timeout
	return c.ReloadConfig(config)
}

func (c *consensus) close() error {
	c.closing.Do(func() { close(c.closed) })
	stopped := c.Shutdown()
	err := c.transport.Close()
	c.transport.CloseStreams()
	return errors.Join(err, stopped.Error(), c.log.Close())
}

// wait returns a future's error, or gives up when c closes. Raft never answers some futures that are queued when it shuts down.
func (c *consensus) wait(future raft.Future) error {
	result := make(chan error, 1)
	go func() { result <- future.Error() }()
	select {
	case err := <-result:
		return err
	case <-c.closed:
		return raft.ErrRaftShutdown
	}
}

func (c *consensus) apply(r *roster.Roster) error {
	return c.wait(c.Apply(encodeRoster(r), raftTimeout))
}

func (c *consensus) barrier() error { return c.wait(c.Barrier(raftTimeout)) }

// isForeign reports whether this node leads with a log that lacks r, which its lineage has committed. The log is then not the lineage's:
//  1. A founder is restored from a backup of when it was alone, and leads a Raft of its own.
//  2. The other members, who have a leader of their own, tell it of a later roster.
func (c *consensus) isForeign(r *roster.Roster) bool {
	lacksRoster := func() bool { return c.lineage.Is(r.Lineage) && c.revision.Load() < r.Revision }
	return lacksRoster() && c.barrier() == nil && lacksRoster()
}

func (c *consensus) addNonvoter(id uint64) error {
	return c.wait(c.AddNonvoter(serverID(id), serverAddress(id), 0, raftTimeout))
}

func (c *consensus) addVoter(id uint64) error {
	return c.wait(c.AddVoter(serverID(id), serverAddress(id), 0, raftTimeout))
}

func (c *consensus) demote(id uint64) error {
	return c.wait(c.DemoteVoter(serverID(id), 0, raftTimeout))
}

func (c *consensus) removeServer(id uint64) error {
	return c.wait(c.RemoveServer(serverID(id), 0, raftTimeout))
}

func (c *consensus) transferLead(id uint64) error {
	return c.wait(c.LeadershipTransferToServer(serverID(id), serverAddress(id)))
}

// servers maps the nodes that Raft knows to whether they vote.
func (c *consensus) servers() map[uint64]bool {
	servers := map[uint64]bool{}
	if c == nil {
		return servers
	}
	for _, server := range c.GetConfiguration().Configuration().Servers {
		servers[nodeID(server.ID)] = server.Suffrage == raft.Voter
	}
	return servers
}

// onlyVoter returns the voter if there is just one, or zero.
func (c *consensus) onlyVoter() (only uint64) {
	for id, voter := range c.servers() {
		if voter && only != 0 {
			return 0
		}
		if voter {
			only = id
		}
	}
	return only
}

func (c *consensus) leader() uint64 {
	if c == nil {
		return 0
	}
	_, id := c.LeaderWithID()
	return nodeID(id)
}

func (c *consensus) lastIndex() uint64 {
	if c == nil {
		return 0
	}
	return c.LastIndex()
}
