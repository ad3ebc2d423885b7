package rawio

import (
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// StampOf returns a file's stamp. It has the time of the last change, which no program can set back.
func StampOf(file *os.File) (Stamp, error) {
	const (
		flags  = unix.AT_EMPTY_PATH | unix.AT_STATX_DONT_SYNC // so that it never waits for a file server
		wanted = unix.STATX_INO | unix.STATX_SIZE | unix.STATX_MTIME | unix.STATX_CTIME
	)
	var emptyPath byte
	var stat unix.Statx_t
	_, _, errno := syscall.RawSyscall6(unix.SYS_STATX, file.Fd(), uintptr(unsafe.Pointer(&emptyPath)), flags, wanted, uintptr(unsafe.Pointer(&stat)), 0) //nolint:gosec // as package unix does it
	if errno != 0 {
		return portableStamp(file)
	}
	return Stamp{inode: stat.Ino, size: int64(stat.Size), modified: nanoseconds(stat.Mtime), changed: nanoseconds(stat.Ctime)}, nil
}

func nanoseconds(t unix.StatxTimestamp) int64 { return t.Sec*1e9 + int64(t.Nsec) }
