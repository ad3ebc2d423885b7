// Package gossip finds out which members are up, with memberlist. It needs no quorum.
package gossip

import (
	"bytes"
	"errors"
	"io"
	"strconv"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/dcc-cache/dcc/cluster/internal/mesh"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

// Config sets up a Gossip.
type Config struct {
	Self uint64
	Mesh *mesh.Mesh
	Key  []byte
	// Extra is what the node says of itself besides its addresses. Release.Extra makes it.
	Extra wire.Extra
	// Label, if set, returns the part of that which can change. Advertise must follow a change.
	Label func() []byte
	// Changed hears that a node came or went. It must not block.
	Changed func()
	// State and Merge exchange the roster whenever two nodes compare notes. State may return nil unless they are meeting.
	State func(meeting bool) []byte
	Merge func([]byte)
}

// A Gossip is one node's view of who is up.
type Gossip struct {
	config   Config
	list     *memberlist.Memberlist
	keys     *memberlist.Keyring
	presence *presence

	mu sync.Mutex
	// extras has what each node last said of itself, also after it has gone.
	extras map[uint64]wire.Extra
}

// Start starts gossiping, with nobody until Meet.
func Start(config Config) (*Gossip, error) {
	g := &Gossip{config: config, presence: newPresence(config.Mesh.Knock, config.Changed), extras: map[uint64]wire.Extra{}}
	c := memberlist.DefaultLANConfig()
	c.Name, c.SecretKey, c.LogOutput = strconv.FormatUint(config.Self, 16), config.Key, io.Discard
	c.Transport, c.Delegate, c.Events = newTransport(config.Self, config.Mesh, g.presence.heardPacket), delegate{g}, delegate{g}
	// A dead node must show within 10 s, even when most of the others died with it.
	c.ProbeInterval, c.ProbeTimeout, c.AwarenessMaxMultiplier = 500*time.Millisecond, 250*time.Millisecond, 2
	c.SuspicionMult, c.SuspicionMaxTimeoutMult = 4, 2
	// A member that returns must be met on full links too, where a handshake can take over 3 s.
	c.TCPTimeout = 5 * time.Second
	c.EnableCompression = false
	var err error
	g.list, err = memberlist.Create(c)
	if err != nil {
		return nil, errors.Join(err, c.Transport.Shutdown())
	}
	g.keys = c.Keyring
	return g, nil
}

// SetKey replaces the key that gossip is encrypted with.
func (g *Gossip) SetKey(key []byte) {
	old := g.keys.GetPrimaryKey()
	if bytes.Equal(old, key) {
		return
	}
	// These fail only for a key of the wrong size, which no roster has.
	_ = g.keys.AddKey(key)
	_ = g.keys.UseKey(key)
	_ = g.keys.RemoveKey(old)
}

// Meet compares notes with a member, and reports whether it answered.
func (g *Gossip) Meet(id uint64) bool {
	_, err := g.list.Join([]string{alias(id).String()})
	return err == nil
}

// Since returns when a node was seen to come up, and false if it is down.
func (g *Gossip) Since(id uint64) (time.Time, bool) { return g.presence.upSince(id) }

// Release returns the release that a node last named. One that has named none, or has not been heard, is at wire.FirstLevel.
func (g *Gossip) Release(id uint64) Release {
	g.mu.Lock()
	defer g.mu.Unlock()
	return releaseOf(g.extras[id])
}

// Advertise tells the others that this node's addresses or its label have changed.
func (g *Gossip) Advertise() { _ = g.list.UpdateNode(time.Millisecond) } // the broadcast goes on after the wait

// Close stops. A node whose key another is using must not say goodbye in its name.
func (g *Gossip) Close(goodbye bool) error {
	g.presence.close()
	if goodbye {
		_ = g.list.Leave(500 * time.Millisecond) // unheard, it only takes the others longer
	}
	return g.list.Shutdown()
}

// delegate keeps memberlist's callbacks out of Gossip's methods.
type delegate struct{ *Gossip }

func (d delegate) NodeMeta(int) []byte {
	return meta{addrs: d.config.Mesh.OwnAddrs(), extra: d.withLabel(d.config.Extra)}.encode()
}

func (d delegate) NotifyMsg([]byte)                      {}
func (d delegate) GetBroadcasts(int, int) [][]byte       { return nil }
func (d delegate) LocalState(join bool) []byte           { return d.config.State(join) }
func (d delegate) MergeRemoteState(state []byte, _ bool) { d.config.Merge(state) }
func (d delegate) NotifyJoin(node *memberlist.Node)      { d.note(node, true) }
func (d delegate) NotifyUpdate(node *memberlist.Node)    { d.note(node, true) }
func (d delegate) NotifyLeave(node *memberlist.Node)     { d.note(node, false) }

func (d delegate) note(node *memberlist.Node, up bool) {
	id, err := strconv.ParseUint(node.Name, 16, 64)
	if err != nil {
		return
	}
	said, err := decodeMeta(node.Meta)
	if err == nil {
		d.config.Mesh.Hear(id, said.addrs)
	}
	d.mu.Lock()
	mesh.DropStrangers(d.config.Mesh, d.extras)
	d.extras[id] = said.extra
	d.mu.Unlock()
	if up {
		d.presence.declaredAlive(id)
	} else {
		d.presence.declaredDead(id)
	}
}
