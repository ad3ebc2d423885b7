package accuracy

import (
	"bytes"
	"strings"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/internal/net/wire"
	"github.com/dcc-cache/dcc/internal/net/wire/wiretest"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

var unchanged = Validation{Unchanged: time.Hour, Elapsed: time.Minute}

func laterFile() *file {
	return &file{records: []record{{sampleClass, tally{count: 300}, wiretest.Later}}, extra: wiretest.Later}
}

func TestFileKeepsLaterFields(t *testing.T) {
	m := Must(loaded(t, wiretest.GoldenBytes(t, "file-later", wire.Encode(laterFile().visit))))
	m.Observe(sampleClass, unchanged)
	got := wiretest.Decode(t, saved(t, m), (*file).visit)
	if r := got.records[0]; r.count != 301 || r.extra != wiretest.Later || got.extra != wiretest.Later {
		t.Errorf("it is written back with %d validations, %q and %q", r.count, r.extra, got.extra)
	}
}

func TestNoteKeepsLaterFields(t *testing.T) {
	m := &Model{}
	m.Observe(sampleClass, unchanged)
	posted := m.merge(sampleClass, wire.Encode(laterFile().records[0].visit))
	got := wiretest.Decode(t, posted, (*record).visit)
	if got.count != 301 || got.extra != wiretest.Later {
		t.Errorf("it is posted again with %d validations and %q", got.count, got.extra)
	}
}

func TestOnlyALaterFormatStopsAStart(t *testing.T) {
	garbage := [][]byte{nil, []byte("dcc lifetimes"), []byte("dcc lifetimes 2"), []byte("dcc lifetimes two\n")}
	whole := saved(t, sampleModel())
	for first := range 256 {
		garbage = append(garbage, append([]byte{byte(first)}, whole[1:]...), bytes.Repeat([]byte{byte(first)}, 50), Noise(first, 50))
	}
	for _, data := range garbage {
		if _, err := loaded(t, data); err != nil {
			t.Errorf("%.20q: %v", data, err)
		}
	}
	_, err := loaded(t, []byte("dcc lifetimes 2\nanything"))
	if err == nil || !strings.Contains(err.Error(), "format 2 is from a later release") {
		t.Errorf("a later format gives %v", err)
	}
}
