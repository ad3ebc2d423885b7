package cluster

import (
	"context"
	"errors"
	"sync"
)

// The reasons for which a lifetime ends.
var (
	errClosed  = errors.New("the node has stopped")
	errRemoved = errors.New("this node was removed from its cluster, and serves alone: to join one again, stop it and run `dcc rekey`")
	errLeft    = errors.New("this node has left its cluster, and serves alone: restart it to found or join another")
)

// ErrClone is what Node.Aside returns if the node has given way to another with the same key.
var ErrClone = errors.New("another running node has this node's key, as after cloning a disk, so this one serves alone: " +
	"with --secret-file or --join it takes a new key by itself, and otherwise stop it, run `dcc rekey`, and join again")

// A lifetime is the time for which a node takes part in its cluster. It ends once, for one reason.
type lifetime struct {
	ctx context.Context
	end context.CancelCauseFunc
	// workers are the goroutines that Close waits for.
	workers  sync.WaitGroup
	warnings *warningList
	// withdrawn disconnects the node. It runs in a goroutine of its own, since it waits for the part that called withdraw.
	withdrawn func()
}

func newLifetime(warnings *warningList) *lifetime {
	ctx, end := context.WithCancelCause(context.Background())
	return &lifetime{ctx: ctx, end: end, warnings: warnings}
}

// err returns why the lifetime has ended, or nil.
func (l *lifetime) err() error { return context.Cause(l.ctx) }

func (l *lifetime) ended() bool { return l.ctx.Err() != nil }

// withdraw takes the node out of its cluster until it is restarted.
func (l *lifetime) withdraw(reason error) {
	if !l.ended() {
		l.warnings.add(reason.Error())
	}
	l.end(reason)
	go l.withdrawn()
}
