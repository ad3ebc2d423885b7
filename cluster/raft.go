package cluster

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"

	"github.com/dcc-cache/dcc/cluster/internal/mesh"
)

const raftTimeout = 2 * time.Second

// consensus is Raft with its stores. A server's address is its node ID, which
// the mesh resolves, so that voters can move.
type consensus struct {
	*raft.Raft
	store     *raftboltdb.BoltStore
	transport *raft.NetworkTransport
}

func serverID(id uint64) raft.ServerID { return raft.ServerID(strconv.FormatUint(id, 16)) }

func serverAddress(id uint64) raft.ServerAddress { return raft.ServerAddress(serverID(id)) }

func nodeID[S ~string](server S) uint64 {
	id, _ := strconv.ParseUint(string(server), 16, 64)
	return id
}

func (n *Node) startRaft() (*consensus, error) {
	r := n.roster.Load()
	// Named for the cluster, so that a node that changes clusters starts a clean log.
	pin := r.Pin()
	dir := n.path(fmt.Sprintf("raft-%x", pin[:4]))
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	quiet := hclog.NewNullLogger()
	snapshots, err := raft.NewFileSnapshotStoreWithLogger(dir, 1, quiet)
	if err != nil {
		return nil, err
	}
	c := &consensus{}
	if c.store, err = raftboltdb.NewBoltStore(filepath.Join(dir, "log.db")); err != nil {
		return nil, fmt.Errorf("cannot open the roster's log in %s: %w", dir, err)
	}
	c.transport = raft.NewNetworkTransportWithConfig(&raft.NetworkTransportConfig{
		Stream: streamLayer{n.mesh.Service(mesh.RaftService), n.id}, MaxPool: 2, Timeout: raftTimeout, Logger: quiet,
	})
	config := raft.DefaultConfig()
	config.LocalID, config.Logger = serverID(n.id), quiet
	config.HeartbeatTimeout, config.ElectionTimeout, config.LeaderLeaseTimeout = raftTimeout+1, raftTimeout+1, raftTimeout
	config.CommitTimeout, config.SnapshotThreshold, config.TrailingLogs = time.Second, 64, 64
	config.ShutdownOnRemove = false
	if c.Raft, err = raft.NewRaft(config, fsm{n}, c.store, c.store, snapshots, c.transport); err != nil {
		return nil, errors.Join(err, c.transport.Close(), c.store.Close())
	}
	if len(r.Members) == 1 && c.LastIndex() == 0 {
		err = c.BootstrapCluster(raft.Configuration{Servers: []raft.Server{{ID: serverID(n.id), Address: serverAddress(n.id)}}}).Error()
	}
	if err == nil {
		// A shorter heartbeat makes Raft look for a leader now, so a lone voter need not wait.
		reload := c.ReloadableConfig()
		reload.HeartbeatTimeout = raftTimeout
		err = c.ReloadConfig(reload)
	}
	if err != nil {
		return nil, errors.Join(err, c.close())
	}
	return c, nil
}

func (c *consensus) close() error {
	stopped := c.Shutdown()
	err := c.transport.Close()
	c.transport.CloseStreams()
	return errors.Join(err, stopped.Error(), c.store.Close())
}

// seats maps the servers that Raft knows to whether they vote.
func (c *consensus) seats() map[uint64]bool {
	seats := map[uint64]bool{}
	for _, server := range c.GetConfiguration().Configuration().Servers {
		seats[nodeID(server.ID)] = server.Suffrage == raft.Voter
	}
	return seats
}

func (c *consensus) leader() uint64 {
	_, id := c.LeaderWithID()
	return nodeID(id)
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
}

func (s streamLayer) Dial(address raft.ServerAddress, timeout time.Duration) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	return s.service.Dial(ctx, nodeID(address))
}

func (s streamLayer) Accept() (net.Conn, error) {
	_, conn, err := s.service.Accept()
	return conn, err
}

func (s streamLayer) Close() error    { return s.service.Close() }
func (s streamLayer) Addr() net.Addr  { return s }
func (s streamLayer) Network() string { return "dcc" }
func (s streamLayer) String() string  { return string(serverAddress(s.self)) }
