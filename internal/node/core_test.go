package node

import (
	"log/slog"
	"net"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/cluster"
	"github.com/dcc-cache/dcc/internal/config"
	"github.com/dcc-cache/dcc/internal/net/wire"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

// configured enters a cluster on loopback, and returns what a node with those flags would open its cache with.
func configured(t *testing.T, flags map[string][]string) (*cluster.Node, CacheConfig) {
	flags["data"] = []string{t.TempDir()}
	flags["peer-listen"] = []string{"127.0.0.1:0"}
	settings := Must(config.Load(func(name string) []string { return flags[name] }, func(string) string { return "" }))
	n := &Node{settings: settings, logger: slog.New(slog.DiscardHandler)}
	Check(n.readSettings(t.Context()))
	member := Must(n.enterCluster(t.Context(), nil))
	t.Cleanup(func() { _ = member.Close() })
	cache := n.memberConfig(member, member.Close)
	cache.limitUploads()
	return member, cache
}

func TestPeerSettingsReachTheCache(t *testing.T) {
	_, cache := configured(t, map[string][]string{"upload-rate": {"40Mbit"}, "peer-trust": {"hashed"}})
	if cache.UploadRate != 5_000_000 || !cache.Manager.HashedPeersOnly {
		t.Errorf("the rate is %d, and HashedPeersOnly is %v", cache.UploadRate, cache.Manager.HashedPeersOnly)
	}
}

func TestSharedMemoryCanAskItsConnectionsForTheirLevel(t *testing.T) {
	for _, rate := range []string{"unlimited", "5MB"} {
		founder, first := configured(t, map[string][]string{"upload-rate": {rate}})
		invite := Must(founder.Invite(t.Context(), time.Minute))
		_, second := configured(t, map[string][]string{"upload-rate": {rate}, "join": {invite}})
		dialled := Must(second.Memory.Transport.Dial(t.Context(), founder.ID()))
		_, accepted, err := first.Memory.Transport.Accept()
		Check(err)
		for _, conn := range []net.Conn{dialled, accepted} {
			levelled, ok := conn.(interface{ Level() wire.Level })
			if !ok || levelled.Level() != wire.OwnLevel {
				t.Errorf("with a rate of %s, a %T is not at this release's level", rate, conn)
			}
		}
	}
}
