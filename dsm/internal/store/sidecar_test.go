package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"os"
	"reflect"
	"slices"
	"testing"

	"github.com/dcc-cache/dcc/dsm/internal/spans"
	"github.com/dcc-cache/dcc/internal/net/wire/wiretest"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

var sampleParts = spans.Set{{Start: 5, End: 10}, {Start: BlockSize - 3, End: 3*BlockSize + 1}, {Start: 10 * BlockSize, End: largeSize}}

// sampleSparse returns a folder with a kept sparse extent, and the path of its sidecar.
func sampleSparse(t *testing.T) (config Config, sidecarPath string) {
	config = roomyConfig(t)
	s := open(t, config)
	e := beginSparse(s, largeAddr, largeSize)
	for _, span := range sampleParts {
		Check(writeSpan(e, span))
	}
	e.Keep()
	e.Close()
	Check(s.Close())
	return config, onlyFile(s, sidecarSuffix)
}

func TestSidecarIsWrittenAsReleased(t *testing.T) {
	_, path := sampleSparse(t)
	c := Must(decodeSidecar(wiretest.GoldenBytes(t, "sidecar", Must(os.ReadFile(path)))))
	if c.addr != largeAddr || c.size != largeSize || c.born != sampleBirth.UnixNano() || !slices.Equal(c.held, sampleParts) {
		t.Errorf("it decodes as %+v", c)
	}
}

func TestSidecarKeepsLaterFields(t *testing.T) {
	config, path := sampleSparse(t)
	c := Must(decodeSidecar(Must(os.ReadFile(path))))
	c.extra = wiretest.Later
	Check(os.WriteFile(path, c.encode(), 0o600))
	s := open(t, config)
	e := s.Get(largeAddr)
	Check(writeSpan(e, spans.Span{End: 5}))
	e.Close()
	Check(s.Close())
	c = Must(decodeSidecar(Must(os.ReadFile(path))))
	if c.extra != wiretest.Later || !c.held.Has(0) {
		t.Errorf("it is now %+v", c)
	}
}

func withChecksum(data []byte) []byte {
	return binary.LittleEndian.AppendUint32(slices.Clone(data), Checksum(0, data))
}

func TestSidecarOfALaterFormatCostsOnlyItsParts(t *testing.T) {
	config, path := sampleSparse(t)
	data := bytes.Replace(Must(os.ReadFile(path)), []byte(sidecarVersion), []byte("002\n"), 1)
	Check(os.WriteFile(path, withChecksum(data[:len(data)-sumSize]), 0o600))
	s := open(t, config)
	if s.Get(largeAddr) != nil || s.Usage().Damaged != 0 {
		t.Errorf("it was read, or taken for damage: %+v", s.Usage())
	}
	wantEmpty(t, s)
	Check(s.Close())
}

func FuzzSidecar(f *testing.F) {
	c := sidecar{addr: 1, size: 1 << 60, held: sampleParts, sums: make([]byte, sumSize*countPieces(sampleParts)), extra: wiretest.Later}
	sample := c.encode()
	f.Add(sample[:len(sample)-sumSize])
	f.Fuzz(func(t *testing.T, data []byte) {
		c, err := decodeSidecar(withChecksum(data))
		if errors.Is(err, errDamaged) || errors.Is(err, errLaterFormat) {
			return
		}
		p := c.parts()
		if !slices.Equal(p.held, c.held) || !bytes.Equal(p.encodeSums(), c.sums) {
			t.Errorf("%+v holds %v", c, p.held)
		}
		if again := Must(decodeSidecar(c.encode())); !reflect.DeepEqual(again, c) {
			t.Errorf("%+v became %+v", c, again)
		}
	})
}
