package cluster

import (
	"crypto/ed25519"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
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
)

type identity struct {
	Seed []byte `json:"ed25519_seed"`
}

func (n *Node) path(name string) string { return filepath.Join(n.config.Dir, name) }

// openDir locks the folder, and returns the node's key and its roster, if it has one.
func (n *Node) openDir() (ed25519.PrivateKey, *roster.Roster, error) {
	err := os.MkdirAll(n.config.Dir, 0o700)
	var lock *bbolt.DB // bbolt has a file lock for every platform
	if err == nil {
		lock, err = bbolt.Open(n.path("lock"), 0o600, &bbolt.Options{Timeout: 500 * time.Millisecond})
	}
	if errors.Is(err, bolterrors.ErrTimeout) {
		return nil, nil, fmt.Errorf("another dcc is using %s: stop it, or give this one its own --data", n.config.Dir)
	}
	if err != nil {
		return nil, nil, fmt.Errorf("cannot use the data folder (%w): choose another with --data", err)
	}
	n.closers = append(n.closers, lock.Close)

	id, err := safefile.LoadOrCreate(n.path(identityFile), identityFormat, func() (identity, error) {
		seed := make([]byte, ed25519.SeedSize)
		_, err := rand.Read(seed)
		return identity{seed}, err
	})
	if err == nil && len(id.Seed) != ed25519.SeedSize {
		err = fmt.Errorf("%s holds no key: restore it, or start over with another --data", n.path(identityFile))
	}
	if err != nil {
		return nil, nil, err
	}
	key := ed25519.NewKeyFromSeed(id.Seed)

	r, err := safefile.Load[*roster.Roster](n.path(rosterFile), rosterFormat)
	if errors.Is(err, os.ErrNotExist) {
		return key, nil, nil
	}
	if err == nil {
		if err = r.Check(); err != nil {
			err = fmt.Errorf("%s is damaged (%w): restore it, or delete it and join again", n.path(rosterFile), err)
		}
	}
	return key, r, err
}

// use makes r the node's roster. It takes effect even if it cannot be saved.
func (n *Node) use(r *roster.Roster) error {
	n.roster.Store(r)
	n.mesh.SetRoster(r)
	n.notify()
	return safefile.Save(n.path(rosterFile), rosterFormat, r)
}

// adopt uses a roster that Raft has committed, whether it came by Raft or from a member that saw it first.
func (n *Node) adopt(r *roster.Roster) {
	n.adopting.Lock()
	defer n.adopting.Unlock()
	if current := n.roster.Load(); n.ctx.Err() != nil || r.Check() != nil || r.Revision <= current.Revision || r.Pin() != current.Pin() {
		return
	}
	if err := n.use(r); err != nil {
		n.config.Logger.Warn("cannot save the roster", "error", err)
	}
}

func (n *Node) encodeRoster() []byte {
	data, _ := json.Marshal(n.roster.Load()) // its types cannot fail
	return data
}

func (n *Node) mergeRoster(data []byte) {
	var r *roster.Roster
	if json.Unmarshal(data, &r) == nil {
		n.adopt(r)
	}
}
