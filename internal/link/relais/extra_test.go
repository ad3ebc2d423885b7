package relais

import (
	"testing"

	"github.com/dcc-cache/dcc/internal/net/wire"
	"github.com/dcc-cache/dcc/internal/net/wire/wiretest"
)

func laterMessage(t *testing.T) Message {
	m := sampleMessage(t)
	for i := range m.Notifications {
		n := &m.Notifications[i].Item
		n.extra = wiretest.Later
		if n.Kind <= Invalidate {
			n.Extra = wiretest.Later
		}
	}
	return m
}

func TestEveryRecordCarriesLaterFields(t *testing.T) {
	wiretest.Golden(t, "message-later", laterMessage(t), visitMessage)
	for _, u := range sampleUpdates(t) {
		u.extra = wiretest.Later
		wiretest.Survives(t, u, visitUpdate)
	}
}

func TestFirstLevelGetsTheReleasedMessage(t *testing.T) {
	m := laterMessage(t)
	wiretest.GoldenBytes(t, "message", wire.Encode(func(c *wire.Codec) {
		c.EncodeFor(wire.FirstLevel)
		visitMessage(&m, c)
	}))
}

func TestLaterFieldsOfACopyReachTheOtherSitesNodes(t *testing.T) {
	g := newGroup(2, Config{})
	hold := func(name uint64) {
		held := fetched(name, 1)
		held.Extra = wiretest.Later
		g.managers[1].Hold(held, false)
		g.managers[1].Hold(Held{Copy: Copy{Name: name, Digest: 1}}, false)
	}
	hold(1) // This one goes in the recovery, and the next in a batch.
	g.run(3)
	hold(2)
	g.run(1)
	hints := 0
	for _, u := range g.managers[2].Replica() {
		got := wiretest.Decode(t, wiretest.Encode(u, visitUpdate), visitUpdate)
		if got.Kind == hintUpdate && got.Extra == wiretest.Later {
			hints++
		}
	}
	if hints != 2 {
		t.Errorf("%d hints have the fields, want 2", hints)
	}
}
