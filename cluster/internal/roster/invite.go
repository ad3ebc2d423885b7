package roster

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"net/netip"
	"strings"
	"time"

	"github.com/dcc-cache/dcc/internal/wire"
)

// invitePrefix carries the invite's format version.
const invitePrefix = "dcc1-"

// A Pin is the start of the hash of a cluster's public key.
type Pin [16]byte

// PinOf returns the Pin of a key.
func PinOf(key ed25519.PublicKey) Pin {
	sum := sha256.Sum256(key)
	return Pin(sum[:16])
}

// An Invite tells a node where a cluster is, how to recognise it, and how to get in.
type Invite struct {
	Pin    Pin
	Secret []byte
	Addrs  []netip.AddrPort
}

// NewInvite returns an invite, and the ticket that makes it valid.
func (r *Roster) NewInvite(addrs []netip.AddrPort, expires time.Time) (Invite, Ticket) {
	invite := Invite{r.Pin(), random(16), addrs[:min(len(addrs), MaxAddrs)]}
	hash := sha256.Sum256(invite.Secret)
	return invite, Ticket{hash[:], expires}
}

func (i *Invite) visit(c *wire.Codec) {
	pin := i.Pin[:]
	c.Bytes(&pin)
	c.Require(copy(i.Pin[:], pin) == len(i.Pin))
	c.Bytes(&i.Secret)
	VisitAddrs(c, &i.Addrs)
}

// VisitAddrs encodes or decodes a member's addresses.
func VisitAddrs(c *wire.Codec, addrs *[]netip.AddrPort) {
	wire.List(c, addrs, MaxAddrs, func(addr *netip.AddrPort, c *wire.Codec) {
		b, _ := addr.MarshalBinary() // never fails
		if c.Bytes(&b); c.Decoding() {
			c.Require(addr.UnmarshalBinary(b) == nil && addr.IsValid())
		}
	})
}

// String returns one word that needs no quoting in a shell.
func (i Invite) String() string {
	c := wire.Encoder(nil)
	i.visit(&c)
	data := binary.LittleEndian.AppendUint32(c.Buffer(), crc32.ChecksumIEEE(c.Buffer()))
	return invitePrefix + base64.RawURLEncoding.EncodeToString(data)
}

// ParseInvite reads an invite as it survives mail and chat: wrapped, padded or quoted.
func ParseInvite(text string) (invite Invite, err error) {
	text, ok := strings.CutPrefix(strings.Trim(strings.Join(strings.Fields(text), ""), "\ufeff\"'`"), invitePrefix)
	if !ok {
		return invite, errors.New("that is not an invite: run `dcc invite` on a member, and pass the line that starts with " + invitePrefix)
	}
	data, err := base64.RawURLEncoding.DecodeString(text)
	end := len(data) - crc32.Size
	if err == nil && end > 0 && binary.LittleEndian.Uint32(data[end:]) == crc32.ChecksumIEEE(data[:end]) {
		c := wire.Decoder(data[:end])
		if invite.visit(&c); c.End() == nil {
			return invite, nil
		}
	}
	return Invite{}, errors.New("the invite is cut short or mistyped: copy the whole line that `dcc invite` prints")
}
