package discovery

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"net/netip"
)

// An Announcement is a claim that a node listens at some addresses. Anybody on the link can make one.
type Announcement struct {
	// Instance is a random name that a node has for one run.
	Instance string
	Tag      Tag
	// Addrs are all on the link that the announcement came over.
	Addrs []netip.AddrPort
	// From is the sender of the packet.
	From netip.Addr
	// Goodbye says that the node is stopping.
	Goodbye bool
}

// A Tag lets those who know a node's ID recognise its announcement without a call.
// The ID follows from the node's own random key, so a tag says nothing of a cluster or its secret.
type Tag [8]byte

func newInstance() string {
	var random [8]byte
	_, _ = rand.Read(random[:]) // It never fails.
	return "dcc-" + hex.EncodeToString(random[:])
}

func tagFor(instance string, id uint64) Tag {
	sum := sha256.Sum256(binary.LittleEndian.AppendUint64([]byte(instance), id))
	return Tag(sum[:])
}

// Names returns the one of ids that the announcement claims to be from, or zero.
func (a Announcement) Names(ids []uint64) uint64 {
	for _, id := range ids {
		if tagFor(a.Instance, id) == a.Tag {
			return id
		}
	}
	return 0
}
