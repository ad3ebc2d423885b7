package callback

import (
	"bytes"
	"encoding/hex"
	"testing"
)

var (
	testKey  = []byte("key")
	testNote = note{from: 1, to: 2, trial: 3, asks: true, route: fromNewPort, facts: GotTCP | HasLeader}
)

func TestNoteKeepsItsEncodingAndNeedsItsKey(t *testing.T) {
	sealed := testNote.seal(testKey)
	const body = "6463636201" + "0100000000000000" + "0200000000000000" + "0300000000000000" + "010111"
	if got := hex.EncodeToString(sealed[:bodySize]); got != body {
		t.Errorf("got %s, want %s", got, body)
	}
	if got, ok := openNote(testKey, sealed); !ok || got != testNote {
		t.Errorf("got %+v, %v", got, ok)
	}
	if _, ok := openNote([]byte("another key"), sealed); ok {
		t.Error("another key opens the note")
	}
}

func FuzzOpenNote(f *testing.F) {
	sealed := testNote.seal(testKey)
	f.Add(sealed)
	f.Add(sealed[:bodySize])
	f.Fuzz(func(t *testing.T, data []byte) {
		if n, ok := openNote(testKey, data); ok && !bytes.Equal(n.seal(testKey), data) {
			t.Errorf("%x opens as %+v", data, n)
		}
	})
}
