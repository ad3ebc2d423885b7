package gossip

import (
	"bytes"
	"crypto/ed25519"
	"net"
	"net/netip"
	"os"
	"reflect"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/cluster/internal/mesh"
	"github.com/dcc-cache/dcc/cluster/internal/roster"
	"github.com/dcc-cache/dcc/internal/net/wire"
	"github.com/dcc-cache/dcc/internal/testkit"
	"github.com/dcc-cache/dcc/internal/text/printable"
)

var goldenAddrs = []netip.AddrPort{netip.MustParseAddrPort("127.0.0.1:27951")}

// The code of commit de4dd60 wrote the file in testdata/first-release. Neither file may ever change.
func TestMetaIsAsReleased(t *testing.T) {
	for path, release := range map[string]Release{
		"testdata/first-release/meta.bin": {Level: wire.FirstLevel},
		"testdata/meta-level-2.bin":       {Version: "v1.2.3", Level: wire.ExtraLevel},
	} {
		golden := testkit.Must(os.ReadFile(path))
		if got := (meta{goldenAddrs, release.Extra()}).encode(); !bytes.Equal(got, golden) {
			t.Errorf("%s is now written as %q", path, got)
		}
		got := testkit.Must(decodeMeta(golden))
		if !reflect.DeepEqual(got.addrs, goldenAddrs) || releaseOf(got.extra) != release {
			t.Errorf("%s is now read as %+v", path, got)
		}
	}
}

func TestUnknownFieldReachesEveryNode(t *testing.T) {
	later := Release{Version: "v9", Level: 9}
	extras := []wire.Extra{later.Extra().With(99, []byte("later")), "", ""}
	r := roster.Found(roster.Member{}, nil, time.Now())
	r.Members = nil
	var meshes []*mesh.Mesh
	for range extras {
		public, private, _ := ed25519.GenerateKey(nil)
		m := testkit.Must(mesh.Listen(&net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}, 0, private, wire.OwnLevel))
		t.Cleanup(func() { _ = m.Close() })
		meshes = append(meshes, m)
		r.Members = append(r.Members, roster.Member{Key: public, Addrs: m.OwnAddrs()})
	}
	var nodes []*Gossip
	for i, m := range meshes {
		m.SetRoster(r)
		g := testkit.Must(Start(Config{
			Self: r.Members[i].ID(), Mesh: m, Key: r.GossipKey, Extra: extras[i],
			Changed: func() {}, State: func(bool) []byte { return nil }, Merge: func([]byte) {},
		}))
		nodes = append(nodes, g)
	}
	first, middle, last := nodes[0], nodes[1], nodes[2]
	defer func() { _ = middle.Close(false) }()
	defer func() { _ = last.Close(false) }()

	// The first node stops before the last one meets anybody, so its fields can only come through the middle one.
	testkit.Until(t, true, func() bool { return middle.Meet(first.config.Self) })
	testkit.Check(first.Close(false))
	testkit.Until(t, true, func() bool { return last.Meet(middle.config.Self) })
	testkit.Until(t, extras[0], func() wire.Extra {
		last.mu.Lock()
		defer last.mu.Unlock()
		return last.extras[first.config.Self]
	})
	if got := last.Release(first.config.Self); got != later {
		t.Errorf("the release is %v", got)
	}
}

func FuzzDecodeMeta(f *testing.F) {
	f.Add(meta{goldenAddrs, Release{Version: "v1\x1b[2J", Level: 7}.Extra()}.encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := decodeMeta(data)
		release := releaseOf(m.extra)
		if release.Level < wire.FirstLevel || len(release.Version) > maxVersion || printable.Text(release.Version) != release.Version {
			t.Errorf("the release is %+v", release)
		}
		if err != nil {
			return
		}
		if again, err := decodeMeta(m.encode()); err != nil || !reflect.DeepEqual(again, m) {
			t.Errorf("%v became %v, %v", m, again, err)
		}
	})
}
