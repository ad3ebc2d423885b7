package node

import (
	"context"
	"net"
	"sync"

	"github.com/dcc-cache/dcc/cluster"
	"github.com/dcc-cache/dcc/dsm"
)

// unplugged is a transport to nowhere, and a network with no sites.
type unplugged struct {
	site    uint64
	closed  chan struct{}
	closing sync.Once
}

func newUnplugged() *unplugged { return &unplugged{closed: make(chan struct{})} }

func (*unplugged) Dial(context.Context, dsm.NodeID) (net.Conn, error) { return nil, net.ErrClosed }

func (u *unplugged) Accept() (dsm.NodeID, net.Conn, error) {
	<-u.closed
	return 0, nil, net.ErrClosed
}

func (u *unplugged) Close() error {
	u.closing.Do(func() { close(u.closed) })
	return nil
}

func (u *unplugged) SiteID() uint64      { return u.site }
func (*unplugged) Sites() []cluster.Site { return nil }

func (u *unplugged) DialSite(ctx context.Context, site uint64) (net.Conn, error) {
	return u.Dial(ctx, site)
}

func (u *unplugged) AcceptSite() (uint64, net.Conn, error) { return u.Accept() }
func (u *unplugged) CloseSites() error                     { return u.Close() }
