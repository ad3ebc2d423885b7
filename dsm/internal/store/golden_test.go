package store

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/internal/net/wire/wiretest"
	"github.com/dcc-cache/dcc/internal/testkit"
)

const (
	smallAddr Addr = 1<<63 + iota
	largeAddr
	linkerAddr
	discardedAddr

	sampleSize = SmallLimit + 100
)

// sampleFolder returns a folder with an extent of each kind. Its files are the same in every run.
func sampleFolder(t *testing.T) Config {
	config := Config{Dir: t.TempDir(), Disk: 64 << 20, Memory: 1 << 20}
	s := open(t, config)
	keep := func(addr Addr, size int, link *Extent) *Extent {
		e, w := s.Create(addr)
		testkit.Check(w.Begin(int64(size), time.Unix(1e9, 5), link))
		testkit.Must(w.Write(content(addr, size)))
		e.Keep()
		testkit.Check(w.Seal())
		s.persist()
		return e
	}
	keep(smallAddr, 10, nil).Close()
	large := keep(largeAddr, sampleSize, nil)
	keep(linkerAddr, 20, large).Close()
	large.Close()
	keep(discardedAddr, 5, nil).Close()
	s.Discard(discardedAddr)
	testkit.Check(s.Close())
	return config
}

func TestFilesAreWrittenAsReleased(t *testing.T) {
	config := sampleFolder(t)
	read := func(name string) []byte { return testkit.Must(os.ReadFile(filepath.Join(config.Dir, name))) }
	wiretest.GoldenBytes(t, "journal", read("journal"))
	wiretest.GoldenBytes(t, "segment", read("00000001.seg"))
	wiretest.GoldenBytes(t, "linkers", read("00000003.lnk"))
	trailer, ok := bytes.CutPrefix(read("00000002.ext"), content(largeAddr, sampleSize))
	if !ok {
		t.Fatal("a large file does not start with its extent")
	}
	wiretest.GoldenBytes(t, "large-trailer", trailer)
}
