package notice

import (
	"testing"

	"github.com/dcc-cache/dcc/gdo/internal/ledger"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

func FuzzMessages(f *testing.F) {
	f.Add(wire.Frame(nil, (&Request{Notices: []Notice{{Probe, 1, 2}}, News: &ledger.News{}, Offer: &Offer{}}).visit)[wire.FrameHeader:])
	f.Add(wire.Frame(nil, (&Reply{News: &ledger.News{}, Extra: later}).visit)[wire.FrameHeader:])
	f.Fuzz(func(t *testing.T, data []byte) {
		request, c := Request{}, wire.Decoder(data)
		request.visit(&c)
		if c.End() == nil && (len(request.Notices) > maxBatch || request.Offer != nil && request.Offer.Size < 0) {
			t.Errorf("accepted %+v", request)
		}
		c = wire.Decoder(data)
		new(Reply).visit(&c)
	})
}
