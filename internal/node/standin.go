package node

import (
	"context"
	"crypto/rand"
	"errors"
	"path/filepath"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/cluster"
	"github.com/dcc-cache/dcc/internal/loop"
	"github.com/dcc-cache/dcc/internal/trouble"
)

// standInID is the node ID of a stand-in that serves from memory, which no other node ever hears of.
const standInID = 1

// noFolder is a path that no system accepts. A store that cannot open its folder keeps small documents in memory.
var noFolder = filepath.Join("\x00", cacheDir)

// The effects of having a stand-in.
const (
	servesAlone      = "this node serves alone"
	servesFromMemory = "this node serves alone and from memory"
)

// A standIn is the state of a core that serves while the node has no key or no roster to use.
// It leaves the member's cache on disk alone, since what is there belongs with that key and that cluster.
// So the member's core can open while the stand-in's requests go on.
type standIn struct {
	id   uint64
	name string
	// hasDisk says that it keeps its cache in waitingDir, and not in memory.
	hasDisk bool

	mu    sync.Mutex // guards the fields below
	cause error
	// folder holds the folder's lock, if that can be had.
	folder *cluster.Folder
}

func (n *Node) openStandIn(cause error) (*core, error) {
	open := n.openInMemory
	if n.mayWaitOnDisk(cause) {
		open = n.openOnWaitingDisk
	}
	c, err := open(cause)
	if err == nil {
		n.standBy(c.standIn, cause)
	}
	return c, err
}

func (n *Node) openInMemory(cause error) (*core, error) {
	config := n.standInConfig(standInID)
	config.Memory.Dir = noFolder
	config.Memory.DiskLimit = config.Memory.MemoryLimit
	config.Manager.Secret = []byte(rand.Text())
	return openStandInCore(&standIn{id: standInID, name: n.settings.Name, cause: cause}, config)
}

func (n *Node) standInConfig(id uint64) CacheConfig {
	network := newUnplugged()
	network.site = id
	config := n.cacheConfig()
	config.Memory.Self = id
	config.Memory.Transport = newUnplugged()
	config.Notices = newUnplugged()
	config.Links.Network = network
	config.Links.Cluster = newUnplugged()
	config.Manager.OneMachine = n.settings.PeerListen.IsLoopback()
	return config
}

func openStandInCore(s *standIn, config CacheConfig) (*core, error) {
	cache, err := OpenCache(config)
	if err != nil {
		return nil, err
	}
	return &core{cache: cache, standIn: s}, nil
}

func (s *standIn) effect() string {
	if s.hasDisk {
		return servesAlone
	}
	return servesFromMemory
}

// standBy records why the node cannot be a member, and keeps other processes out of its folder.
func (n *Node) standBy(s *standIn, cause error) {
	n.troubles.Set(s.effect(), cause)
	var folder *cluster.Folder
	if !errors.Is(cause, errStillJoining) { // An attempt that goes on has the lock.
		folder, _ = cluster.OpenFolder(n.settings.Data) // if it cannot be locked, cause says why
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.cause = cause
	s.folder = folder
}

func (s *standIn) unlockFolder() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.folder != nil {
		_ = s.folder.Close()
		s.folder = nil
	}
}

// reason returns why the node is not a member.
func (s *standIn) reason() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.cause
}

// refusal is the answer to what only a member can do.
func (s *standIn) refusal() error {
	return errors.New(trouble.Warning(s.effect(), trouble.Split(s.reason())[0]))
}

// check names the damaged files in the folder, or else what keeps the node out of it.
func (s *standIn) check() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.folder != nil {
		if err := s.folder.Check(); err != nil {
			return err
		}
	}
	return s.cause
}

// replaceStandIn tries to become a member until it has, or ctx ends.
func (n *Node) replaceStandIn(ctx context.Context, old *core) {
	for err := old.standIn.reason(); loop.Sleep(ctx, pauseAfter(err)); {
		if !errors.Is(err, errStillJoining) {
			old.standIn.unlockFolder()
			n.entering = n.startEntering(ctx)
		}
		err = n.becomeMember(ctx)
		if err == nil {
			return
		}
		old = n.core.Load()
		if ctx.Err() == nil {
			n.standBy(old.standIn, err)
		}
	}
}

// pauseAfter returns how long a stand-in waits before its next try.
func pauseAfter(err error) time.Duration {
	switch {
	case errors.Is(err, errStillJoining), errors.Is(err, errTakingNewKey):
		return 0
	case trouble.Is(err):
		return upkeepPeriod
	}
	return 15 * upkeepPeriod // The other nodes need not often hear an invite that they have refused.
}

// becomeMember replaces the stand-in, if the attempt to enter succeeds. After a failure, the node may have another stand-in.
func (n *Node) becomeMember(ctx context.Context) error {
	member, err := n.entering.next(ctx, nil)
	if err != nil {
		return err
	}
	old := n.core.Load()
	if old.standIn.hasDisk {
		old, err = n.releaseWaitingCache(ctx, old)
		if err != nil {
			return errors.Join(err, member.Close())
		}
	}
	next, err := n.openCore(ctx, member)
	if err != nil {
		return err
	}
	n.changeCore(next)
	n.retire(ctx, old)
	return nil
}

func (n *Node) changeCore(next *core) {
	n.reloading.Lock()
	defer n.reloading.Unlock()
	next.cache.Manager.SetPolicy(n.current.Load().rules) // there may have been a reload since it opened
	n.core.Store(next)
	if next.standIn == nil {
		n.troubles.Set(servesAlone, nil)
		n.troubles.Set(servesFromMemory, nil)
	}
}

// retire closes a core that was replaced, once its last request has ended, or the node stops.
func (n *Node) retire(ctx context.Context, old *core) {
	for !old.requests.TryLock() {
		if !loop.Sleep(ctx, time.Second) {
			break
		}
	}
	_ = closeCache(old.cache) // It served alone, so it has nothing to hand over.
}

// hold returns the current core, which stays open until release.
func (n *Node) hold() *core {
	for {
		c := n.core.Load()
		if c.requests.TryRLock() {
			return c
		}
	}
}

func (c *core) release() { c.requests.RUnlock() }
