package rawio

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

func TestTellsMemoryFromDisk(t *testing.T) {
	const size = 1 << 20
	file := Must(os.Create(filepath.Join(t.TempDir(), "file")))
	defer func() { _ = file.Close() }()
	Must(file.Write(Noise(1, size)))
	_, err := unix.Preadv2(int(file.Fd()), [][]byte{{0}}, 0, unix.RWF_NOWAIT)
	if tells := is64Bit && !errors.Is(err, unix.EOPNOTSUPP) && !errors.Is(err, unix.ENOSYS); !tells {
		t.Skip("this file system does not tell")
	}
	if !inMemory(file.Fd(), size-1) || inMemory(file.Fd(), size) {
		t.Error("the file just written does not end at its size")
	}
}
