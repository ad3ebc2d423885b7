package lrc

import (
	"testing"

	"github.com/dcc-cache/dcc/internal/net/wire/wiretest"
)

// fullMessage has every field set, which no real message has.
func fullMessage() Message {
	return Message{
		Kind: Handover, Request: 300, Shard: 200, Index: 3, Count: 4, Tenure: 1 << 60, Token: 6, Since: 7, Reason: leaseLost, Flag: true,
		History: History{{Shard: 1, Tenure: 8, From: 9, To: 10, Notices: []Notice{{Page: 11, Interval: 10}}}, {Shard: 255, Tenure: 12}},
		Pages:   []PageCopy{{Index: 13, Version: 14, Data: image{1, 0, 2}}, {Index: 1<<32 - 1, Version: 15, Cached: true}},
		Diffs:   []Diff{{Page: 16, Base: 17, Runs: []byte{0, 1, 9}}},
		Locks:   []LockState{{Index: 18, Holder: 19, Token: 20, Lease: 21, History: History{{Shard: 22, Tenure: 23, To: 24}}}},
		Value:   []byte("value"),
	}
}

func TestMessagesAreEncodedAsReleased(t *testing.T) {
	wiretest.Golden(t, "message", fullMessage(), (*Message).Visit)

	var numbers []byte
	for _, kind := range []Kind{
		Acquire, Renew, Release, Flush, Fault, Arrive, Cancel, Grant, Ack, Supply, Depart, Refuse, Ping, Pong, Solicit, Holding, Handover, Received, Tenures,
	} {
		numbers = append(numbers, byte(kind))
	}
	for _, reason := range []Reason{moved, reset, leaseLost, wrongParties} {
		numbers = append(numbers, byte(reason))
	}
	wiretest.GoldenBytes(t, "kinds-and-reasons", numbers)
}

func TestHomesAreChosenAsReleased(t *testing.T) {
	var homes []byte
	for shard := range Shards {
		homes = append(homes, byte(pickHome(uint8(shard), []NodeID{1, 2, 3, 4, 5})))
	}
	wiretest.GoldenBytes(t, "homes", homes)
}
