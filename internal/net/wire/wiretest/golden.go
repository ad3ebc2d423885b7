// Package wiretest checks encodings: against golden files, and with fields from a later release.
package wiretest

import (
	"bytes"
	"encoding/hex"
	"flag"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/dcc-cache/dcc/internal/net/wire"
	"github.com/dcc-cache/dcc/internal/testkit"
)

var pin = flag.Bool("pin", false, "write the golden files that are missing")

// Golden fails the test unless record encodes as testdata/name.hex says, and decodes from that again.
func Golden[T any](t *testing.T, name string, record T, visit func(*T, *wire.Codec)) {
	t.Helper()
	golden := GoldenBytes(t, name, Encode(record, visit))
	got := Decode(t, golden, visit)
	if !reflect.DeepEqual(got, record) {
		t.Errorf("%s decodes as %+v, want %+v", name, got, record)
	}
}

// GoldenBytes fails the test unless testdata/name.hex has those bytes. It returns the file's.
// A released encoding never changes, so -pin writes only a file that is missing.
func GoldenBytes(t *testing.T, name string, encoded []byte) []byte {
	t.Helper()
	path := filepath.Join("testdata", name+".hex")
	_, err := os.Stat(path)
	if err != nil && *pin {
		write(path, encoded)
	}
	text := string(testkit.Must(os.ReadFile(path)))
	golden := testkit.Must(hex.DecodeString(strings.Join(strings.Fields(text), "")))
	if !bytes.Equal(encoded, golden) {
		t.Errorf("%s is encoded as\n%x, and earlier releases need\n%x", name, encoded, golden)
	}
	return golden
}

func write(path string, data []byte) {
	var text strings.Builder
	for line := range slices.Chunk(data, 32) {
		text.WriteString(hex.EncodeToString(line) + "\n")
	}
	testkit.Check(os.MkdirAll(filepath.Dir(path), 0o750))
	testkit.Check(os.WriteFile(path, []byte(text.String()), 0o600))
}

// Encode returns a record's bytes.
func Encode[T any](record T, visit func(*T, *wire.Codec)) []byte {
	return wire.Encode(func(c *wire.Codec) { visit(&record, c) })
}

// Decode returns the record that data holds, and ends the test if it holds none.
func Decode[T any](t *testing.T, data []byte, visit func(*T, *wire.Codec)) (record T) {
	t.Helper()
	c := wire.Decoder(data)
	visit(&record, &c)
	if err := c.End(); err != nil {
		t.Fatalf("%T in %x: %v", record, data, err)
	}
	return record
}
