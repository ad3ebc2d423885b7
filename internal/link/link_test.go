package link

import (
	"net/http"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/internal/link/relais"
	"github.com/dcc-cache/dcc/internal/net/wire"
	"github.com/dcc-cache/dcc/internal/net/wire/wiretest"
)

func TestSiteLosesOnlyWhenTwiceAsSlowAnd20msSlower(t *testing.T) {
	const ms = time.Millisecond
	for times, want := range map[[2]time.Duration]bool{{15 * ms, ms}: true, {150 * ms, 100 * ms}: true, {22 * ms, ms}: false, {201 * ms, 100 * ms}: false} {
		s := &speeds{}
		s.timeHead(source{site: 1}, times[0])
		s.timeHead(source{host: "a"}, times[1])
		if s.prefer(1, "a", 1000) != want || !s.prefer(1, "unmeasured", 1000) {
			t.Errorf("a site of %v against an origin of %v: want %v", times[0], times[1], want)
		}
		s.timeBody(source{site: 1}, 1<<20, 10*ms)
		s.timeBody(source{host: "a"}, 1<<20, 100*ms)
		if !s.prefer(1, "a", 100<<20) {
			t.Error("a wide link lost a large document for its latency")
		}
	}
}

func FuzzFrames(f *testing.F) {
	f.Add(wire.Frame(nil, (&Order{URL: "a", Header: http.Header{"Accept": {"b"}}}).visit)[wire.FrameHeader:])
	f.Add(wire.Frame(nil, (&report{first: true, last: true, changes: []change{{id: 1}, {id: 1, dropped: true, extra: wiretest.Later}}}).visit)[wire.FrameHeader:])
	f.Add(wire.Encode(new(probe(wire.OwnLevel)).visit))
	f.Add(wire.Encode(probeAnswer(wire.OwnLevel).visit))
	f.Add(wire.Encode(new(introduction(wire.OwnLevel)).visit))
	f.Fuzz(func(t *testing.T, data []byte) {
		var order Order
		var parcel Parcel
		var k call
		var r report
		for _, visit := range []func(*wire.Codec){order.visit, r.visit, parcel.visit, new(piece).visit, new(updates).visit, k.visit, new(forwarding).visit} {
			visit(new(wire.Decoder(data)))
		}
		if min(order.level(), parcel.level(), k.level()) < wire.FirstLevel {
			t.Error("a frame names a level before the first")
		}
		(&node{holds: map[dsm.Addr]relais.Copy{}}).take(relais.New(relais.Config{}), &r)
		if len(order.Header) > len(OrderFields) {
			t.Errorf("an order brought %v", order.Header)
		}
	})
}
