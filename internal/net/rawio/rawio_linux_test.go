package rawio

import (
	"errors"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

func TestFileWhoseMiddleIsOnDiskIsNotSentRaw(t *testing.T) {
	const third = 1 << 20
	file := Must(os.Create(filepath.Join(t.TempDir(), "file")))
	defer func() { _ = file.Close() }()
	for i := range 3 {
		Must(file.Write(Noise(i, third)))
	}
	fd := file.Fd()
	_, err := unix.Preadv2(int(fd), [][]byte{{0}}, 0, unix.RWF_NOWAIT)
	if !is64Bit || errors.Is(err, unix.EOPNOTSUPP) || errors.Is(err, unix.ENOSYS) {
		t.Skip("this file system does not tell")
	}
	if !inMemory(fd, 5, 3*third-5) || !allResident(fd, 0, 3*third/pageSize) || inMemory(fd, 5, 3*third) {
		t.Fatal("the file just written is not in memory up to its size")
	}

	Check(file.Sync())
	Check(unix.Fadvise(int(fd), third, third, unix.FADV_DONTNEED))
	if allResident(fd, 0, 3*third/pageSize) {
		t.Skip("this file system keeps its files in memory")
	}
	if !inMemory(fd, 0, third) || !inMemory(fd, 2*third, third) || inMemory(fd, 0, 3*third) {
		t.Error("only the ends are in memory")
	}

	listener := Must(net.Listen("tcp", "127.0.0.1:0"))
	defer func() { _ = listener.Close() }()
	conn, _ := Wrap(Must(net.Dial("tcp", listener.Addr().String()))).(*rawConn)
	defer func() { _ = conn.Close() }()
	Check(conn.SetDeadline(time.Now().Add(time.Minute)))
	Check(Seek(file, 0))
	if sent, err := conn.sendFromMemory(file, 3*third); sent != 0 || err != nil {
		t.Errorf("%d bytes went raw, with error %v", sent, err)
	}
}
