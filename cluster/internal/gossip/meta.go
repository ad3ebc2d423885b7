package gossip

import (
	"encoding/binary"
	"math"
	"net/netip"
	"strings"

	"github.com/dcc-cache/dcc/cluster/internal/roster"
	"github.com/dcc-cache/dcc/internal/net/wire"
	"github.com/dcc-cache/dcc/internal/text/printable"
)

// meta is what a node says of itself. Only that node writes it, and memberlist passes the bytes on as they are.
// The first release reads the addresses and ignores what follows, so it neither refuses the extra fields nor erases them.
type meta struct {
	addrs []netip.AddrPort
	extra wire.Extra
}

func (m *meta) visit(c *wire.Codec) {
	roster.VisitAddrs(c, &m.addrs)
	c.Tail(&m.extra)
}

func (m meta) encode() []byte {
	c := wire.Encoder(nil)
	m.visit(&c)
	return c.Buffer()
}

func decodeMeta(data []byte) (meta, error) {
	var m meta
	c := wire.Decoder(data)
	m.visit(&c)
	if err := c.End(); err != nil {
		return meta{}, err
	}
	return m, nil
}

// The extra fields of meta.
const (
	levelField   wire.Field = 1 // It holds a uvarint.
	versionField wire.Field = 2
)

// maxVersion leaves room for the addresses in memberlist's 512 bytes.
const maxVersion = 64

// A Release is the software that a node runs.
type Release struct {
	// Version is for people. It is empty if the node has named none.
	Version string
	Level   wire.Level
}

// Extra returns the fields that name a release. A node at wire.FirstLevel has no such fields.
func (r Release) Extra() wire.Extra {
	var extra wire.Extra
	if r.Level <= wire.FirstLevel {
		return extra
	}
	extra = extra.With(levelField, binary.AppendUvarint(nil, uint64(r.Level)))
	return extra.With(versionField, []byte(shorten(r.Version)))
}

// releaseOf returns the release that a node's extra fields name. Its version is safe to print.
func releaseOf(extra wire.Extra) Release {
	level, _ := binary.Uvarint(extra.Get(levelField))
	level = min(level, math.MaxUint16)
	return Release{
		Version: printable.Text(shorten(string(extra.Get(versionField)))),
		Level:   max(wire.Level(level), wire.FirstLevel),
	}
}

func shorten(version string) string {
	return strings.ToValidUTF8(version[:min(len(version), maxVersion)], "")
}
