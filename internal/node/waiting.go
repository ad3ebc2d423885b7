package node

import (
	"context"
	"crypto/sha256"
	"errors"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"time"

	"github.com/dcc-cache/dcc/internal/loop"
)

// waitingDir has the cache of a new machine for as long as it waits to join, which may be days.
// It is apart from cacheDir, so that a long download cannot keep the node from becoming a member.
const waitingDir = "cache-waiting"

// cacheFolderIn returns where the node of a data folder has its cache.
func cacheFolderIn(data string) string {
	own, waiting := filepath.Join(data, cacheDir), filepath.Join(data, waitingDir)
	if isAbsent(own) && !isAbsent(waiting) {
		return waiting
	}
	return own
}

func isAbsent(path string) bool {
	_, err := os.Lstat(path)
	return errors.Is(err, fs.ErrNotExist)
}

// mayWaitOnDisk reports whether a stand-in may keep its cache in waitingDir. Beside another cache, that would outgrow --cache-size.
func (n *Node) mayWaitOnDisk(cause error) bool {
	return errors.Is(cause, errStillJoining) && isAbsent(filepath.Join(n.settings.Data, cacheDir))
}

// openOnWaitingDisk opens a stand-in whose cache the member will take over.
// Its IDs are random, as a lone founder's are, since the cluster will hear of what it has written under them.
func (n *Node) openOnWaitingDisk(cause error) (*core, error) {
	s := &standIn{id: rand.Uint64() | 1, name: n.settings.Name, hasDisk: true, cause: cause}
	config := n.standInConfig(s.id)
	config.Memory.Dir = filepath.Join(n.settings.Data, waitingDir)
	config.Memory.DiskLimit = int64(n.settings.CacheSize)
	config.Memory.DiskFloor = int64(n.settings.MinFree)
	secret := sha256.Sum256([]byte("waiting cache " + n.settings.Join)) // It is the same after a restart.
	config.Manager.Secret = secret[:]
	return openStandInCore(s, config)
}

// releaseWaitingCache replaces a stand-in that has the disk by one that has not, and returns that.
// The member gets the cache, unless a request goes on using it.
func (n *Node) releaseWaitingCache(ctx context.Context, waiting *core) (*core, error) {
	next, err := n.openInMemory(errStillJoining)
	if err != nil {
		return waiting, err
	}
	n.changeCore(next)
	// The other members already count on this one, so it cannot wait long.
	patience, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	for !waiting.requests.TryLock() {
		if !loop.Sleep(patience, 20*time.Millisecond) {
			n.upkeep.Go(func() {
				n.retire(ctx, waiting)
				n.dropWaitingCache()
			})
			return next, nil
		}
	}
	_ = closeCache(waiting.cache) // It served alone, so it has nothing to hand over.
	n.adoptWaitingCache()
	return next, nil
}

// adoptWaitingCache makes what is in waitingDir the member's cache, unless that has one. Neither may be open.
func (n *Node) adoptWaitingCache() {
	err := os.Rename(filepath.Join(n.settings.Data, waitingDir), filepath.Join(n.settings.Data, cacheDir))
	if err != nil {
		n.dropWaitingCache()
	}
}

func (n *Node) dropWaitingCache() {
	_ = os.RemoveAll(filepath.Join(n.settings.Data, waitingDir)) // The next start tries again.
}
