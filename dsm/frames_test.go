package dsm

import (
	"testing"
	"time"

	"github.com/dcc-cache/dcc/dsm/internal/store"
	"github.com/dcc-cache/dcc/internal/net/wire"
	"github.com/dcc-cache/dcc/internal/net/wire/wiretest"
)

func TestOrdersAndFramesMayHaveLaterFields(t *testing.T) {
	o := sampleOrder
	o.extra = wiretest.Later
	wiretest.Survives(t, o, (*order).visit)
	for _, f := range sampleFrames {
		f.extra = wiretest.Later
		wiretest.Survives(t, f, (*frame).visit)
	}
}

func TestLargestOrderAndFrameLeaveRoomForLaterFields(t *testing.T) {
	const room, most = 512, 1<<63 - 1
	o := order{offset: most, length: most, have: make([]Addr, maxHave), heartbeat: most}
	f := frame{addr: 1<<64 - 1, size: most, age: most, sum: 1<<32 - 1, data: make([]byte, store.SmallLimit)}
	if len(wire.Encode(o.visit))+room > maxOrder || len(wire.Encode(f.visit))+room > maxFrame {
		t.Errorf("there is no room for %d bytes", room)
	}
}

func FuzzFrames(f *testing.F) {
	f.Add(append(wiretest.Encode(sampleOrder, (*order).visit), wiretest.Later...))
	f.Add(wire.Frame(nil, (&order{length: -1, have: []Addr{1}, heartbeat: time.Second}).visit)[wire.FrameHeader:])
	f.Add(wire.Frame(nil, (&frame{kind: dataFrame, data: []byte("x"), sum: store.Checksum(0, []byte("x"))}).visit)[wire.FrameHeader:])
	f.Fuzz(func(t *testing.T, data []byte) {
		o, c := order{}, wire.Decoder(data)
		o.visit(&c)
		if c.End() == nil && (o.offset < 0 || o.heartbeat <= 0 || len(o.have) > maxHave) {
			t.Errorf("accepted %+v", o)
		}
		fr, c := frame{}, wire.Decoder(data)
		fr.visit(&c)
		if c.End() == nil && fr.kind == failureFrame && failures[fr.size] == nil {
			t.Errorf("accepted %+v", fr)
		}
	})
}
