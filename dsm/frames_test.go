package dsm

import (
	"testing"
	"time"

	"github.com/dcc-cache/dcc/dsm/internal/store"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

func FuzzFrames(f *testing.F) {
	f.Add(wire.Frame(nil, (&order{length: -1, have: []Addr{1}, heartbeat: time.Second}).visit)[wire.FrameHeader:])
	f.Add(wire.Frame(nil, (&frame{kind: dataFrame, data: []byte("x"), sum: store.Checksum(0, []byte("x"))}).visit)[wire.FrameHeader:])
	f.Fuzz(func(t *testing.T, data []byte) {
		o, c := order{}, wire.Decoder(data)
		if o.visit(&c); c.End() == nil && (o.offset < 0 || o.heartbeat <= 0 || len(o.have) > maxHave) {
			t.Errorf("accepted %+v", o)
		}
		fr, c := frame{}, wire.Decoder(data)
		if fr.visit(&c); c.End() == nil && fr.kind == failureFrame && failures[fr.size] == nil {
			t.Errorf("accepted %+v", fr)
		}
	})
}
