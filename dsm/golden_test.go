package dsm

import (
	"testing"
	"time"

	"github.com/dcc-cache/dcc/dsm/internal/store"
	"github.com/dcc-cache/dcc/internal/net/wire/wiretest"
)

var (
	sampleOrder = order{addr: 1<<63 | 7, offset: 300, length: -1, links: true, prompt: true, patch: true, have: []Addr{8, 9}, heartbeat: time.Second}
	sampleSum   = store.Checksum(0, []byte("data"))

	sampleFrames = map[string]frame{
		"alive":   {kind: aliveFrame},
		"linker":  {kind: linkerFrame, addr: 1<<63 | 8, age: time.Minute, waited: true, sum: sampleSum, data: []byte("data")},
		"begin":   {kind: beginFrame, size: 300, age: time.Hour, sealed: true},
		"data":    {kind: dataFrame, sum: sampleSum, data: []byte("data")},
		"end":     {kind: endFrame, size: 300, last: true, sum: 5},
		"failure": {kind: failureFrame, size: 2},
		"patch":   {kind: patchFrame, addr: 9, size: 300, sum: 6, data: []byte("patch")},
	}
)

func TestOrdersAndFramesAreEncodedAsReleased(t *testing.T) {
	wiretest.Golden(t, "order", sampleOrder, (*order).visit)
	for name, f := range sampleFrames {
		wiretest.Golden(t, "frame-"+name, f, (*frame).visit)
	}
}
