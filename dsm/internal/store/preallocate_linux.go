package store

import (
	"os"

	"golang.org/x/sys/unix"
)

// preallocate spares the file system finding blocks at each write. It is only a hint.
func preallocate(file *os.File, size int64) {
	_ = unix.Fallocate(int(file.Fd()), unix.FALLOC_FL_KEEP_SIZE, 0, size)
}
