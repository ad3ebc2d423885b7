package node

import (
	"net"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/internal/link"
	"github.com/dcc-cache/dcc/internal/net/upload"
)

// limitUploads applies UploadRate to the connections that the shared memory and the links accept, since documents
// leave only on those. Locks and pages go out on connections that the node dials, and so are never delayed.
func (c *CacheConfig) limitUploads() {
	if c.UploadRate == 0 {
		return
	}
	limiter := upload.NewLimiter(c.UploadRate)
	c.Memory.Transport = limitedTransport{c.Memory.Transport, limiter}
	c.Links.Network = limitedSites{c.Links.Network, limiter}
}

type limitedTransport struct {
	dsm.Transport
	limiter *upload.Limiter
}

func (t limitedTransport) Accept() (dsm.NodeID, net.Conn, error) {
	from, conn, err := t.Transport.Accept()
	if err != nil {
		return 0, nil, err
	}
	return from, t.limiter.Wrap(conn), nil
}

type limitedSites struct {
	link.Network
	limiter *upload.Limiter
}

func (s limitedSites) AcceptSite() (uint64, net.Conn, error) {
	site, conn, err := s.Network.AcceptSite()
	if err != nil {
		return 0, nil, err
	}
	return site, s.limiter.Wrap(conn), nil
}
