package node

import (
	"context"
	"encoding/binary"
	"errors"
	"path/filepath"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo"
	"github.com/dcc-cache/dcc/ifrontend"
	"github.com/dcc-cache/dcc/internal/manager"
)

// A Cache is a node without its front end and its cluster, so that a simulation can supply those.
type Cache struct {
	Memory    *dsm.Node
	Directory *gdo.Directory
	Manager   *manager.Manager
	origin    *ifrontend.Client
}

// CacheConfig sets up a Cache. It fills in Manager's Directory.
type CacheConfig struct {
	Memory  dsm.Config
	Notices dsm.Transport
	Copies  int
	Manager manager.Config
}

// OpenCache starts the shared memory and what is built on it.
func OpenCache(config CacheConfig) (*Cache, error) {
	memory, err := dsm.Start(config.Memory)
	if err != nil {
		return nil, err
	}
	c := &Cache{Memory: memory, origin: config.Manager.Origin}
	c.Directory, err = gdo.Open(gdo.Config{
		Self: config.Memory.Self, Memory: memory, Notices: config.Notices, Timeout: config.Memory.Timeout,
		Seed: binary.LittleEndian.Uint64(config.Manager.Secret), Copies: config.Copies, Ledger: filepath.Join(config.Memory.Dir, "purges"),
	})
	if err != nil {
		return nil, errors.Join(err, memory.Exit(context.Background()))
	}
	config.Manager.Directory = c.Directory
	c.Manager = manager.New(config.Manager)
	return c, nil
}

// Settle gives a starting node a moment to take over its shards and register
// what it holds. Requests would work before that, but might miss.
func (c *Cache) Settle(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	if _ = c.Memory.Ready(ctx); len(c.Memory.Live()) > 1 { // alone, only its own index matters
		_ = c.Directory.Settle(ctx)
	}
}

// Close hands the node's shards over, for as long as ctx allows, and stops.
func (c *Cache) Close(ctx context.Context) error {
	c.Manager.Close()
	c.origin.Close()
	settle, cancel := context.WithTimeout(ctx, 200*time.Millisecond)
	defer cancel()
	_ = c.Directory.Settle(settle)
	err := c.Directory.Close()
	if exit := c.Memory.Exit(ctx); !errors.Is(exit, ctx.Err()) { // the directory heals without a handover
		err = errors.Join(err, exit)
	}
	return err
}
