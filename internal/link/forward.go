package link

import (
	"context"
	"io"
	"sync"

	"github.com/dcc-cache/dcc/internal/link/relais"
	"github.com/dcc-cache/dcc/internal/net/peer"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

// A forwarding starts a forwardChannel, and says whose connection follows.
type forwarding struct {
	site  relais.Site
	extra wire.Extra
}

const maxForwarding = 4096

func (f *forwarding) visit(c *wire.Codec) {
	wire.Fixed(c, &f.site)
	c.Tail(&f.extra)
}

// forward joins another site's directoryChannel to this site's gateway. It copies the bytes without reading them.
func (l *Links) forward(ctx context.Context, from relais.Site, conn *peer.Conn) {
	to := l.config.Live()[0]
	extra := conn.GreetingExtra
	if l.memberLevel(to) < wire.ExtraLevel {
		extra = ""
	}
	hello := wire.Frame(peer.EncodeGreeting(version, forwardChannel, extra), (&forwarding{site: from}).visit)
	dialCtx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	gateway, err := peer.Dialer(l.config.Cluster.Dial).Greeting(hello...)(dialCtx, to)
	if err != nil {
		return
	}
	conn.Patience = 2 * patience
	stop := context.AfterFunc(ctx, func() { _ = gateway.Close() })
	defer stop()
	var back sync.WaitGroup
	back.Go(func() {
		_, _ = io.Copy(conn.Conn, gateway)
		_ = conn.Close()
	})
	_, _ = io.Copy(gateway, conn.Reader())
	_ = gateway.Close()
	_ = conn.Close()
	back.Wait()
}
