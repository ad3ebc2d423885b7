package cluster

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"errors"
	"os"
	"path/filepath"

	"github.com/dcc-cache/dcc/cluster/internal/roster"
	"github.com/dcc-cache/dcc/internal/jsonrecord"
	"github.com/dcc-cache/dcc/internal/safefile"
	"github.com/dcc-cache/dcc/internal/trouble"
)

const (
	identityFile   = "identity.json"
	identityFormat = 1
	// nextIdentityFile has a new key until its roster is saved, so that no crash looks like damage.
	nextIdentityFile = "identity.next.json"

	identityRemedy = "restore it, or stop the node, run `dcc rekey` and join again"
)

// An identity is a node's key, as it is stored.
type identity struct {
	Seed []byte `json:"ed25519_seed"`

	Unknown jsonrecord.Unknown `json:",unknown"`
}

func newIdentity() *identity {
	seed := make([]byte, ed25519.SeedSize)
	_, _ = rand.Read(seed) // It never fails.
	return &identity{Seed: seed}
}

func (id *identity) privateKey() ed25519.PrivateKey { return ed25519.NewKeyFromSeed(id.Seed) }

func (id *identity) publicKey() ed25519.PublicKey { return roster.PublicKey(id.privateKey()) }

func (id *identity) nodeID() uint64 { return roster.IDOf(id.publicKey()) }

func (id *identity) hasKeyOf(other *identity) bool { return bytes.Equal(id.Seed, other.Seed) }

func (id *identity) isIn(r *roster.Roster) bool {
	_, isMember := r.Member(id.publicKey())
	return isMember
}

func loadIdentity(path string) (*identity, error) {
	saved, err := trouble.Load[jsonrecord.Wrapped[identity]](path, identityFormat, identityRemedy)
	if err != nil {
		return nil, err
	}
	id := saved.Record
	if len(id.Seed) != ed25519.SeedSize {
		return nil, trouble.Damaged(path, errors.New("it has no key"), identityRemedy)
	}
	return &id, nil
}

func saveIdentity(path string, id *identity) error {
	if err := safefile.Save(path, identityFormat, jsonrecord.Wrap(id)); err != nil {
		return trouble.Unwritable(path, err)
	}
	return nil
}

// installIdentity gives a new key its proper name, once its roster is saved.
func installIdentity(dir string, id *identity) error {
	if err := saveIdentity(filepath.Join(dir, identityFile), id); err != nil {
		return err
	}
	_ = os.Remove(filepath.Join(dir, nextIdentityFile)) // A leftover is never read.
	return nil
}
