package cluster

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/dcc-cache/dcc/cluster/internal/roster"
	"github.com/dcc-cache/dcc/internal/safefile"
)

const (
	identityFile   = "identity.json"
	identityFormat = 1
	rosterFile     = "roster.json"
	rosterFormat   = 1
	raftPrefix     = "raft-"
)

type identity struct {
	Seed []byte `json:"ed25519_seed"`
}

var errInUse = errors.New("another dcc is using")

func lockDir(dir string) (unlock func() error, err error) {
	var lock *bbolt.DB // bbolt has a file lock for every platform
	if err = os.MkdirAll(dir, 0o700); err == nil {
		lock, err = bbolt.Open(filepath.Join(dir, "lock"), 0o600, &bbolt.Options{Timeout: 500 * time.Millisecond})
	}
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return nil, fmt.Errorf("%w %s: stop it, or give this one its own --data", errInUse, dir)
	case errors.Is(err, bolterrors.ErrInvalid), errors.Is(err, bolterrors.ErrChecksum):
		return nil, fmt.Errorf("%s is damaged: delete it", filepath.Join(dir, "lock"))
	case err != nil:
		return nil, fmt.Errorf("cannot use the data folder (%w): choose another with --data", err)
	}
	return lock.Close, nil
}

// load returns a folder's key and roster, or neither if it has no member.
func load(dir string) (ed25519.PrivateKey, *roster.Roster, error) {
	r, err := safefile.Load[*roster.Roster](filepath.Join(dir, rosterFile), rosterFormat)
	if errors.Is(err, os.ErrNotExist) {
		return nil, nil, nil
	} else if err != nil {
		return nil, nil, err
	}
	id, err := safefile.Load[identity](filepath.Join(dir, identityFile), identityFormat)
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return nil, nil, err
	}
	if len(id.Seed) != ed25519.SeedSize || r.Check() != nil {
		return nil, nil, fmt.Errorf("the key or the roster in %s is damaged: restore it, or run `dcc rekey` and join again", dir)
	}
	key := ed25519.NewKeyFromSeed(id.Seed)
	if _, member := r.Member(roster.PublicKey(key)); !member { // a crash came between saving the two
		return nil, nil, nil
	}
	return key, r, nil
}

func saveRoster(dir string, r *roster.Roster) error {
	return safefile.Save(filepath.Join(dir, rosterFile), rosterFormat, r)
}

func saveIdentity(dir string, key ed25519.PrivateKey) error {
	return safefile.Save(filepath.Join(dir, identityFile), identityFormat, identity{key.Seed()})
}

// removeLogs removes the Raft logs in dir, but for the one named.
func removeLogs(dir, except string) (err error) {
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		if name := entry.Name(); strings.HasPrefix(name, raftPrefix) && name != except {
			err = errors.Join(err, os.RemoveAll(filepath.Join(dir, name)))
		}
	}
	return err
}

func forget(dir string) error {
	return errors.Join(os.RemoveAll(filepath.Join(dir, rosterFile)), os.RemoveAll(filepath.Join(dir, identityFile)), removeLogs(dir, ""))
}

// A Folder is the data folder of a node that is not running.
type Folder struct {
	dir    string
	unlock func() error
}

// OpenFolder locks a folder, as a running node would.
func OpenFolder(dir string) (*Folder, error) {
	if _, err := os.Stat(filepath.Join(dir, "lock")); err != nil {
		return nil, fmt.Errorf("no node has run in %s: name its folder with --data", dir)
	}
	unlock, err := lockDir(dir)
	if errors.Is(err, errInUse) {
		return nil, fmt.Errorf("a node is running in %s: stop it first", dir)
	} else if err != nil {
		return nil, err
	}
	return &Folder{dir, unlock}, nil
}

// Close unlocks the folder.
func (f *Folder) Close() error { return f.unlock() }

// Check reads the key and the roster.
func (f *Folder) Check() error {
	_, _, err := load(f.dir)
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
	return saveRoster(f.dir, r.Recovered(roster.IDOf(roster.PublicKey(key)), time.Now()))
}
