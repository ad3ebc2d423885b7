package relais

import (
	"testing"
	"time"

	"github.com/dcc-cache/dcc/internal/keyset"
	"github.com/dcc-cache/dcc/internal/net/ackqueue"
	"github.com/dcc-cache/dcc/internal/net/wire"
	"github.com/dcc-cache/dcc/internal/net/wire/wiretest"
)

var (
	sampleTime = time.Unix(1e9, 0)
	sampleCopy = Copy{Name: 1 << 60, Slot: 2, Digest: 3, Before: 4, Likeness: 5, Size: 6, Expires: sampleTime.Add(time.Hour)}
)

func visitMessage(m *Message, c *wire.Codec) {
	m.From = 7
	m.Visit(c, sampleTime)
}

func visitUpdate(u *Update, c *wire.Codec) { u.Visit(c, sampleTime) }

// sampleFilter returns a filter as it is after decoding.
func sampleFilter(t *testing.T) *keyset.Set {
	filter := keyset.New(16)
	filter.Add(8)
	return new(wiretest.Decode(t, wire.Encode(filter.Visit), (*keyset.Set).Visit))
}

// sampleMessage has a notification of each kind.
func sampleMessage(t *testing.T) Message {
	m := Message{From: 7, Now: Clock{9, 400}, Epoch: Clock{9, 10}, Seen: Clock{11, 12}, Ack: 13}
	for i, n := range []Notification{
		{Kind: Add, Copy: sampleCopy, Retrieved: Stamp{7, Clock{9, 300}}},
		{Kind: Invalidate, Copy: sampleCopy, Retrieved: Stamp{14, Clock{15, 16}}},
		{Kind: Delete, Copy: Copy{Name: 1, Slot: 2, Digest: 3}},
		{Kind: Probe, Vector: []Stamp{{17, Clock{18, 19}}}},
		{Kind: Recovered},
		{Kind: Summary, Filter: sampleFilter(t)},
		{Kind: More, Names: []uint32{20, 500}},
	} {
		m.Notifications = append(m.Notifications, ackqueue.Stamped[Notification]{Count: 300 + uint64(i), Item: n})
	}
	return m
}

func sampleUpdates(t *testing.T) map[string]Update {
	return map[string]Update{
		"failed":       {Kind: stateUpdate, Site: 7, State: ackqueue.Failed},
		"reconnecting": {Kind: stateUpdate, Site: 7, State: ackqueue.Reconnecting},
		"connected":    {Kind: stateUpdate, Site: 7, State: ackqueue.Connected},
		"disconnected": {Kind: stateUpdate, Site: 7, State: ackqueue.Disconnected},
		"reset":        {Kind: resetUpdate, Site: 7},
		"hint":         {Kind: hintUpdate, Site: 7, Copy: sampleCopy},
		"summary":      {Kind: summaryUpdate, Site: 7, Filter: sampleFilter(t)},
		"more":         {Kind: moreUpdate, Site: 7, Names: []uint32{20, 500}},
	}
}

func TestMessagesAndUpdatesAreEncodedAsReleased(t *testing.T) {
	wiretest.Golden(t, "message", sampleMessage(t), visitMessage)
	for name, u := range sampleUpdates(t) {
		wiretest.Golden(t, "update-"+name, u, visitUpdate)
	}
}
