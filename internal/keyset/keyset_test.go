package keyset

import (
	"testing"

	"github.com/dcc-cache/dcc/internal/net/wire"
)

func TestSetSurvivesTheWireAndErrsSeldom(t *testing.T) {
	const keys = 20_000
	sent, got := New(keys*5/4), Set{}
	for key := range uint64(keys) {
		sent.Add(key)
	}
	c := wire.Decoder(wire.Frame(nil, sent.Visit)[wire.FrameHeader:])
	got.Visit(&c)
	wrong := 0
	for key := range uint64(keys) {
		if !got.Has(key) {
			t.Fatalf("key %d is lost", key)
		}
		if got.Has(keys + key) {
			wrong++
		}
	}
	if wrong > keys/60 {
		t.Errorf("%d false claims in %d", wrong, keys)
	}
}
