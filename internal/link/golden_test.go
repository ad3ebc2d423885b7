package link

import (
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dcc-cache/dcc/internal/link/relais"
	"github.com/dcc-cache/dcc/internal/net/ackqueue"
	"github.com/dcc-cache/dcc/internal/net/wire"
	"github.com/dcc-cache/dcc/internal/net/wire/wiretest"
)

var (
	sampleOrder = Order{URL: "http://a.example/", Stale: true, Header: http.Header{
		"Accept": {"*/*"}, "Accept-Encoding": {""}, "User-Agent": {"curl"},
	}}
	sampleParcel = Parcel{Head: []byte("head"), Provenance: []byte("provenance"), Resident: time.Minute, Size: -1}
	samplePiece  = piece{data: []byte("data"), end: true}
	sampleCall   = call{purges: []byte("purges"), Message: relais.Message{
		Now: relais.Clock{Session: 1, Count: 2}, Epoch: relais.Clock{Session: 1, Count: 3}, Ack: 4,
	}}
)

// sampleReport needs simulated time, since an expiry is encoded as the time that is left.
func sampleReport() report {
	held := relais.Copy{Name: 1, Slot: 2, Digest: 3, Before: 4, Likeness: 5, Size: 6, Expires: time.Now().Add(time.Hour)}
	return report{first: true, changes: []change{
		{id: 7, Held: relais.Held{Copy: held, Fetched: true, Hidden: true}},
		{id: 8, dropped: true},
		{written: true, Held: relais.Held{Copy: held, Popular: true}},
	}}
}

func TestFramesAreEncodedAsReleased(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		wiretest.Golden(t, "order", sampleOrder, (*Order).visit)
		wiretest.Golden(t, "parcel", sampleParcel, (*Parcel).visit)
		wiretest.Golden(t, "piece", samplePiece, (*piece).visit)
		wiretest.Golden(t, "call", sampleCall, (*call).visit)
		wiretest.Golden(t, "forwarding", forwarding{site: 1 << 60}, (*forwarding).visit)
		wiretest.Golden(t, "report", sampleReport(), (*report).visit)
		wiretest.Golden(t, "updates", updates{{Site: 1, State: ackqueue.Connected}, {Site: 2}}, (*updates).visit)
	})
	wiretest.GoldenBytes(t, "channels", []byte{version, directoryChannel, fetchChannel, memberChannel, forwardChannel})
}

func TestLevelsAreNamedAsPinned(t *testing.T) {
	wiretest.Golden(t, "introduction", introduction(wire.ExtraLevel), (*call).visit)
	wiretest.Golden(t, "probe", probe(wire.ExtraLevel), (*Order).visit)
	wiretest.Golden(t, "probe-answer", *probeAnswer(wire.ExtraLevel), (*Parcel).visit)
}

func TestFramesMayHaveLaterFields(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const later = wiretest.Later
		order, parcel, p, k, r := sampleOrder, sampleParcel, samplePiece, sampleCall, sampleReport()
		order.extra, parcel.extra, p.extra, k.extra, r.extra = later, later, later, later, later
		r.changes[0].extra, r.changes[0].Extra, r.changes[1].extra = later, later, later
		wiretest.Survives(t, order, (*Order).visit)
		wiretest.Survives(t, parcel, (*Parcel).visit)
		wiretest.Survives(t, p, (*piece).visit)
		wiretest.Survives(t, k, (*call).visit)
		wiretest.Survives(t, forwarding{1, later}, (*forwarding).visit)
		wiretest.Golden(t, "report-later", r, (*report).visit)

		batch := append(wiretest.Encode(updates{{Site: 1}}, (*updates).visit), later...)
		if got := wiretest.Decode(t, batch, (*updates).visit); len(got) != 1 {
			t.Errorf("the batch is read as %v", got)
		}
	})
}
