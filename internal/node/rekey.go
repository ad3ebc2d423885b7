package node

import (
	"context"
	"errors"
	"time"

	"github.com/dcc-cache/dcc/cluster"
	"github.com/dcc-cache/dcc/internal/loop"
)

var errTakingNewKey = errors.New("another running node has its key, as after cloning a disk, so it is joining again under a new one")

// stayMember makes the node a member whenever it can be one, until ctx ends.
func (n *Node) stayMember(ctx context.Context) {
	canJoinAgain := n.secret != nil || n.settings.Join != ""
	for running := true; running; running = loop.Beat(ctx, time.Second) {
		c := n.core.Load()
		switch {
		case c.standIn != nil:
			n.replaceStandIn(ctx, c)
		case !canJoinAgain:
			return
		case errors.Is(c.cluster.Aside(), cluster.ErrClone):
			if err := n.giveUpKey(ctx, c); err != nil {
				n.logger.Warn("cannot take a new key: stop the node, and run `dcc rekey`", "error", err)
				canJoinAgain = false
			}
		}
	}
}

// giveUpKey does what `dcc rekey` does, while a stand-in serves. The cache on disk stays.
func (n *Node) giveUpKey(ctx context.Context, clone *core) error {
	next, err := n.openStandIn(errTakingNewKey)
	if err != nil {
		return err
	}
	n.changeCore(next)
	n.retire(ctx, clone)
	folder, err := cluster.OpenFolder(n.settings.Data)
	if err != nil {
		return err
	}
	forgetErr := folder.Forget()
	return errors.Join(forgetErr, folder.Close())
}
