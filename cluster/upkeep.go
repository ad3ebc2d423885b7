package cluster

import (
	"errors"
	"os"
	"path/filepath"
	"time"

	"github.com/dcc-cache/dcc/internal/loop"
	"github.com/dcc-cache/dcc/internal/trouble"
)

// The effects of trouble with the folder.
const (
	cannotReturn = "this node may not return to its cluster after a restart"
	cannotVote   = "this node cannot vote on the roster, though it shares as usual"
)

// rewriteRemedy is for a file whose content the node still has.
const rewriteRemedy = "delete it while the node runs, and the node writes it again"

// keepFolder mends the node's files, and gets its seat in Raft back when the disk allows.
func (n *Node) keepFolder() {
	for loop.Beat(n.ctx, 2*time.Second) {
		n.adopting.Lock()
		err := n.saveFiles()
		n.adopting.Unlock()
		if errors.Is(err, errInUse) { // the folder was deleted, and another node has started in its place
			n.standAside(err)
		}
		n.followLineage()
		n.replaceLostLog()
	}
}

// Check is Folder.Check for a running node, which first writes again what is merely missing.
func (n *Node) Check() error {
	n.adopting.Lock()
	err := n.saveFiles()
	n.adopting.Unlock()
	n.restarting.Lock()
	defer n.restarting.Unlock()
	if n.ctx.Err() != nil {
		return err
	}
	if c := n.raft.Load(); c != nil {
		return errors.Join(err, c.log.Err())
	}
	return errors.Join(err, n.seat.failure)
}

// saveFiles brings the folder up to date with what the node knows. It leaves a damaged
// file as it is, for a person to look at. The caller holds n.adopting.
func (n *Node) saveFiles() error {
	if n.ctx.Err() != nil {
		return nil //nolint:nilerr // a node that has stopped or left must write nothing
	}
	_ = os.MkdirAll(n.config.Dir, 0o700) // the lock then fails too
	err := lockError(n.config.Dir, n.lock.Renew())
	if err == nil {
		err = errors.Join(n.saveOwnKey(), n.saveOwnRoster())
	}
	n.troubles.Set(cannotReturn, err)
	return err
}

func (n *Node) saveOwnKey() error {
	path := filepath.Join(n.config.Dir, identityFile)
	stored, err := loadKey(path)
	if err == nil && stored.Equal(n.privateKey) {
		return nil
	}
	if errors.Is(err, os.ErrNotExist) {
		return installKey(n.config.Dir, n.privateKey)
	}
	next, nextErr := loadKey(filepath.Join(n.config.Dir, nextIdentityFile))
	if err == nil && nextErr == nil && next.Equal(n.privateKey) {
		return installKey(n.config.Dir, n.privateKey)
	}
	if err == nil {
		return trouble.Damaged(path, errors.New("it has another key"), rewriteRemedy)
	}
	return trouble.WithRemedy(err, rewriteRemedy)
}

func (n *Node) saveOwnRoster() error {
	current := n.roster.Load()
	stored, err := loadRoster(n.config.Dir)
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return trouble.WithRemedy(err, rewriteRemedy)
	}
	if err == nil && stored.Lineage == current.Lineage && stored.Revision == current.Revision {
		return nil
	}
	return saveRoster(n.config.Dir, current)
}
