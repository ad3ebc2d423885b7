package roster

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"net/netip"
	"strings"

	"github.com/dcc-cache/dcc/internal/net/wire"
)

// A prefix carries an invite's purpose and its format version.
const (
	invitePrefix = "dcc1-"
	linkPrefix   = "dcclink1-"
)

// A Pin is the start of the hash of a cluster's public key.
type Pin [16]byte

// PinOf returns the Pin of a key.
func PinOf(key ed25519.PublicKey) Pin {
	sum := sha256.Sum256(key)
	return Pin(sum[:16])
}

// An Invite tells a node where a cluster is, how to recognise it, and how to get in.
type Invite struct {
	Pin     Pin
	Secret  []byte
	Addrs   []netip.AddrPort
	ForLink bool
}

// NewInvite returns an invite, and completes the ticket that makes it valid.
func (r *Roster) NewInvite(addrs []netip.AddrPort, ticket *Ticket) Invite {
	invite := Invite{r.Pin(), random(16), addrs[:min(len(addrs), MaxAddrs)], ticket.ForLink}
	hash := sha256.Sum256(invite.Secret)
	ticket.Hash = hash[:]
	return invite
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
		c.Bytes(&b)
		if c.Decoding() {
			c.Require(addr.UnmarshalBinary(b) == nil && addr.IsValid())
		}
	})
}

// String returns one word that needs no quoting in a shell.
func (i Invite) String() string {
	c := wire.Encoder(nil)
	i.visit(&c)
	data := binary.LittleEndian.AppendUint32(c.Buffer(), crc32.ChecksumIEEE(c.Buffer()))
	if i.ForLink {
		return linkPrefix + base64.RawURLEncoding.EncodeToString(data)
	}
	return invitePrefix + base64.RawURLEncoding.EncodeToString(data)
}

// ParseInvite reads an invite as it survives mail and chat: wrapped, padded or quoted.
func ParseInvite(text string, forLink bool) (invite Invite, err error) {
	text = strings.Trim(strings.Join(strings.Fields(text), ""), "\ufeff\"'`")
	prefix, command := invitePrefix, "`dcc invite`"
	invite.ForLink = forLink
	if forLink {
		prefix, command = linkPrefix, "`dcc link invite`"
	}
	text, ok := strings.CutPrefix(text, prefix)
	switch {
	case ok:
	case strings.HasPrefix(text, linkPrefix):
		return invite, errors.New("that invite is for a link between clusters: give it to `dcc link add`, or run `dcc invite` for one to join with")
	case strings.HasPrefix(text, invitePrefix):
		return invite, errors.New("that invite is for joining a cluster: run `dcc link invite` there for one to link with")
	default:
		return invite, fmt.Errorf("that is not an invite: run %s on a member, and pass the line that starts with %s", command, prefix)
	}
	data, err := base64.RawURLEncoding.DecodeString(text)
	end := len(data) - crc32.Size
	if err == nil && end > 0 && binary.LittleEndian.Uint32(data[end:]) == crc32.ChecksumIEEE(data[:end]) {
		c := wire.Decoder(data[:end])
		invite.visit(&c)
		if c.End() == nil {
			return invite, nil
		}
	}
	return Invite{}, fmt.Errorf("the invite is cut short or mistyped: copy the whole line that %s prints", command)
}
