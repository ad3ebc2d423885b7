package wire

import (
	"bytes"
	"testing"
)

type sample struct {
	number uint64
	extra  Extra
}

func (s *sample) visit(c *Codec) {
	Uint(c, &s.number)
	c.Tail(&s.extra)
}

func TestRecordKeepsFieldsThatItDoesNotKnow(t *testing.T) {
	const later = "\x28\x07" + "\x32\x03abc" // a number in field 5, and bytes in field 6
	var s sample
	c := Decoder([]byte("\x01" + later))
	s.visit(&c)
	if err := c.End(); err != nil {
		t.Fatal(err)
	}
	s.number = 2
	s.extra = s.extra.With(1, []byte("x")).With(1, []byte("y"))
	if got := string(Encode(s.visit)); got != "\x02"+later+"\x0a\x01y" {
		t.Errorf("it is written back as %q", got)
	}
	if string(s.extra.Get(6)) != "abc" || s.extra.Get(5) != nil || s.extra.With(1, nil) != later {
		t.Errorf("the fields of %q are read wrongly", s.extra)
	}
}

func FuzzExtra(f *testing.F) {
	f.Add([]byte("\x01\x28\x07\x32\x03abc"), []byte("value"))
	f.Add([]byte("\x01\x32\x09cut"), []byte{})
	f.Fuzz(func(t *testing.T, data, value []byte) {
		var s sample
		c := Decoder(data)
		s.visit(&c)
		if c.End() != nil {
			return
		}
		changed := s.extra.With(1, value)
		if !bytes.Equal(changed.Get(1), value) || changed.With(1, nil) != s.extra.With(1, nil) || !areFields([]byte(changed)) {
			t.Errorf("%q with %q is %q", s.extra, value, changed)
		}
	})
}

// An item is a record that others follow.
type item struct {
	kind  uint8
	extra Extra
}

func (i *item) visit(c *Codec) { Extended(c, &i.kind, &i.extra) }

func TestExtraIsLeftOutForTheFirstLevel(t *testing.T) {
	for level, want := range map[Level]string{FirstLevel: "\x05\x01", ExtraLevel: "\x85\x02\x02\x28\x07\x01\x28\x08"} {
		got := Encode(func(c *Codec) {
			c.EncodeFor(level)
			(&item{5, "\x28\x07"}).visit(c)
			(&sample{1, "\x28\x08"}).visit(c)
		})
		if string(got) != want {
			t.Errorf("level %d gets %q, want %q", level, got, want)
		}
	}
}

func FuzzExtended(f *testing.F) {
	f.Add([]byte("\xff\x01"))
	f.Add([]byte("\x85\x02\x02\x28\x07"))
	f.Add([]byte("\x85\x02\x00"))
	f.Fuzz(func(t *testing.T, data []byte) {
		var first, second item
		c := Decoder(data)
		first.visit(&c)
		if c.End() != nil {
			return
		}
		c = Decoder(Encode(first.visit))
		second.visit(&c)
		if c.End() != nil || first != second || !areFields([]byte(first.extra)) {
			t.Errorf("%q is read as %+v, and then as %+v", data, first, second)
		}
	})
}
