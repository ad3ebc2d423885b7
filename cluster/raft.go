package cluster

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"strconv"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"

	"github.com/dcc-cache/dcc/cluster/internal/mesh"
	"github.com/dcc-cache/dcc/cluster/internal/raftlog"
	"github.com/dcc-cache/dcc/cluster/internal/roster"
	"github.com/dcc-cache/dcc/internal/net/peer"
)

const raftTimeout = 2 * time.Second

// consensus is Raft with its stores. A server's address is its node ID, which
// the mesh resolves, so that voters can move.
type consensus struct {
	*raft.Raft
	lineage   roster.Lineage
	log       *raftlog.Log
	transport *raft.NetworkTransport
}

func serverID(id uint64) raft.ServerID { return raft.ServerID(strconv.FormatUint(id, 16)) }

func serverAddress(id uint64) raft.ServerAddress { return raft.ServerAddress(serverID(id)) }

func nodeID[S ~string](server S) uint64 {
	id, _ := strconv.ParseUint(string(server), 16, 64)
	return id
}

// startRaft takes over log, and closes it if it fails.
func (n *Node) startRaft(r *roster.Roster, log *raftlog.Log) (*consensus, error) {
	lineage := r.Lineage
	quiet := hclog.NewNullLogger()
	c := &consensus{lineage: lineage, log: log}
	c.transport = raft.NewNetworkTransportWithConfig(&raft.NetworkTransportConfig{
		Stream: streamLayer{n.mesh.Service(mesh.RaftService), n.id, lineage}, MaxPool: 2, Timeout: raftTimeout, Logger: quiet,
	})
	log.CutOff = func() {
		_ = c.transport.Close()
		c.transport.CloseStreams()
	}
	config := raft.DefaultConfig()
	config.LocalID, config.Logger = serverID(n.id), quiet
	config.HeartbeatTimeout, config.ElectionTimeout, config.LeaderLeaseTimeout = raftTimeout+1, raftTimeout+1, raftTimeout
	// Live members are sent each new roster at once, so they need not hear soon from Raft that it is committed.
	config.CommitTimeout, config.SnapshotThreshold, config.TrailingLogs = 3*time.Second, 64, 64
	config.ShutdownOnRemove = false
	var err error
	c.Raft, err = raft.NewRaft(config, fsm{n}, log, log, log.Snapshots, c.transport)
	if err != nil {
		return nil, errors.Join(err, c.transport.Close(), log.Close())
	}
	founds := lineage.Founder == n.id && r.Revision == lineage.First
	if (founds || len(r.Members) == 1) && c.LastIndex() == 0 {
		err = c.BootstrapCluster(raft.Configuration{Servers: []raft.Server{{ID: serverID(n.id), Address: serverAddress(n.id)}}}).Error()
	}
	if err == nil {
		// A shorter heartbeat makes Raft look for a leader now, so a lone voter need not wait.
		err = c.pace(false)
	}
	if err != nil {
		return nil, errors.Join(err, c.close())
	}
	return c, nil
}

// pace sets the timeouts for a role. A leader beats ten times in its own timeout,
// which is most of what it does when idle, so its own is longer than its followers'.
func (c *consensus) pace(leading bool) error {
	timeout, config := raftTimeout, c.ReloadableConfig()
	if leading {
		timeout = raftTimeout * 5 / 2
	}
	if config.HeartbeatTimeout == timeout {
		return nil
	}
	config.HeartbeatTimeout, config.ElectionTimeout = timeout, timeout
	return c.ReloadConfig(config)
}

func (c *consensus) close() error {
	stopped := c.Shutdown()
	err := c.transport.Close()
	c.transport.CloseStreams()
	return errors.Join(err, stopped.Error(), c.log.Close())
}

// seats maps the servers that Raft knows to whether they vote.
func (c *consensus) seats() map[uint64]bool {
	seats := map[uint64]bool{}
	if c == nil {
		return seats
	}
	for _, server := range c.GetConfiguration().Configuration().Servers {
		seats[nodeID(server.ID)] = server.Suffrage == raft.Voter
	}
	return seats
}

// onlyVoter returns the voter if there is just one, or zero.
func (c *consensus) onlyVoter() (only uint64) {
	for id, voter := range c.seats() {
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

// fsm is trivial because each log entry is a whole roster.
type fsm struct{ node *Node }

func (f fsm) Apply(entry *raft.Log) any {
	f.node.mergeRoster(entry.Data)
	return nil
}

func (f fsm) Snapshot() (raft.FSMSnapshot, error) { return snapshot(f.node.encodeRoster()), nil }

func (f fsm) Restore(source io.ReadCloser) error {
	data, err := io.ReadAll(io.LimitReader(source, maxControl))
	f.node.mergeRoster(data)
	return errors.Join(err, source.Close())
}

type snapshot []byte

func (s snapshot) Persist(sink raft.SnapshotSink) error {
	if _, err := sink.Write(s); err != nil {
		return errors.Join(err, sink.Cancel())
	}
	return sink.Close()
}

func (snapshot) Release() {}

type streamLayer struct {
	service *mesh.Service
	self    uint64
	lineage roster.Lineage
}

// greeting keeps the logs of two lineages apart.
func (s streamLayer) greeting() []byte {
	return binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(nil, s.lineage.Recoveries), s.lineage.Founder)
}

func (s streamLayer) Dial(address raft.ServerAddress, timeout time.Duration) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	return peer.Dialer(s.service.Dial).Greeting(s.greeting()...)(ctx, nodeID(address))
}

func (s streamLayer) Accept() (net.Conn, error) {
	for {
		_, conn, err := s.service.Accept()
		if err != nil {
			return nil, err
		}
		got := make([]byte, len(s.greeting()))
		_ = conn.SetReadDeadline(time.Now().Add(raftTimeout / 4))
		if _, err := io.ReadFull(conn, got); err == nil && bytes.Equal(got, s.greeting()) && conn.SetReadDeadline(time.Time{}) == nil {
			return conn, nil
		}
		_ = conn.Close()
	}
}

func (s streamLayer) Close() error    { return s.service.Close() }
func (s streamLayer) Addr() net.Addr  { return s }
func (s streamLayer) Network() string { return "dcc" }
func (s streamLayer) String() string  { return string(serverAddress(s.self)) }
