package cluster

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/dcc-cache/dcc/cluster/internal/filelock"
	"github.com/dcc-cache/dcc/cluster/internal/raftlog"
	"github.com/dcc-cache/dcc/internal/trouble"
)

// A Folder is the data folder of a node that is not running.
type Folder struct {
	dir  string
	lock *filelock.Lock
}

// OpenFolder locks a folder, as a running node would.
func OpenFolder(dir string) (*Folder, error) {
	used := slices.ContainsFunc([]string{lockFile, identityFile, rosterFile}, func(name string) bool {
		_, err := os.Stat(filepath.Join(dir, name))
		return err == nil
	})
	if !used {
		return nil, fmt.Errorf("no node has run in %s: name its folder with --data", dir)
	}
	lock, err := lockDir(dir)
	if errors.Is(err, errInUse) {
		return nil, fmt.Errorf("a node is running in %s: stop it first", dir)
	}
	if err != nil {
		return nil, err
	}
	return &Folder{dir, lock}, nil
}

// Close unlocks the folder.
func (f *Folder) Close() error { return f.lock.Close() }

// Check reads the key, the roster and Raft's log. Its error joins one for each file that is missing or damaged.
func (f *Folder) Check() error {
	key, r, err := load(f.dir)
	logs := logsIn(f.dir)
	if r != nil {
		logs = []string{logDir(f.dir, r)}
		if awaitsFirstLog(f.dir, r, key.nodeID()) {
			return nil
		}
	}
	for _, log := range logs {
		err = errors.Join(err, raftlog.Verify(log))
	}
	return err
}

// Forget deletes the key and the roster, so that the next start is that of a new node.
func (f *Folder) Forget() error { return forget(f.dir) }

// Recover is Node.Recover, with effect from the next start.
func (f *Folder) Recover() error {
	key, r, err := load(f.dir)
	if err != nil {
		return err
	}
	if r == nil {
		return fmt.Errorf("%s has no roster: run this on a member", f.dir)
	}
	if err := guardStoppedRecovery(key, r, f.Check() == nil); err != nil {
		return err
	}
	next := r.Recovered(key.nodeID(), time.Now())
	// If the roster came from a backup, an earlier recovery may have left a log of the same name.
	log := logDir(f.dir, next)
	if err := os.RemoveAll(log); err != nil {
		return trouble.Unwritable(log, err)
	}
	return saveRoster(f.dir, next)
}
