package ledger

import (
	"slices"

	"github.com/dcc-cache/dcc/internal/keyset"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

const (
	// droppedField is the extra field of the ledger's file that has a dropped.
	droppedField wire.Field = 1
	// droppedNamesSize is enough for 50,000 names to claim about one other in a hundred.
	droppedNamesSize = 64 << 10
)

// A dropped sums up the records that there was no more room for. Without it, many writes to
// the documents of a member that is away would put every older copy in the cluster in doubt.
// The zero value knows nothing of them.
type dropped struct {
	// names has the Name of each record that ended one URL. It is never changed in place.
	names keyset.Set
	// unnamed covers the records that may have ended any URL.
	unnamed Vector
}

// with returns the sum with the records that follow base.
func (d dropped) with(base Vector, records []Record) dropped {
	if d.names.Empty() {
		d = dropped{names: keyset.New(droppedNamesSize), unnamed: base}
	} else {
		d.names = *d.names.Clone()
	}
	for _, r := range records {
		if r.ByPrefix {
			d.unnamed = d.unnamed.with(r.Mark)
		} else {
			d.names.Add(r.Name)
		}
	}
	return d
}

// mayEnd reports whether some of the records may have ended a document.
func (d dropped) mayEnd(name uint64, stamp Vector) bool {
	return d.names.Empty() || !stamp.Covers(d.unnamed) || d.names.Has(name)
}

func (d *dropped) visit(c *wire.Codec, base *Vector) {
	base.Visit(c)
	d.unnamed.Visit(c)
	d.names.Visit(c)
}

// encode returns the field for a ledger with that base, which is empty if it would say nothing.
func (d dropped) encode(base Vector) []byte {
	if d.names.Empty() {
		return nil
	}
	return wire.Encode(func(c *wire.Codec) { d.visit(c, &base) })
}

// decodeDropped reads the field of a ledger with that base. An earlier release may have dropped more records since it was written.
func decodeDropped(field []byte, base Vector) dropped {
	var d dropped
	var baseThen Vector
	c := wire.Decoder(field)
	d.visit(&c, &baseThen)
	if c.End() != nil || !slices.Equal(baseThen, base) {
		return dropped{}
	}
	return d
}
