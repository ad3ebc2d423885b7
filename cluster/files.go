package cluster

import (
	"errors"
	"os"
	"path/filepath"
	"sync"

	"github.com/dcc-cache/dcc/cluster/internal/filelock"
	"github.com/dcc-cache/dcc/cluster/internal/roster"
	"github.com/dcc-cache/dcc/internal/trouble"
)

// rewriteRemedy is for a file whose content the node still has.
const rewriteRemedy = "delete it while the node runs, and the node writes it again"

// files keeps the key and the roster of a running node in its data folder.
type files struct {
	self     *self
	dir      string
	identity *identity

	mu   sync.Mutex // It guards lock and the files.
	lock *filelock.Lock
}

// save brings the folder up to date. It leaves a damaged file as it is, for a person to look at.
//
// It looks at the lifetime only once it holds mu. Otherwise:
//  1. save finds that the node is a member.
//  2. The node leaves, and forget deletes the key.
//  3. save writes the key again, and the next start is that of a removed node.
func (f *files) save(r *roster.Roster) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.self.life.ended() {
		return nil
	}
	_ = os.MkdirAll(f.dir, 0o700) // If this fails, so does the lock.
	err := lockError(f.dir, f.lock.Renew())
	if err == nil {
		err = errors.Join(f.saveIdentity(), f.saveRoster(r))
	}
	f.self.warnings.lasting.Set(cannotReturn, err)
	return err
}

func (f *files) saveIdentity() error {
	path := filepath.Join(f.dir, identityFile)
	stored, err := loadIdentity(path)
	if errors.Is(err, os.ErrNotExist) {
		return installIdentity(f.dir, f.identity)
	}
	if err != nil {
		return trouble.WithRemedy(err, rewriteRemedy)
	}
	if stored.hasKeyOf(f.identity) {
		return nil
	}
	next, err := loadIdentity(filepath.Join(f.dir, nextIdentityFile))
	if err == nil && next.hasKeyOf(f.identity) {
		return installIdentity(f.dir, f.identity)
	}
	return trouble.Damaged(path, errors.New("it has another key"), rewriteRemedy)
}

func (f *files) saveRoster(r *roster.Roster) error {
	stored, err := loadRoster(f.dir)
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return trouble.WithRemedy(err, rewriteRemedy)
	}
	if err == nil && stored.Lineage.Is(r.Lineage) && stored.Revision == r.Revision && stored.Level() == r.Level() {
		return nil
	}
	return saveRoster(f.dir, r)
}

// forget deletes the key, the roster and Raft's log.
func (f *files) forget() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	return forget(f.dir)
}

// unlock lets another process use the folder.
func (f *files) unlock() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.lock.Close()
}
