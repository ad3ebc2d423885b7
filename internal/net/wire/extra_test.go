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
