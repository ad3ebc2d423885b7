package wiretest

import (
	"reflect"
	"testing"

	"github.com/dcc-cache/dcc/internal/net/wire"
)

// Later stands for the fields of a later release: a number in field 1000, and bytes in field 1001.
const Later wire.Extra = "\xc0\x3e\x07" + "\xca\x3e\x1aa field of a later release"

// Survives fails the test unless record is the same after it has been encoded and decoded.
func Survives[T any](t *testing.T, record T, visit func(*T, *wire.Codec)) {
	t.Helper()
	got := Decode(t, Encode(record, visit), visit)
	if !reflect.DeepEqual(got, record) {
		t.Errorf("got %+v, want %+v", got, record)
	}
}
