package callback

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"slices"
)

// Facts are what one side of a trial knows of itself. They only grow, so notes may be lost, repeated or late.
type Facts uint8

// The facts. The values are on the wire.
const (
	// GotTCP says that the other side has opened a connection to this one's peer port.
	GotTCP Facts = 1 << iota
	// GotUDP says that a packet has reached the peer port from a port that this side has never sent to.
	GotUDP
	// BlocksTCP and BlocksUDP say that this side's own system does not let its calls out.
	BlocksTCP
	BlocksUDP
	// HasLeader says that this side is in touch with the roster's leader.
	HasLeader
)

// Has reports whether f has all of wanted.
func (f Facts) Has(wanted Facts) bool { return f&wanted == wanted }

// A route is the way that a note takes. The values are on the wire.
type route uint8

const (
	overTCP route = iota
	// fromNewPort is UDP that a stateful firewall cannot take for a reply to gossip.
	fromNewPort
	// fromPeerPort is UDP that such a firewall may let through. It proves nothing, but carries the facts.
	fromPeerPort
)

// A note is the only message of a trial.
type note struct {
	from, to uint64
	trial    uint64
	// asks says that the sender began the trial. Only such a note starts one.
	asks  bool
	route route
	facts Facts
}

// notePrefix ends in the format's version. No packet of memberlist starts like it.
const notePrefix = "dccb\x01"

const (
	bodySize = len(notePrefix) + 3*8 + 3
	noteSize = bodySize + sha256.Size
)

func (n note) seal(key []byte) []byte {
	data := []byte(notePrefix)
	for _, number := range []uint64{n.from, n.to, n.trial} {
		data = binary.LittleEndian.AppendUint64(data, number)
	}
	var asks byte
	if n.asks {
		asks = 1
	}
	data = append(data, asks, byte(n.route), byte(n.facts))
	return slices.Concat(data, signature(key, data))
}

func signature(key, body []byte) []byte {
	mac := hmac.New(sha256.New, key)
	mac.Write(body)
	return mac.Sum(nil)
}

func looksLikeNote(data []byte) bool { return bytes.HasPrefix(data, []byte(notePrefix)) }

// openNote returns false unless data was sealed with the key.
func openNote(key, data []byte) (note, bool) {
	if len(data) != noteSize || !looksLikeNote(data) || !hmac.Equal(data[bodySize:], signature(key, data[:bodySize])) {
		return note{}, false
	}
	body := data[len(notePrefix):]
	return note{
		from:  binary.LittleEndian.Uint64(body),
		to:    binary.LittleEndian.Uint64(body[8:]),
		trial: binary.LittleEndian.Uint64(body[16:]),
		asks:  body[24] != 0,
		route: route(body[25]),
		facts: Facts(body[26]),
	}, true
}
