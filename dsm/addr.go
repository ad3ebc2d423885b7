package dsm

import (
	"errors"

	"github.com/dcc-cache/dcc/dsm/internal/lrc"
	"github.com/dcc-cache/dcc/dsm/internal/store"
)

// The geometry of the mutable pages.
const (
	PageSize = lrc.PageSize
	Shards   = lrc.Shards
	// StaticSize is how many bytes from ShardBase a program may lay out itself.
	// They start as zeros, and take memory only where written.
	StaticSize = shardSize / 2

	shardSize  = 1 << 40
	extentBase = 1 << 63
)

// An Addr is a byte of a mutable page, or a whole sealed extent. It means the same on every node.
type Addr uint64

// A NodeID names a node. It is never zero.
type NodeID = uint64

// A Lock is any number below 2^32 - 256. Its shard is the number modulo Shards.
// A critical section that keeps to its lock's shard costs one round trip.
type Lock uint32

// ShardBase returns the first address of a shard.
func ShardBase(shard uint8) Addr { return Addr(shard) * shardSize }

func (a Addr) page() lrc.Page {
	return lrc.Page{Shard: uint8(a / shardSize), Index: uint32(a % shardSize / PageSize)}
}

func nameOf(id uint32) lrc.Name { return lrc.Name{Shard: uint8(id % Shards), Index: id / Shards} }

// Errors that operations end with, beside those of their context.
var (
	// ErrReset says that a shard which the process had used has lost its contents.
	ErrReset = lrc.ErrReset
	// ErrLeaseLost says that a release was refused, since the lock had gone to another process.
	ErrLeaseLost = lrc.ErrLeaseLost
	// ErrUnreachable says that a node has been silent for Config.Timeout, and has not spoken since.
	ErrUnreachable = lrc.ErrUnreachable
	// ErrNoRoom says that an extent does not fit, or that the disk failed.
	ErrNoRoom = store.ErrNoRoom
	// ErrGone says that no holder could supply an extent. The bytes read so far are good.
	ErrGone = store.ErrGone
	// ErrWithheld is the one cause for ExtentWriter.Abort that readers on other nodes get to see.
	ErrWithheld = errors.New("dsm: the writer withheld the extent")
	// ErrCorrupt says that the bytes read so far are not those that were written.
	ErrCorrupt = store.ErrCorrupt

	errExited = errors.New("dsm: the node has exited")
)
