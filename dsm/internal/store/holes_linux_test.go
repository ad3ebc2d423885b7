package store

import (
	"errors"
	"os"
	"testing"

	"golang.org/x/sys/unix"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

func wantChargeToCoverDisk(t *testing.T, s *Store) {
	t.Helper()
	var stat unix.Stat_t
	Check(unix.Stat(onlyFile(s, largeSuffix), &stat))
	if usage := s.Usage(); stat.Blocks*512 > usage.Used || usage.Used > usage.Capacity {
		t.Errorf("the file takes %d bytes, and the usage is %+v", stat.Blocks*512, usage)
	}
}

func TestChargeCoversTheDiskThatPartsTake(t *testing.T) {
	config := roomyConfig(t)
	config.Disk = 64 * BlockSize
	s := open(t, config)
	e := beginSparse(s, 1, 20<<30)
	e.Keep()
	var err error
	for offset := int64(0); err == nil; offset += 4096 {
		err = e.WriteAt([]byte{1}, offset)
	}
	if !errors.Is(err, ErrNoRoom) {
		t.Fatal(err)
	}
	wantChargeToCoverDisk(t, s)
	e.Shed(blocks(1, 64))
	wantChargeToCoverDisk(t, s)
	e.Close()
	Check(s.Close())

	// A crash leaves bytes that the sidecar does not list.
	file := Must(os.OpenFile(onlyFile(s, largeSuffix), os.O_WRONLY, 0))
	Must(file.WriteAt(content(1, largeSize), BlockSize))
	Check(file.Close())
	s = open(t, config)
	wantChargeToCoverDisk(t, s)
	Check(s.Close())
}
