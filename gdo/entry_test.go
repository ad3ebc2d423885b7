package gdo

import (
	"bytes"
	"testing"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

func FuzzEntriesAndHeads(f *testing.F) {
	f.Add(encodeEntries([]entry{{head: 1, selector: "A", claim: true, holders: []dsm.NodeID{1, 2}}}))
	f.Add(wire.Frame(nil, (&labelled{url: "a", head: []byte("b")}).visit)[wire.FrameHeader:])
	f.Fuzz(func(t *testing.T, data []byte) {
		entries := decodeEntries(data)
		if again := encodeEntries(entries); !bytes.Equal(encodeEntries(decodeEntries(again)), again) {
			t.Error("the encoding is not stable")
		}
		(&listing{entries: entries}).retireOrphans()
		l, c := labelled{}, wire.Decoder(data)
		if l.visit(&c); c.End() == nil && len(l.Selector) > maxSelector {
			t.Error("a selector is over its limit")
		}
	})
}
