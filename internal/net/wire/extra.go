package wire

import (
	"google.golang.org/protobuf/encoding/protowire"
)

// An Extra is the fields that have been added to a record since its layout was released, in the
// wire format of protocol buffers. A record keeps its Extra whole, and writes it out again, so
// a field passes unharmed through a node that does not know it.
//
// A record with an empty Extra is encoded exactly as at FirstLevel. A node at
// that level takes any other for malformed, so a field needs at least ExtraLevel.
type Extra string

// Tail visits an Extra that takes up the rest of the input. It is for the end of a message, or of a record that is stored alone.
func (c *Codec) Tail(extra *Extra) {
	switch {
	case c.decoding:
		c.Require(areFields(c.buf))
		*extra = Extra(c.buf)
		c.buf = nil
	case !c.bare:
		c.buf = append(c.buf, *extra...)
	}
}

// EncodeFor makes Tail and Extended leave out what a reader at that level would take for malformed.
// A node calls it when it passes records on to a peer whose level their author could not know.
func (c *Codec) EncodeFor(level Level) { c.bare = level < ExtraLevel }

// Extended is Uint for a number that also says whether its record has an Extra, which then follows as Nested.
// The flag is the bit above the number's type, so this serves a record in a list that has no flag to spare.
func Extended[T ~uint8 | ~uint32](c *Codec, v *T, extra *Extra) {
	flag := uint64(^T(0)) + 1
	number := uint64(*v)
	if *extra != "" && !c.bare {
		number |= flag
	}
	Uint(c, &number)
	c.Require(number < 2*flag)
	if c.decoding && !c.failed {
		*v = T(number)
	}
	if number&flag != 0 {
		c.Nested(extra)
	}
}

// Nested visits the Extra of a record that others follow. The record must say, by
// a flag, whether it has one, and call Nested only if it has.
func (c *Codec) Nested(extra *Extra) {
	c.String((*string)(extra))
	if c.decoding {
		c.Require(*extra != "" && areFields([]byte(*extra)))
	}
}

func areFields(data []byte) bool {
	for len(data) > 0 {
		_, _, size := protowire.ConsumeField(data)
		if size < 0 {
			return false
		}
		data = data[size:]
	}
	return true
}

// A Field is the number of a field in an Extra. Each kind of record counts its own from 1, and never uses one again.
type Field = protowire.Number

// Get returns the bytes of a field, or nil.
func (e Extra) Get(field Field) []byte {
	for data := []byte(e); len(data) > 0; {
		number, kind, size := protowire.ConsumeField(data)
		if size < 0 {
			break
		}
		if number == field && kind == protowire.BytesType {
			_, _, tagSize := protowire.ConsumeTag(data)
			value, _ := protowire.ConsumeBytes(data[tagSize:])
			return value
		}
		data = data[size:]
	}
	return nil
}

// With returns e with other bytes for a field. If they are empty, it leaves the field out.
func (e Extra) With(field Field, value []byte) Extra {
	var others []byte
	for data := []byte(e); len(data) > 0; {
		number, _, size := protowire.ConsumeField(data)
		if size < 0 {
			break
		}
		if number != field {
			others = append(others, data[:size]...)
		}
		data = data[size:]
	}
	if len(value) == 0 {
		return Extra(others)
	}
	tagged := protowire.AppendTag(others, field, protowire.BytesType)
	return Extra(protowire.AppendBytes(tagged, value))
}
